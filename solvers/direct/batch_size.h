/* How many right-hand sides a solve takes at once, within the budget. */
#ifndef TQ_SOLVERS_DIRECT_BATCH_SIZE_H
#define TQ_SOLVERS_DIRECT_BATCH_SIZE_H

#include "solvers/solve_job.h"
#include "solvers/system/system.h"

/* A batch is a few chunks, and a chunk is one bundle in each part of each block. Batches are large
 * to read the factor seldom, and chunks are small enough to give every worker its own. */
typedef struct tq_batch_shape {
    int64_t width, slab_width;
    int chunks;
    int sets; /* of vectors. With 2, one is written out and filled again while the other is solved
               */
} tq_batch_shape;

tq_batch_shape tq_choose_batch(tq_runtime *runtime, const tq_system *system,
                               const tq_solve_job *job);
tq_needs tq_batch_needs(const tq_system *system, const tq_solve_job *job, tq_batch_shape shape);

/* The least that solving asks of the budget. */
tq_needs tq_solve_needs(const tq_system *system, const tq_solve_job *job);

#endif
