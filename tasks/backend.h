/* The kernels that a device provides. Matrices are stored by columns and share one type, except
 * that gemm and syrk also take them by rows.
 *
 * Reflectors are kept as in LAPACK's geqrt: V, and one triangle of T for every T.rows columns. On
 * the CPU, `work` holds T.rows * (columns of C, or of A) elements. On a GPU it is the tq_gpu, the
 * pointers are the device's, and a kernel only joins the compute queue. */
#ifndef TQ_TASKS_BACKEND_H
#define TQ_TASKS_BACKEND_H

#include "base/matrix.h"
#include "tasks/elements.h"
#include "tasks/low_rank/band.h"

static inline int64_t tq_block_width(tq_matrix t, int64_t k) {
    return tq_min(t.rows, t.cols - k);
}

/* Q = H1 H2 ..., so Q' takes the blocks forwards and Q takes them backwards. */
static inline int64_t tq_block_start(bool transpose, tq_matrix t, int64_t step) {
    return t.rows * (transpose ? step : tq_ceil_div(t.cols, t.rows) - 1 - step);
}

typedef struct tq_compressed_rows {
    int64_t rows, cols, entries;
    const int32_t *starts, *column;
    const void *value;
} tq_compressed_rows;

typedef struct tq_backend {
    /* A = QR; R replaces the upper triangle of A, and V the rest. */
    void (*geqrt)(tq_matrix a, tq_matrix t, void *work);
    /* C = Q'C, or QC, with the Q of geqrt. */
    void (*gemqrt)(bool transpose, tq_matrix v, tq_matrix t, tq_matrix c, void *work);
    /* [R; A] = Q [R; 0] for upper triangular R; V replaces A. */
    void (*tpqrt)(tq_matrix r, tq_matrix a, tq_matrix t, void *work);
    /* [top; C] = Q'[top; C], or Q[top; C], with the Q of tpqrt. */
    void (*tpmqrt)(bool transpose, tq_matrix v, tq_matrix t, tq_matrix top, tq_matrix c,
                   void *work);

    /* C += alpha A B */
    void (*gemm)(double alpha, tq_matrix a, tq_matrix b, tq_matrix c, void *work);
    /* The upper triangle of C += alpha A'A */
    void (*syrk)(double alpha, tq_matrix a, tq_matrix c, void *work);
    /* B = inverse(R) B, or inverse(R') B, for upper triangular R. */
    void (*trsm)(bool transpose, tq_matrix r, tq_matrix b, void *work);
    /* A = R'R in the upper triangle. If A is not positive definite, R starts with NaN. */
    void (*potrf)(tq_matrix a, void *work);
    /* Y += B'X for a compressed B, in single precision, with X and Y stored by rows. */
    void (*band_product)(const tq_band *b, tq_matrix x, tq_matrix y, void *work);

    /* For the iterative methods. The sum is of magnitudes; it and the norm wait for their result.
     */
    void (*map)(const tq_map *map, void *work);
    double (*norm)(const double *v, int64_t count, void *work);
    double (*sum)(const double *v, int64_t count, void *work);

    /* A GPU's own sparse products: Y = S X, or Y += S'X, stored by rows; and the steps around them.
     */
    void (*spmm)(bool transpose, const tq_compressed_rows *s, tq_matrix x, tq_matrix y, void *work);
    void (*gather)(const tq_gathering *gathering, void *work);
    void (*rule)(const tq_ruling *ruling, void *work);
} tq_backend;

#endif
