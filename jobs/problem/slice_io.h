/* The two ends of a solve: the right-hand sides that come in, and the solutions that go out.
 * For a scanner they are sinograms and images; for a matrix, the columns of B and X. */
#ifndef TQ_JOBS_PROBLEM_SLICE_IO_H
#define TQ_JOBS_PROBLEM_SLICE_IO_H

#include "jobs/problem/problem.h"
#include "jobs/problem/slice_partition.h"
#include "jobs/scan/sinograms.h"

typedef struct tq_study {
    tq_context *context;
    tq_sinograms sinograms;
    tq_reader *columns; /* instead, for a matrix */
    tq_writer *writer;
    tq_port b, x; /* once the output is begun, of this process's share alone */
    tq_share share;
    bool iterated;
    bool unconverged; /* the method stops where it is told to */
    bool unmeasured;  /* the method gives no residuals */
    uint64_t hash;    /* of the input */
    char *history;
} tq_study;

/* On failure too, the study must be finished. */
tq_status tq_study_of_scan(tq_context *context, const tq_data *scan, const tq_scan_options *options,
                           const tq_geometry *expected, tq_study *study);
tq_status tq_study_of_columns(tq_context *context, const tq_data *b, int64_t rows, tq_study *study);

/* Sets the port of a scan, which must have the views and detectors of this geometry. */
tq_status tq_study_match(tq_study *study, const tq_geometry *geometry);

/* Reads all of the input once, so that bad values are refused before the long work. */
tq_status tq_study_check(tq_study *study);

/* Begins the output, or takes up the one that the same job left unfinished if it is `resumable`.
 * Takes the reference to `method`, the settings beside the problem's that decide the result. */
tq_status tq_study_output(tq_study *study, const tq_data *x, const tq_problem *problem,
                          json_t *method, bool resumable);

/* Reports the residuals and publishes the output, unless the call has failed. */
tq_status tq_study_finish(tq_study *study);

#endif
