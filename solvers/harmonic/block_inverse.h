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

/* Submits a task that takes a finished tile of G', in the working precision, and its stored twin.
 */
typedef void tq_keep_fn(void *self, tq_runtime *runtime, tq_operand computed, tq_operand stored);

/* Submits the block's tasks. The temporaries must stay until they are retired. */
void tq_invert_block(tq_runtime *runtime, const tq_harmonic *factor, int64_t q,
                     tq_tile *temporaries, tq_keep_fn *keep, void *self);

#endif
