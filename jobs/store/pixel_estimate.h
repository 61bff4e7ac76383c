/* A scanner's pixel factor by arithmetic alone, since planning a large one takes minutes. */
#ifndef TQ_JOBS_STORE_PIXEL_ESTIMATE_H
#define TQ_JOBS_STORE_PIXEL_ESTIMATE_H

#include "jobs/problem/problem.h"
#include "solvers/direct/forecast.h"

/* Whether `plan` should estimate this problem instead. */
bool tq_is_too_large_to_plan(const tq_problem *problem);

/* Fails if the disk that holds `place` cannot take even the triangles of its pixel factor. Other
 * kinds of factor, and matrices, pass. */
tq_status tq_require_least_disk(tq_problem *problem, const char *place);

/* Gives the report of `plan`, but for the forecast. */
tq_status tq_report_estimate(tq_problem *problem, tq_forecast *forecast);

#endif
