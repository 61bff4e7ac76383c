/* Computes the blocks of a harmonic factor into its store, or checks those that are there. */
#ifndef TQ_SOLVERS_HARMONIC_HARMONIC_FACTOR_H
#define TQ_SOLVERS_HARMONIC_HARMONIC_FACTOR_H

#include "solvers/harmonic/block_tiles.h"

typedef struct tq_harmonic_factoring {
    tq_runtime *runtime;
    tq_harmonic *factor;
    /* Called on the leader when `committed` has grown and the store is synced, to publish that. */
    tq_status (*commit)(void *self);
    void *self;
} tq_harmonic_factoring;

tq_needs tq_harmonic_factor_needs(const tq_harmonic *factor);

/* Goes on from `committed`. Every rank of a job calls it, and takes its share of the blocks. */
tq_status tq_harmonic_factor(const tq_harmonic_factoring *job);

/* Computes a few blocks again. Gives the largest relative difference from the stored ones, beyond
 * the tolerance of their compression, and what rounding may leave of it. */
tq_status tq_harmonic_check(tq_runtime *runtime, const tq_harmonic *factor, double *error,
                            double *expected);

#endif
