/* One row of the detector in a run of views, from wherever the job has it by now: the scan's own
 * frames, read level or at a slant, a helix, or the prepared rows. Any thread may read, with its
 * own lane.
 */
#ifndef TQ_JOBS_SCAN_ROW_SOURCE_H
#define TQ_JOBS_SCAN_ROW_SOURCE_H

#include "jobs/scan/sinograms.h"

enum { TQ_VIEWS_THROUGH_WORK = 64 }; /* at once, where a file has them in another order */

typedef struct tq_row_source {
    const tq_sinograms *scan;
    tq_field_rows fields;
    tq_helical helical;
    double *conversion; /* if views move across rows: a gain for all those rows, then an offset */
    double *work;
} tq_row_source;

/* For runs of at most this many views. A helix comes only in all of them. */
void tq_row_source_in(tq_lane *lane, tq_sinograms *scan, int64_t views, tq_row_source *source);

/* Values that are not finite are NaN. */
tq_status tq_read_row(const tq_row_source *source, int64_t row, int64_t first_view, int64_t views,
                      double *values);

/* Leaves that row's flats and dark at the front of source->fields, if its steps need them. */
tq_status tq_read_row_fields(const tq_row_source *source, int64_t row);

/* The rows that a slice crosses above and below its own. */
int64_t tq_rows_crossed(const tq_sinograms *scan);

/* A run of slices in one view of a tilted scan, in single precision. `work` holds two values for
 * each detector in those rows and the ones that they cross. `conversion` is a source's, for a
 * single slice, or NULL. */
tq_status tq_read_slanted(const tq_sinograms *scan, int64_t view, tq_range rows,
                          const double *conversion, double *work, float *values);

#endif
