/* Rank 0 alone locks, plans and publishes a factor. The other ranks follow its orders. */
#ifndef TQ_JOBS_STORE_FACTOR_MPI_H
#define TQ_JOBS_STORE_FACTOR_MPI_H

#include "jobs/problem/problem.h"

/* The leader names the unfinished or the finished record. The others load each that it names, and
 * help until it is the second. */
tq_status tq_order_ranks(const tq_problem *problem, bool finished);
tq_status tq_follow_leader(tq_problem *problem);

#endif
