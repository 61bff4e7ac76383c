/* cuBLAS, computed by CBLAS. */
#include "tests/standin/library.h"

#include <cblas.h>
#include <cublas_v2.h>

typedef struct product {
    enum { GEMM, SYRK, TRSM, TRMM, GEAM } routine;
    tq_matrix a, b, c;
    double alpha, beta;
    CBLAS_TRANSPOSE op_a, op_b;
} product;

#define EITHER(routine, ...)                                                                       \
    (p->c.type == TQ_FLOAT32 ? cblas_s##routine(CblasColMajor, __VA_ARGS__)                        \
                             : cblas_d##routine(CblasColMajor, __VA_ARGS__))

static void run(void *arguments) {
    const product *p = arguments;
    int m = (int)p->c.rows, n = (int)p->c.cols,
        k = (int)(p->op_a == CblasTrans ? p->a.rows : p->a.cols);
    int lda = (int)p->a.col_step, ldb = (int)p->b.col_step, ldc = (int)p->c.col_step;
    void *a = p->a.data, *b = p->b.data, *c = p->c.data;
    float alpha = (float)p->alpha, beta = (float)p->beta;
    REQUIRE(alpha == p->alpha && beta == p->beta);
    if (p->routine == GEMM)
        EITHER(gemm, p->op_a, p->op_b, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc);
    else if (p->routine == SYRK)
        EITHER(syrk, CblasUpper, p->op_a, n, k, alpha, a, lda, beta, c, ldc);
    else if (p->routine == TRSM)
        EITHER(trsm, CblasLeft, CblasUpper, p->op_a, CblasNonUnit, m, n, alpha, a, lda, c, ldc);
    else if (p->routine == TRMM)
        EITHER(trmm, CblasLeft, CblasUpper, p->op_a, CblasNonUnit, m, n, alpha, a, lda, c, ldc);
    for (int j = 0; p->routine == GEAM && j < n; j++)
        for (int i = 0; i < m; i++)
            tq_set(p->c, i, j, alpha * tq_get(p->a, i, j) + beta * tq_get(p->b, i, j));
}

static CBLAS_TRANSPOSE op_of(cublasOperation_t op) {
    return op == CUBLAS_OP_N ? CblasNoTrans : CblasTrans;
}

/* The matrix of which op() is rows x cols. */
static tq_matrix operand(const void *data, tq_type type, cublasOperation_t op, int rows, int cols,
                         int ld) {
    return op == CUBLAS_OP_N ? device_matrix(data, type, rows, cols, ld)
                             : device_matrix(data, type, cols, rows, ld);
}

static cublasStatus_t queue(cublasHandle_t h, product p) {
    return (cublasStatus_t)defer_on(h, run, &p, sizeof p);
}

static cublasStatus_t triangular(cublasHandle_t h, int routine, tq_type type, cublasOperation_t op,
                                 int m, int n, const void *alpha, const void *a, int lda, void *b,
                                 int ldb) {
    return queue(h, (product){routine, device_matrix(a, type, m, m, lda),
                              .c = device_matrix(b, type, m, n, ldb), host_scalar(alpha, type),
                              .op_a = op_of(op)});
}

// NOLINTBEGIN(bugprone-macro-parentheses): `real` is a type
#define ROUTINES(P, real, type)                                                                    \
    cublasStatus_t cublas##P##gemm_v2(cublasHandle_t h, cublasOperation_t op_a,                    \
                                      cublasOperation_t op_b, int m, int n, int k,                 \
                                      const real *alpha, const real *a, int lda, const real *b,    \
                                      int ldb, const real *beta, real *c, int ldc) {               \
        REQUIRE(c != a && c != b);                                                                 \
        return queue(h, (product){GEMM, operand(a, type, op_a, m, k, lda),                         \
                                  operand(b, type, op_b, k, n, ldb),                               \
                                  device_matrix(c, type, m, n, ldc), host_scalar(alpha, type),     \
                                  host_scalar(beta, type), op_of(op_a), op_of(op_b)});             \
    }                                                                                              \
    cublasStatus_t cublas##P##syrk_v2(                                                             \
        cublasHandle_t h, cublasFillMode_t fill, cublasOperation_t op, int n, int k,               \
        const real *alpha, const real *a, int lda, const real *beta, real *c, int ldc) {           \
        REQUIRE(fill == CUBLAS_FILL_MODE_UPPER);                                                   \
        return queue(h, (product){SYRK, operand(a, type, op, n, k, lda),                           \
                                  .c = device_matrix(c, type, n, n, ldc),                          \
                                  host_scalar(alpha, type), host_scalar(beta, type), op_of(op)});  \
    }                                                                                              \
    cublasStatus_t cublas##P##trsm_v2(cublasHandle_t h, cublasSideMode_t side,                     \
                                      cublasFillMode_t fill, cublasOperation_t op,                 \
                                      cublasDiagType_t diagonal, int m, int n, const real *alpha,  \
                                      const real *a, int lda, real *b, int ldb) {                  \
        REQUIRE(side == CUBLAS_SIDE_LEFT && fill == CUBLAS_FILL_MODE_UPPER &&                      \
                diagonal == CUBLAS_DIAG_NON_UNIT);                                                 \
        return triangular(h, TRSM, type, op, m, n, alpha, a, lda, b, ldb);                         \
    }                                                                                              \
    cublasStatus_t cublas##P##trmm_v2(                                                             \
        cublasHandle_t h, cublasSideMode_t side, cublasFillMode_t fill, cublasOperation_t op,      \
        cublasDiagType_t diagonal, int m, int n, const real *alpha, const real *a, int lda,        \
        const real *b, int ldb, real *c, int ldc) {                                                \
        REQUIRE(side == CUBLAS_SIDE_LEFT && fill == CUBLAS_FILL_MODE_UPPER &&                      \
                diagonal == CUBLAS_DIAG_NON_UNIT && b == c && ldb == ldc);                         \
        return triangular(h, TRMM, type, op, m, n, alpha, a, lda, c, ldc);                         \
    }                                                                                              \
    cublasStatus_t cublas##P##geam(cublasHandle_t h, cublasOperation_t op_a,                       \
                                   cublasOperation_t op_b, int m, int n, const real *alpha,        \
                                   const real *a, int lda, const real *beta, const real *b,        \
                                   int ldb, real *c, int ldc) {                                    \
        REQUIRE(op_a == CUBLAS_OP_N && op_b == CUBLAS_OP_N && (c != a || ldc == lda) && c != b);   \
        return queue(h, (product){GEAM, device_matrix(a, type, m, n, lda),                         \
                                  device_matrix(b, type, m, n, ldb),                               \
                                  device_matrix(c, type, m, n, ldc), host_scalar(alpha, type),     \
                                  .beta = host_scalar(beta, type)});                               \
    }
