/* A CSV file with a line for each slice and iteration. */
#ifndef TQ_JOBS_METHODS_ITERATION_LOG_H
#define TQ_JOBS_METHODS_ITERATION_LOG_H

#include "base/output.h"
#include "solvers/iterative/iterative.h"

typedef struct tq_iteration_log {
    tq_call *call;
    tq_output output;
    int64_t size;
    int64_t first;           /* the slice that the batch starts with */
    const double *reference; /* the batch's, or NULL */
} tq_iteration_log;

tq_status tq_log_begin(tq_call *call, tq_iteration_log *log, const char *path, bool with_reference);
tq_monitor_fn tq_log_step;

#endif
