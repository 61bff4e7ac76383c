/* The two ends of a solve: the right-hand sides that come in, and the solutions that go out.
 * For a scanner they are sinograms and images; for a matrix, the columns of B and X. */
#ifndef TQ_JOBS_STUDY_H
#define TQ_JOBS_STUDY_H

#include "formats/writer.h"
#include "jobs/job.h"
#include "jobs/sinograms.h"

typedef struct tq_study {
    tq_context *context;
    tq_sinograms sinograms;
    tq_reader *columns; /* instead, for a matrix */
    tq_writer *writer;
    tq_port b, x;
    double *residual;
} tq_study;

/* On failure too, the study must be finished. */
tq_status tq_study_of_scan(tq_context *context, const tq_data *scan, const tq_scan_options *options,
                           const tq_geometry *expected, tq_study *study);
tq_status tq_study_of_columns(tq_context *context, const tq_data *b, int64_t rows, tq_study *study);

/* Begins the output: images on this geometry's grid, or without one, vectors of this length.
 * The job's report so far goes into formats that can hold it. */
tq_status tq_study_output(tq_study *study, const tq_data *x, const tq_geometry *geometry,
                          int64_t length);

/* Reads all of the input once, so that bad values are refused before the long work. */
tq_status tq_study_check(tq_study *study);

/* Reports the residuals and publishes the output, unless the call has failed. */
tq_status tq_study_finish(tq_study *study);

#endif
