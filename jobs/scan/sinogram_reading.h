/* Reads an open scan as sinograms of line integrals, a few slices at a time. */
#ifndef TQ_JOBS_SCAN_SINOGRAM_READING_H
#define TQ_JOBS_SCAN_SINOGRAM_READING_H

#include "jobs/scan/sinograms.h"

/* Reads the files once, to refuse NaN and to hash them. Must come before reading. */
tq_status tq_sinograms_survey(tq_sinograms *sinograms, uint64_t *hash);

/* Instead of that, for a job that reads only a sample. */
tq_status tq_sinograms_skip_survey(tq_sinograms *sinograms);

/* Makes the buffers anew, after a change of the tilt. */
tq_status tq_sinograms_reserve(tq_sinograms *sinograms);

/* The detector's row for a slice. */
static inline int64_t tq_row_of_slice(const tq_sinograms *s, int64_t slice) {
    return s->options.slices.first + slice * tq_max(1, s->options.slices.step);
}

/* Number `k` of `count` slices that are spread evenly over those with an object. */
static inline int64_t tq_sample_slice(const tq_sinograms *s, int64_t k, int64_t count) {
    int64_t end = s->filled.end ? s->filled.end : s->slices;
    return s->filled.first + (2 * k + 1) * (end - s->filled.first) / (2 * count);
}

/* One row of the detector in all views: as it is stored, or corrected but not binned or resampled.
 * Either leaves that row's flats and darks in `fields`. */
tq_status tq_sinograms_read_stored(tq_sinograms *sinograms, int64_t row, double *values);
tq_status tq_sinograms_read_corrected(tq_sinograms *sinograms, int64_t row, double *values);

/* Whether stored and corrected rows differ. */
bool tq_sinograms_are_corrected(tq_sinograms *sinograms);

/* After the examination. The first fills the stack, unless that has been done. The second does so
 * only for --paganin, and filters it. */
tq_status tq_sinograms_stack(tq_sinograms *sinograms);
tq_status tq_sinograms_retrieve_phase(tq_context *context, tq_sinograms *sinograms);

/* From now on, rays that were found bad or missing are read as NaN, and not interpolated. */
tq_status tq_sinograms_mark_bad_rays(tq_sinograms *sinograms);

/* Fills a dense view of either precision, with a sinogram [view][bin] in each column. */
tq_status tq_sinograms_read(tq_sinograms *sinograms, int64_t first, tq_view sinograms_by_columns);

/* The same for a few slices spread over the stack. What they repair is not counted. */
tq_status tq_sinograms_sample(tq_sinograms *sinograms, tq_view sinograms_by_columns);

#endif
