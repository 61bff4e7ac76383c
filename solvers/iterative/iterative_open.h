/* Gives an iteration its vectors, and the sparse operator if that is the one. */
#ifndef TQ_SOLVERS_ITERATIVE_ITERATIVE_OPEN_H
#define TQ_SOLVERS_ITERATIVE_ITERATIVE_OPEN_H

#include "solvers/iterative/iterative.h"
#include "solvers/operator/sparse_operator.h"

/* Takes the fields above `runtime`. `row_weight` may be NULL, and must outlive the iteration.
 * On failure too, close it. */
tq_status tq_iteration_open(tq_runtime *runtime, tq_iteration *it, tq_sparse_config config,
                            const double *row_weight);
void tq_iteration_close(tq_iteration *it);

/* For another operator, in two steps. The first takes it->m and it->n too, and sets up the storage
 * for slices or for a volume. The second makes the vectors of a batch. */
tq_status tq_iteration_place(tq_iteration *it, tq_runtime *runtime, tq_accelerator *device,
                             int axes);
tq_status tq_iteration_allocate(tq_iteration *it, int batch);

#endif
