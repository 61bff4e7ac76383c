#include "tasks/cuda/blas.h"

static bool is_single(tq_matrix a) {
    return a.type == TQ_FLOAT32;
}

static cublasOperation_t flag(bool transpose) {
    return transpose ? CUBLAS_OP_T : CUBLAS_OP_N;
}

void tq_gpu_reshape(tq_gpu *gpu, tq_shape shape, tq_matrix from, tq_matrix to) {
    tq_gpu_launch(gpu, to.rows * to.cols,
                  (tq_launch){TQ_RESHAPE, .reshaping = {shape, from.data, to.data, is_single(to),
                                                        to.rows, from.col_step, to.col_step}});
}

void tq_cublas_gemm(tq_gpu *gpu, double alpha, tq_matrix a, tq_matrix b, double beta, tq_matrix c) {
    if (!tq_is_by_columns(c)) { /* C' = B'A' */
        tq_matrix first = tq_transposed(b);
        b = tq_transposed(a);
        a = first;
        c = tq_transposed(c);
    }
    cublasOperation_t op_a = flag(!tq_is_by_columns(a)), op_b = flag(!tq_is_by_columns(b));
    int m = (int)c.rows, n = (int)c.cols, k = (int)a.cols;
    int lda = tq_leading(a), ldb = tq_leading(b), ldc = tq_leading(c);
    if (tq_gpu_enter(gpu))
        tq_library_ok(gpu,
                      is_single(c) ? cublasSgemm(gpu->blas, op_a, op_b, m, n, k,
                                                 &(float){(float)alpha}, a.data, lda, b.data, ldb,
                                                 &(float){(float)beta}, c.data, ldc)
                                   : cublasDgemm(gpu->blas, op_a, op_b, m, n, k, &alpha, a.data,
                                                 lda, b.data, ldb, &beta, c.data, ldc),
                      "gemm");
}

void tq_cuda_gemm(double alpha, tq_matrix a, tq_matrix b, tq_matrix c, void *work) {
    tq_cublas_gemm(work, alpha, a, b, 1, c);
}

/* The band crosses the bus in its stored form. Expanding it costs as much as multiplying a few
 * slices, and a GPU's batches are large. */
void tq_cuda_band_product(const tq_band *b, tq_matrix x, tq_matrix y, void *work) {
    tq_gpu *gpu = work;
    int64_t count = x.rows * y.rows;
    void *dense = tq_gpu_enter(gpu) ? tq_gpu_reserve(gpu, &gpu->own, 4 * count) : NULL;
    if (!dense)
        return;
    tq_gpu_launch(gpu, count, (tq_launch){TQ_EXPAND, .expansion = {b, dense, x.rows, y.rows}});
    tq_cublas_gemm(gpu, 1, tq_by_rows(dense, TQ_FLOAT32, y.rows, x.rows), x, 1, y);
}

void tq_cuda_syrk(double alpha, tq_matrix a, tq_matrix c, void *work) {
    tq_gpu *gpu = work;
    cublasOperation_t op = flag(tq_is_by_columns(a));
    cublasFillMode_t upper = CUBLAS_FILL_MODE_UPPER;
    int n = (int)c.rows, k = (int)a.rows, lda = tq_leading(a), ldc = tq_leading(c);
    if (tq_gpu_enter(gpu))
        tq_library_ok(gpu,
                      is_single(c) ? cublasSsyrk(gpu->blas, upper, op, n, k, &(float){(float)alpha},
                                                 a.data, lda, &(float){1}, c.data, ldc)
                                   : cublasDsyrk(gpu->blas, upper, op, n, k, &alpha, a.data, lda,
                                                 &(double){1}, c.data, ldc),
                      "syrk");
}

void tq_cuda_trsm(bool transpose, tq_matrix r, tq_matrix b, void *work) {
    tq_gpu *gpu = work;
    cublasSideMode_t left = CUBLAS_SIDE_LEFT;
    cublasFillMode_t upper = CUBLAS_FILL_MODE_UPPER;
    cublasDiagType_t diagonal = CUBLAS_DIAG_NON_UNIT;
    int m = (int)b.rows, n = (int)b.cols, ldr = tq_leading(r), ldb = tq_leading(b);
    if (tq_gpu_enter(gpu))
        tq_library_ok(gpu,
                      is_single(b) ? cublasStrsm(gpu->blas, left, upper, flag(transpose), diagonal,
                                                 m, n, &(float){1}, r.data, ldr, b.data, ldb)
                                   : cublasDtrsm(gpu->blas, left, upper, flag(transpose), diagonal,
                                                 m, n, &(double){1}, r.data, ldr, b.data, ldb),
                      "trsm");
}

