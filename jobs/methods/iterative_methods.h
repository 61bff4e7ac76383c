/* Runs a study through an iterative method or FBP, a batch of slices at a time. */
#ifndef TQ_JOBS_METHODS_ITERATIVE_METHODS_H
#define TQ_JOBS_METHODS_ITERATIVE_METHODS_H

#include "jobs/problem/slice_io.h"
#include "solvers/iterative/iterative.h"

/* The options must be complete, and the study's output begun. */
tq_status tq_iterate_study(const tq_problem *problem, tq_slice_io *io,
                           const tq_iterative_method *method, const tq_iteration_options *options);
tq_status tq_fbp_study(const tq_problem *problem, tq_slice_io *io,
                       const tq_iteration_options *options);

/* The lambda whose image of the middle slice best predicts views that it was not given. */
double tq_choose_lambda(const tq_problem *problem, tq_slice_io *io);

/* The problem in the solvers' terms. */
tq_operator_config tq_operator_for(const tq_problem *problem, int64_t slices);
tq_iteration tq_iteration_for(const tq_problem *problem, const tq_iterative_method *method,
                              const tq_iteration_options *options);

#endif
