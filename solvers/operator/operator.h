/* All that an iterative method sees of A: its forward and adjoint actions on a batch of slices.
 * A batch is `count` vectors of doubles, one after the other. Products are in the operator's type.
 */
#ifndef TQ_SOLVERS_OPERATOR_OPERATOR_H
#define TQ_SOLVERS_OPERATOR_OPERATOR_H

#include "base/port.h"
#include "matgen/geometry.h"
#include "runtime/accelerator.h"

enum { TQ_LARGEST_BATCH = 128, TQ_ALL_ROWS = -1 };

typedef struct tq_operator tq_operator;

typedef struct tq_operator_config {
    const tq_geometry *geometry; /* one of these three */
    const tq_sparse_port *sparse;
    const tq_port *dense;
    tq_type type;
    tq_accelerator *device; /* where the vectors are; NULL for the host */
    bool symmetric;
    int64_t subsets; /* subset s has every view, or row, whose number leaves s over */
    bool in_order;   /* for tq_relax_rows() */
    int64_t slices;
    int64_t bytes_per_slice, bytes_besides; /* that the caller will allocate */
} tq_operator_config;

/* Stores A as sparse tiles, in a phase of the runtime that lasts until the operator is freed. */
tq_status tq_operator_create(tq_runtime *runtime, const tq_operator_config *config,
                             tq_operator **a);
void tq_operator_free(tq_operator *a);

int tq_operator_batch(const tq_operator *a);
bool tq_operator_is_nonnegative(const tq_operator *a);

/* y = A x */
void tq_forward(tq_operator *a, int count, const double *x, double *y);

/* z = A'y over a subset's rows; y = NULL stands for ones. */
void tq_adjoint(tq_operator *a, int64_t subset, int count, const double *y, double *z);

/* The others project and back-project in one pass over the tiles. W is diagonal; NULL means I. */

/* y = W A x + keep y, and then z = A'W y. `keep` has a value for each slice. */
void tq_bidiagonalise(tq_operator *a, int count, const double *w, const double *x,
                      const double *keep, double *y, double *z);

/* z = A'(b / Ax), with 0 where Ax is 0. */
void tq_adjoint_of_ratio(tq_operator *a, int64_t subset, int count, const double *b,
                         const double *x, double *z);

/* z = A'W (b - Ax) */
void tq_adjoint_of_residual(tq_operator *a, int64_t subset, int count, const double *w,
                            const double *b, const double *x, double *z);

/* From z = x, row after row: z += relax (b[i] - a[i].z) a[i] / |a[i]|^2. */
void tq_relax_rows(tq_operator *a, int count, double relax, const double *b, const double *x,
                   double *z);

#endif