void tq_cublas_trmm(tq_gpu *gpu, bool transpose, tq_matrix r, tq_matrix b) {
    cublasSideMode_t left = CUBLAS_SIDE_LEFT;
    cublasFillMode_t upper = CUBLAS_FILL_MODE_UPPER;
    cublasDiagType_t diagonal = CUBLAS_DIAG_NON_UNIT;
    int m = (int)b.rows, n = (int)b.cols, ldr = tq_leading(r), ldb = tq_leading(b);
    if (tq_gpu_enter(gpu))
        tq_library_ok(gpu,
                      is_single(b)
                          ? cublasStrmm(gpu->blas, left, upper, flag(transpose), diagonal, m, n,
                                        &(float){1}, r.data, ldr, b.data, ldb, b.data, ldb)
                          : cublasDtrmm(gpu->blas, left, upper, flag(transpose), diagonal, m, n,
                                        &(double){1}, r.data, ldr, b.data, ldb, b.data, ldb),
                      "trmm");
}

void tq_cublas_subtract(tq_gpu *gpu, tq_matrix a, tq_matrix b) {
    cublasOperation_t plain = CUBLAS_OP_N;
    int m = (int)b.rows, n = (int)b.cols, lda = tq_leading(a), ldb = tq_leading(b);
    if (tq_gpu_enter(gpu))
        tq_library_ok(gpu,
                      is_single(b)
                          ? cublasSgeam(gpu->blas, plain, plain, m, n, &(float){1}, b.data, ldb,
                                        &(float){-1}, a.data, lda, b.data, ldb)
                          : cublasDgeam(gpu->blas, plain, plain, m, n, &(double){1}, b.data, ldb,
                                        &(double){-1}, a.data, lda, b.data, ldb),
                      "geam");
}

/* ---- cuSOLVER: each routine first says how much workspace it wants ------------------------- */

typedef struct workspace {
    size_t device_bytes, host_bytes;
    void *device, *host;
} workspace;

static bool provide(tq_gpu *gpu, cusolverStatus_t query, workspace *w) {
    return tq_library_ok(gpu, query, "a query of cuSOLVER's workspace") &&
           (w->device = tq_gpu_reserve(gpu, &gpu->library, (int64_t)w->device_bytes)) &&
           (w->host = tq_gpu_reserve(gpu, &gpu->library_on_host, (int64_t)w->host_bytes));
}

void tq_cusolver_geqrf(tq_gpu *gpu, tq_matrix a, tq_matrix tau) {
    cudaDataType type = tq_cuda_type(a);
    workspace w = {0};
    if (tq_gpu_enter(gpu) &&
        provide(gpu,
                cusolverDnXgeqrf_bufferSize(gpu->solver, gpu->params, a.rows, a.cols, type, a.data,
                                            tq_leading(a), type, tau.data, type, &w.device_bytes,
                                            &w.host_bytes),
                &w))
        tq_library_ok(gpu,
                      cusolverDnXgeqrf(gpu->solver, gpu->params, a.rows, a.cols, type, a.data,
                                       tq_leading(a), type, tau.data, type, w.device,
                                       w.device_bytes, w.host, w.host_bytes, gpu->info),
                      "geqrf");
}

void tq_cusolver_larft(tq_gpu *gpu, tq_matrix v, tq_matrix tau, tq_matrix t) {
    cudaDataType type = tq_cuda_type(v);
    workspace w = {0};
    if (tq_gpu_enter(gpu) &&
        provide(gpu,
                cusolverDnXlarft_bufferSize(gpu->solver, gpu->params, CUBLAS_DIRECT_FORWARD,
                                            CUBLAS_STOREV_COLUMNWISE, v.rows, v.cols, type, v.data,
                                            tq_leading(v), type, tau.data, type, t.data,
                                            tq_leading(t), type, &w.device_bytes, &w.host_bytes),
                &w))
        tq_library_ok(gpu,
                      cusolverDnXlarft(gpu->solver, gpu->params, CUBLAS_DIRECT_FORWARD,
                                       CUBLAS_STOREV_COLUMNWISE, v.rows, v.cols, type, v.data,
                                       tq_leading(v), type, tau.data, type, t.data, tq_leading(t),
                                       type, w.device, w.device_bytes, w.host, w.host_bytes),
                      "larft");
}

/* A kernel reads the info, so that nothing waits for it. */
void tq_cuda_potrf(tq_matrix a, void *work) {
    tq_gpu *gpu = work;
    cudaDataType type = tq_cuda_type(a);
    workspace w = {0};
    if (tq_gpu_enter(gpu) &&
        provide(gpu,
                cusolverDnXpotrf_bufferSize(gpu->solver, gpu->params, CUBLAS_FILL_MODE_UPPER,
                                            a.rows, type, a.data, tq_leading(a), type,
                                            &w.device_bytes, &w.host_bytes),
                &w))
        tq_library_ok(gpu,
                      cusolverDnXpotrf(gpu->solver, gpu->params, CUBLAS_FILL_MODE_UPPER, a.rows,
                                       type, a.data, tq_leading(a), type, w.device, w.device_bytes,
                                       w.host, w.host_bytes, gpu->info),
                      "potrf");
    tq_gpu_reshape(gpu, TQ_NAN_ON_FAILURE, (tq_matrix){.data = gpu->info}, tq_part(a, 0, 0, 1, 1));
}