// NOLINTEND(bugprone-macro-parentheses)

ROUTINES(S, float, TQ_FLOAT32)
ROUTINES(D, double, TQ_FLOAT64)

/* A result for the host makes the call wait. */
static cublasStatus_t reduce(cublasHandle_t h, double (*routine)(int, const double *, int),
                             int64_t n, const double *x, int64_t step, double *result) {
    REQUIRE(step == 1 && !standin_is_device(result));
    if (cudaStreamSynchronize(((handle *)h)->stream))
        return CUBLAS_STATUS_EXECUTION_FAILED;
    *result = n > 0 ? routine((int)n, standin_real(x, 8 * n), 1) : 0;
    return CUBLAS_STATUS_SUCCESS;
}

cublasStatus_t cublasDnrm2_64(cublasHandle_t h, int64_t n, const double *x, int64_t incx,
                              double *result) {
    return reduce(h, cblas_dnrm2, n, x, incx, result);
}

cublasStatus_t cublasDasum_64(cublasHandle_t h, int64_t n, const double *x, int64_t incx,
                              double *result) {
    return reduce(h, cblas_dasum, n, x, incx, result);
}

cublasStatus_t cublasCreate(cublasHandle_t *h) {
    *h = new_handle();
    return CUBLAS_STATUS_SUCCESS;
}

cublasStatus_t cublasSetStream(cublasHandle_t h, cudaStream_t stream) {
    ((handle *)h)->stream = stream;
    return CUBLAS_STATUS_SUCCESS;
}

cublasStatus_t cublasDestroy(cublasHandle_t h) {
    free(h);
    return CUBLAS_STATUS_SUCCESS;
}
