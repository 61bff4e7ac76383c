/* Costs of the pixel model by arithmetic alone, in flops of a GEMM in single precision. */
#ifndef TQ_JOBS_METHODS_PIXEL_COSTS_H
#define TQ_JOBS_METHODS_PIXEL_COSTS_H

#include "jobs/problem/problem.h"

double tq_lsqr_cost(tq_problem *problem, int64_t slices);

/* A bound from below, which needs no plan. */
double tq_least_factor_cost(tq_problem *problem);

#endif
