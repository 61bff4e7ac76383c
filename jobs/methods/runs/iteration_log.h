/* A CSV file with a line for each slice and iteration. */
#ifndef TQ_JOBS_METHODS_RUNS_ITERATION_LOG_H
#define TQ_JOBS_METHODS_RUNS_ITERATION_LOG_H

#include "base/matrix.h"
#include "base/output.h"

typedef struct tq_iteration_log {
    tq_call *call;
    tq_output output;
    int64_t size;
} tq_iteration_log;

tq_status tq_log_begin(tq_call *call, tq_iteration_log *log, const char *path, bool with_reference);

/* The image and its reference are doubles, stored by rows; or neither has data. */
void tq_log_slice(tq_iteration_log *log, int64_t slice, int64_t step, double residual,
                  tq_matrix image, tq_matrix reference);

#endif
