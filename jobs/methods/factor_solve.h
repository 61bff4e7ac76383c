/* Solves the slices of a job with a factor of any kind. */
#ifndef TQ_JOBS_METHODS_FACTOR_SOLVE_H
#define TQ_JOBS_METHODS_FACTOR_SOLVE_H

#include "jobs/methods/method.h"
#include "jobs/store/factor_kind.h"

/* Begins the output for a solve with this problem's factor. */
tq_status tq_begin_factor_output(tq_slice_io *io, const tq_data *x, const tq_problem *problem,
                                 const tq_solve_options *options);

tq_status tq_solve_with_factor(tq_problem *problem, tq_slice_io *io,
                               const tq_solve_options *options);

/* Looks for the problem's factor in the job's cache. */
tq_status tq_find_cached_factor(tq_recon_job *job);

/* Plans the factor, and says why the memory or the cache's disk has no room for it, if so. */
tq_status tq_plan_cached_factor(tq_recon_job *job, char refusal[TQ_MESSAGE]);

/* A method's `run`: takes the factor from the cache, or makes it there, and solves. */
tq_status tq_solve_from_cache(tq_recon_job *job);

#endif
