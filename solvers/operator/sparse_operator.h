/* The operator of a slice, or of a user's matrix, stored as sparse tiles. */
#ifndef TQ_SOLVERS_OPERATOR_SPARSE_OPERATOR_H
#define TQ_SOLVERS_OPERATOR_SPARSE_OPERATOR_H

#include "base/port.h"
#include "matgen/geometry.h"
#include "solvers/operator/operator.h"

typedef struct tq_sparse_config {
    const tq_geometry *geometry; /* one of these three */
    const tq_sparse_port *sparse;
    const tq_port *dense;
    tq_type type;           /* of the products */
    tq_accelerator *device; /* where the vectors are; NULL for the host */
    bool symmetric;
    int64_t subsets;
    bool in_order; /* for TQ_RELAX */
    int64_t slices;
    int64_t bytes_per_slice, bytes_besides; /* that the caller will allocate */
} tq_sparse_config;

/* Begins a phase of the runtime that lasts until it is closed. On failure too, close it. */
tq_status tq_sparse_operator_open(tq_runtime *runtime, const tq_sparse_config *config,
                                  tq_operator *a);

#endif
