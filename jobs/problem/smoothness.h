/* A scanner problem's lambda as people see it: the width of a point's image, which --smooth sets.
 */
#ifndef TQ_JOBS_PROBLEM_SMOOTHNESS_H
#define TQ_JOBS_PROBLEM_SMOOTHNESS_H

#include "jobs/problem/problem.h"
#include "solvers/harmonic/sharpness.h"

/* Gives the problem the lambda of this width, unless that is 0. */
tq_status tq_set_smoothness(tq_problem *problem, double pixels);

double tq_problem_smoothness(tq_problem *problem);

/* Adds the width to the report, if the problem has a penalty. */
void tq_report_smoothness(tq_problem *problem);

tq_response tq_problem_response(tq_problem *problem);

#endif
