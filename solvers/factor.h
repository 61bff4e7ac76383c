/* Factors a planned system into its stores, panel by panel. */
#ifndef TQ_SOLVERS_FACTOR_H
#define TQ_SOLVERS_FACTOR_H

#include "solvers/system.h"

/* Called when a block's `committed` has grown and its store is synced, to publish that. */
typedef tq_status tq_commit_fn(void *self);

/* Goes on from each block's `committed`, and estimates each block's conditioning. Fails with
 * TQ_ERR_RANK when the expected error passes `tolerable`. */
tq_status tq_factor_system(tq_runtime *runtime, tq_system *system, double tolerable,
                           tq_commit_fn *commit, void *self);

#endif
