/* The methods of reconstruction, and their options. */
#ifndef TQ_JOBS_METHODS_METHOD_TABLE_H
#define TQ_JOBS_METHODS_METHOD_TABLE_H

#include "jobs/problem/problem.h"
#include "solvers/iterative/iterative.h"

const char *tq_method_name(tq_method method);

/* NULL for auto, direct and FBP. */
const tq_iterative_method *tq_method_table(tq_method method);

/* Whether it minimises the direct method's objective. */
static inline bool tq_is_least_squares(tq_method method) {
    return method <= TQ_METHOD_LSQR;
}

/* Refuses the options that a method would ignore. `factor` is as the caller gave it. */
tq_status tq_check_method(tq_call *call, tq_method method, bool scanner,
                          const tq_iteration_options *iteration, const tq_factor_options *factor,
                          const tq_solve_options *solve);

/* Whether any option is set that only an iterative method takes. */
bool tq_asks_to_iterate(const tq_iteration_options *options);

/* Fills in the defaults. */
tq_status tq_complete_iteration(tq_call *call, tq_method method, const tq_problem *problem,
                                tq_iteration_options *options);

json_t *tq_iteration_settings(tq_method method, const tq_iteration_options *options);

#endif
