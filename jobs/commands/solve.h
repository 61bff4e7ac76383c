/* Solves a study with a factor. */
#ifndef TQ_JOBS_COMMANDS_SOLVE_H
#define TQ_JOBS_COMMANDS_SOLVE_H

#include "jobs/problem/problem.h"
#include "jobs/problem/slice_io.h"

tq_status tq_take_solve_options(tq_call *call, const tq_solve_options *theirs,
                                tq_solve_options *ours);

/* Fails if the budget could not solve the study with this planned problem. */
tq_status tq_admit_solve(const tq_problem *problem, tq_slice_io *io, int64_t refine);

/* The settings of the direct method, for tq_slice_io_output(). */
json_t *tq_direct_settings(const tq_solve_options *options);

tq_status tq_solve_study(tq_problem *problem, tq_slice_io *io, const tq_solve_options *options);

#endif
