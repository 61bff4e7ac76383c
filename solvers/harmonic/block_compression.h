/* Compresses the panels of a harmonic factor as they are computed, and appends them to its store.
 *
 * A band's place depends on the sizes of all bands before it. So when ranks share the blocks, each
 * appends to a spool of its own, and the leader moves the bands from there in their order. */
#ifndef TQ_SOLVERS_HARMONIC_BLOCK_COMPRESSION_H
#define TQ_SOLVERS_HARMONIC_BLOCK_COMPRESSION_H

#include "solvers/harmonic/block_inverse.h"

/* The relative error that a panel of block q may have, in the norm of tq_column_weight(). */
double tq_block_tolerance(const tq_harmonic *factor, int64_t q);

/* A ring counts by its area. */
static inline double tq_column_weight(tq_panel panel, int64_t column) {
    return panel.is_residual ? 1 : sqrt((double)(tq_first_ring(panel.order) + column) + 0.5);
}

/* Of each worker. */
int64_t tq_block_compression_workspace(const tq_harmonic *factor);

/* Where bands are appended. */
typedef struct tq_band_sink {
    tq_runtime *runtime;
    tq_harmonic *factor;
    tq_store spool; /* if it is open: there, each after a record of its size */
    int64_t spool_end;
} tq_band_sink;

/* For a sink. */
tq_keep_fn tq_keep_compressed;

/* Begins this rank's spool, beside the store. Close it with tq_store_close(). */
tq_status tq_open_spool(tq_band_sink *sink, int rank);

/* Moves the blocks from `first` up to `end` into the store, from a rank's spool. They start at
 * `*place` in it, which moves past them; at first that is 0. */
tq_status tq_take_from_spool(const tq_band_sink *sink, int rank, int64_t first, int64_t end,
                             int64_t *place);

#endif
