/* Slices that lie between the detector's rows: at a slant, or as far as a view has moved. */
#ifndef TQ_JOBS_SCAN_SLANT_H
#define TQ_JOBS_SCAN_SLANT_H

#include "jobs/prepare/corrections.h"

/* Rows of the detector, as [row][detector] or with another step between them. */
typedef struct tq_detector_rows {
    const double *values;
    int64_t first, count, step;
    bool are_counts;
} tq_detector_rows;

/* How many rows a slice reaches above and below its own. */
int64_t tq_slant_reach(const tq_corrections *corrections, int64_t detectors);

/* Interpolates the slice at a height from the rows, of which the outermost stand for all beyond
 * them. */
void tq_slanted_row(const tq_corrections *corrections, tq_detector_rows rows, double slice,
                    int64_t detectors, double *result);

#endif
