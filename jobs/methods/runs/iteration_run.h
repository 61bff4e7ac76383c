/* Runs a job through an iterative method: its options, start and log, and slices a batch at a time.
 */
#ifndef TQ_JOBS_METHODS_RUNS_ITERATION_RUN_H
#define TQ_JOBS_METHODS_RUNS_ITERATION_RUN_H

#include "jobs/methods/method.h"
#include "jobs/methods/runs/iteration_log.h"
#include "solvers/iterative/iterative_open.h"

typedef struct tq_iteration_run tq_iteration_run;

struct tq_iteration_run {
    tq_recon_job *job;
    tq_iteration it;
    tq_status (*load)(tq_iteration_run *run, int64_t first);
    void *self; /* the driver's */

    tq_reader *start, *reference;
    double *data, *solution; /* a batch's b and x in ordinary memory, or one image of a volume */
    double *truth;           /* the reference's images, likewise */
    int64_t unconverged;
    tq_iteration_log log;
};

/* What differs between the methods on the sparse matrix and one with a model of its own. */
typedef struct tq_iteration_driver {
    json_t *(*settings)(const tq_recon_job *job); /* all that decides the result */
    tq_status (*iterate)(
        tq_iteration_run *run); /* opens `it`, calls tq_iterate_batches(), closes */
    tq_status (*load)(tq_iteration_run *run, int64_t first); /* fills `data` */
} tq_iteration_driver;

tq_status tq_run_iterations(tq_recon_job *job, const tq_iteration_driver *driver);
tq_status tq_iterate_batches(tq_iteration_run *run);

/* For a driver that takes all slices at once. The first reads an image of the start or the
 * reference. The second logs `solution` and `truth` at this place in them. The third ends any run.
 */
void tq_read_image(const tq_iteration_run *run, tq_reader *reader, int64_t slice, double *values);
void tq_log_image(tq_iteration_run *run, int64_t slice, int64_t place, double residual);
void tq_report_iterations(tq_iteration_run *run);

/* The problem in the solvers' terms. */
tq_sparse_config tq_operator_for(const tq_problem *problem, int64_t slices);
tq_iteration tq_iteration_for(const tq_problem *problem, const tq_iterative_method *method,
                              const tq_iteration_options *options);

#endif
