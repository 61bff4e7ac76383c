/* The dense tile kernels that a device must provide. Matrices are stored by columns and share one
 * type, except that gemm and syrk also take them by rows.
 *
 * Reflectors are kept as in LAPACK's geqrt: V, and one triangle of T for every T.rows columns.
 * `work` holds T.rows * (columns of C, or of A) elements. */
#ifndef TQ_TASKS_BACKEND_H
#define TQ_TASKS_BACKEND_H

#include "base/view.h"

typedef struct tq_backend {
    const char *name;

    /* A = QR; R replaces the upper triangle of A, and V the rest. */
    void (*geqrt)(tq_view a, tq_view t, void *work);
    /* C = Q'C, or QC, with the Q of geqrt. */
    void (*gemqrt)(bool transpose, tq_view v, tq_view t, tq_view c, void *work);
    /* [R; A] = Q [R; 0] for upper triangular R; V replaces A. */
    void (*tpqrt)(tq_view r, tq_view a, tq_view t, void *work);
    /* [top; C] = Q'[top; C], or Q[top; C], with the Q of tpqrt. */
    void (*tpmqrt)(bool transpose, tq_view v, tq_view t, tq_view top, tq_view c, void *work);

    /* C += alpha A B */
    void (*gemm)(double alpha, tq_view a, tq_view b, tq_view c);
    /* The upper triangle of C += alpha A'A */
    void (*syrk)(double alpha, tq_view a, tq_view c);
    /* B = inverse(R) B, or inverse(R') B, for upper triangular R. */
    void (*trsm)(bool transpose, tq_view r, tq_view b);
    /* A = R'R in the upper triangle. False if A is not positive definite. */
    bool (*potrf)(tq_view a);
} tq_backend;

#endif
