/* Reads an open scan as sinograms of line integrals, a few slices at a time. */
#ifndef TQ_JOBS_SCAN_SINOGRAM_READING_H
#define TQ_JOBS_SCAN_SINOGRAM_READING_H

#include "formats/scans/survey.h"
#include "jobs/context/job.h"
#include "jobs/scan/row_preparation.h"

/* Starts the workers, unpacks what the job can need, and hashes it: see formats/scans/survey.h.
 * Must come before reading. With a geometry, a plain array must hold only finite values. */
tq_status tq_sinograms_survey(tq_context *context, tq_sinograms *sinograms, bool has_geometry,
                              tq_survey *survey);

/* Instead of that, for a job that reads only a sample. */
tq_status tq_sinograms_skip_survey(tq_context *context, tq_sinograms *sinograms);

/* Opens the scan again with its revision, as ready for reading as it was. */
tq_status tq_sinograms_reopen(tq_context *context, tq_sinograms *sinograms);

/* Makes the buffers anew, after a change of the tilt. */
tq_status tq_sinograms_reserve(tq_sinograms *sinograms);

/* Number `k` of `count` slices that are spread evenly over those with an object. */
static inline int64_t tq_sample_slice(const tq_sinograms *s, int64_t k, int64_t count) {
    int64_t end = s->filled.end ? s->filled.end : s->slices;
    return s->filled.first + (2 * k + 1) * (end - s->filled.first) / (2 * count);
}

/* Some rows of the detector in all views, as [row][view][detector]: as they are stored, or
 * corrected but not binned or resampled. The first also fills [row][detector] with their mean flats
 * and darks, unless `flats` is NULL. */
tq_status tq_sinograms_read_stored(tq_sinograms *sinograms, const int64_t *rows, int64_t count,
                                   double *values, double *flats, double *darks);
tq_status tq_sinograms_read_corrected(tq_sinograms *sinograms, const int64_t *rows, int64_t count,
                                      double *values);

/* Calls `read` for each of `count` items, with a lane for this job: in the workers if they can. */
typedef void tq_row_fn(void *self, int64_t item, void *lane);
tq_status tq_sinograms_for_rows(const tq_row_job *job, int64_t count, tq_row_fn *read, void *self);

/* Whether stored and corrected rows differ. */
bool tq_sinograms_are_corrected(tq_sinograms *sinograms);

/* From now on, rays that were found bad or missing are read as NaN, and not interpolated. */
tq_status tq_sinograms_mark_bad_rays(tq_sinograms *sinograms);

/* Fills a dense matrix of either precision, with a sinogram [view][bin] in each column. */
tq_status tq_sinograms_read(tq_sinograms *sinograms, int64_t first, tq_matrix sinograms_by_columns);

/* One slice, on any thread that has this many bytes for it. */
int64_t tq_sinograms_slice_bytes(tq_sinograms *sinograms);
tq_status tq_sinograms_read_slice(tq_sinograms *sinograms, int64_t slice, float *values,
                                  void *lane);

/* The findings on what reading has met so far, each once. */
void tq_sinograms_report(tq_sinograms *sinograms);

/* Like tq_sinograms_read(), for a few slices spread over the stack. What they repair is not
 * counted. */
tq_status tq_sinograms_sample(tq_sinograms *sinograms, tq_matrix sinograms_by_columns);

#endif
