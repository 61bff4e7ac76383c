/* Computes one block of a harmonic factor: the matrix that takes its data to its coefficients.
 *
 *     c = G b minimises |A c - b|^2 + mu c'P c,   G' = inverse(A inverse(P) A' + mu) A inverse(P)
 *
 * This form has the size of the rows, however many orders few views fold into a block. */
#ifndef TQ_SOLVERS_HARMONIC_BLOCK_INVERSE_H
#define TQ_SOLVERS_HARMONIC_BLOCK_INVERSE_H

#include "solvers/harmonic/block_tiles.h"

/* The temporary tiles that a block takes. */
int64_t tq_block_temporaries(const tq_harmonic *factor, int64_t q);

tq_needs tq_block_inverse_needs(const tq_harmonic *factor);

/* A finished panel of G', in the working precision. */
typedef struct tq_computed_panel {
    const tq_harmonic *factor;
    int64_t q, panel;
    tq_tile *bands;
    tq_tile *spare; /* of a compressed factor: a blank temporary for each band, and one more */
} tq_computed_panel;

/* The columns of it that are kept. */
tq_operand tq_computed_band(const tq_computed_panel *panel, int64_t band);

/* Submits the tasks that take it. */
typedef void tq_keep_fn(void *self, tq_runtime *runtime, const tq_computed_panel *panel);

/* For a panel that is not finite. */
static inline tq_status tq_fail_ill_conditioned(tq_call *call) {
    return tq_fail(call, TQ_ERR_RANK,
                   "a block of the harmonic factor is too ill-conditioned; raise --lambda, or use "
                   "--precision double");
}

/* Submits the block's tasks. The temporaries must stay until they are retired. */
void tq_invert_block(tq_runtime *runtime, const tq_harmonic *factor, int64_t q,
                     tq_tile *temporaries, tq_keep_fn *keep, void *self);

#endif
