/* SuiteSparseQR for ctypes: factors a matrix in compressed columns, and solves for B in place. */
#include <string.h>
#include <suitesparse/SuiteSparseQR_C.h>

static cholmod_common common;
static SuiteSparseQR_C_factorization *qr;

void factor(long rows, long cols, long *starts, long *indices, double *values) {
    cholmod_sparse a = {rows,        cols,        starts[cols],          starts,
                        indices,     .x = values, .itype = CHOLMOD_LONG, .xtype = CHOLMOD_REAL,
                        .sorted = 1, .packed = 1};
    cholmod_l_start(&common);
    qr = SuiteSparseQR_C_factorize(SPQR_ORDERING_DEFAULT, SPQR_NO_TOL, &a, &common);
}

void solve(long rows, long count, double *values) {
    cholmod_dense b = {rows, count, rows * count, rows, values, .xtype = CHOLMOD_REAL};
    cholmod_dense *y = SuiteSparseQR_C_qmult(SPQR_QTX, qr, &b, &common);
    cholmod_dense *x = SuiteSparseQR_C_solve(SPQR_RETX_EQUALS_B, qr, y, &common);
    for (long k = 0; k < count; k++)
        memcpy(values + k * rows, (double *)x->x + k * x->d, x->nrow * sizeof *values);
    cholmod_l_free_dense(&x, &common);
    cholmod_l_free_dense(&y, &common);
    SuiteSparseQR_C_free(&qr, &common);
    cholmod_l_finish(&common);
}
