/* Factors a planned system into its stores, panel by panel. */
#ifndef TQ_SOLVERS_DIRECT_FACTORING_H
#define TQ_SOLVERS_DIRECT_FACTORING_H

#include "solvers/system/system.h"

typedef struct tq_factoring {
    tq_runtime *runtime;
    tq_system *system;
    double tolerable; /* a larger expected error fails with TQ_ERR_RANK */
    /* Called when a block's `committed` has grown and its store is synced, to publish that. */
    tq_status (*commit)(void *self);
    void *self;
} tq_factoring;

/* Finds sigma, on which the penalty depends, unless it is known. */
tq_status tq_measure_system(tq_runtime *runtime, tq_system *system);

/* These go on from each block's `committed`, and estimate each block's conditioning. The second is
 * for every rank of a communicator, of which the leader alone commits and judges the conditioning.
 */
tq_status tq_factor_alone(const tq_factoring *job);
tq_status tq_factor_together(const tq_factoring *job);

/* For those two. */

/* A block's flops; about the share of them from a tile column on; and all that is not committed. */
double tq_block_flops(const tq_system *system, int block);
double tq_share_from(const tq_layout *layout, int64_t first);
double tq_flops_left(const tq_system *system);
tq_status tq_check_rank(const tq_factoring *job);

#endif
