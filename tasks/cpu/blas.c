#include "tasks/cpu/blas.h"

#include "tasks/cpu/cpu.h"

#include <cblas.h>
#include <semaphore.h>

/* The Fortran interface, because libflame has no LAPACKE. */
void spotrf_(const char *uplo, const int *n, void *a, const int *lda, int *info, size_t length);
void dpotrf_(const char *uplo, const int *n, void *a, const int *lda, int *info, size_t length);
void sgeqrt3_(const int *m, const int *n, void *a, const int *lda, void *t, const int *ldt,
              int *info);
void dgeqrt3_(const int *m, const int *n, void *a, const int *lda, void *t, const int *ldt,
              int *info);
void stpqrt2_(const int *m, const int *n, const int *l, void *a, const int *lda, void *b,
              const int *ldb, void *t, const int *ldt, int *info);
void dtpqrt2_(const int *m, const int *n, const int *l, void *a, const int *lda, void *b,
              const int *ldb, void *t, const int *ldt, int *info);
void dsterf_(const int *n, double *d, double *e, int *info);

/* OpenBLAS has buffers for this many callers at once, and some releases crash beyond that. */
enum { MOST_CALLERS = 64 };
static sem_t free_places;

__attribute__((constructor)) static void open_gate(void) {
    sem_init(&free_places, 0, MOST_CALLERS);
}

static void enter(void) {
    while (sem_wait(&free_places)) /* a signal came */
        ;
}

static void leave(void) {
    sem_post(&free_places);
}

static bool is_single(tq_matrix a) {
    return a.type == TQ_FLOAT32;
}

static CBLAS_TRANSPOSE flag(bool transpose) {
    return transpose ? CblasTrans : CblasNoTrans;
}

/* GEMM would pack all of A for this one column. */
static void gemv(double alpha, tq_matrix a, tq_matrix x, tq_matrix y) {
    CBLAS_ORDER order = tq_is_by_columns(a) ? CblasColMajor : CblasRowMajor;
    int m = (int)a.rows, n = (int)a.cols, x_step = (int)x.row_step, y_step = (int)y.row_step;
    enter();
    if (is_single(y))
        cblas_sgemv(order, CblasNoTrans, m, n, (float)alpha, a.data, tq_leading(a), x.data, x_step,
                    1, y.data, y_step);
    else
        cblas_dgemv(order, CblasNoTrans, m, n, alpha, a.data, tq_leading(a), x.data, x_step, 1,
                    y.data, y_step);
    leave();
}

void tq_blas_gemm(double alpha, tq_matrix a, tq_matrix b, double beta, tq_matrix c) {
    if (c.cols == 1 && beta == 1) {
        gemv(alpha, a, b, c);
        return;
    }
    bool columns = tq_is_by_columns(c);
    CBLAS_ORDER order = columns ? CblasColMajor : CblasRowMajor;
    CBLAS_TRANSPOSE op_a = flag(tq_is_by_columns(a) != columns),
                    op_b = flag(tq_is_by_columns(b) != columns);
    int m = (int)c.rows, n = (int)c.cols, k = (int)a.cols;
    enter();
    if (is_single(c))
        cblas_sgemm(order, op_a, op_b, m, n, k, (float)alpha, a.data, tq_leading(a), b.data,
                    tq_leading(b), (float)beta, c.data, tq_leading(c));
    else
        cblas_dgemm(order, op_a, op_b, m, n, k, alpha, a.data, tq_leading(a), b.data, tq_leading(b),
                    beta, c.data, tq_leading(c));
    leave();
}

void tq_blas_syrk(double alpha, tq_matrix a, tq_matrix c) {
    CBLAS_TRANSPOSE op = flag(tq_is_by_columns(a));
    int n = (int)c.rows, k = (int)a.rows;
    enter();
    if (is_single(c))
        cblas_ssyrk(CblasColMajor, CblasUpper, op, n, k, (float)alpha, a.data, tq_leading(a), 1,
                    c.data, tq_leading(c));
    else
        cblas_dsyrk(CblasColMajor, CblasUpper, op, n, k, alpha, a.data, tq_leading(a), 1, c.data,
                    tq_leading(c));
    leave();
}

void tq_blas_trsm(bool transpose, tq_matrix r, tq_matrix b) {
    int m = (int)b.rows, n = (int)b.cols;
    enter();
    if (is_single(b))
        cblas_strsm(CblasColMajor, CblasLeft, CblasUpper, flag(transpose), CblasNonUnit, m, n, 1,
                    r.data, tq_leading(r), b.data, tq_leading(b));
    else
        cblas_dtrsm(CblasColMajor, CblasLeft, CblasUpper, flag(transpose), CblasNonUnit, m, n, 1,
                    r.data, tq_leading(r), b.data, tq_leading(b));
    leave();
}

static void trmm(CBLAS_SIDE side, tq_triangle triangle, bool transpose, double alpha, tq_matrix a,
                 tq_matrix b) {
    CBLAS_UPLO uplo = triangle == TQ_UPPER ? CblasUpper : CblasLower;
    CBLAS_DIAG diagonal = triangle == TQ_UPPER ? CblasNonUnit : CblasUnit;
    int m = (int)b.rows, n = (int)b.cols;
    enter();
    if (is_single(b))
        cblas_strmm(CblasColMajor, side, uplo, flag(transpose), diagonal, m, n, (float)alpha,
                    a.data, tq_leading(a), b.data, tq_leading(b));
    else
        cblas_dtrmm(CblasColMajor, side, uplo, flag(transpose), diagonal, m, n, alpha, a.data,
                    tq_leading(a), b.data, tq_leading(b));
    leave();
}

void tq_blas_trmm_left(tq_triangle triangle, bool transpose, tq_matrix a, tq_matrix b) {
    trmm(CblasLeft, triangle, transpose, 1, a, b);
}

void tq_blas_trmm_right(double alpha, tq_matrix r, tq_matrix b) {
    trmm(CblasRight, TQ_UPPER, false, alpha, r, b);
}

bool tq_lapack_potrf(tq_matrix a) {
    int n = (int)a.rows, lda = tq_leading(a), info = 0;
    enter();
    (is_single(a) ? spotrf_ : dpotrf_)("U", &n, a.data, &lda, &info, 1);
    leave();
    return info == 0;
}

void tq_lapack_geqrt3(tq_matrix a, tq_matrix t) {
    int m = (int)a.rows, n = (int)a.cols, lda = tq_leading(a), ldt = tq_leading(t), info = 0;
    enter();
    (is_single(a) ? sgeqrt3_ : dgeqrt3_)(&m, &n, a.data, &lda, t.data, &ldt, &info);
    leave();
}

void tq_lapack_tpqrt2(tq_matrix r, tq_matrix a, tq_matrix t) {
    int m = (int)a.rows, n = (int)a.cols, trapezoid = 0, info = 0;
    int ldr = tq_leading(r), lda = tq_leading(a), ldt = tq_leading(t);
    enter();
    (is_single(a) ? stpqrt2_ : dtpqrt2_)(&m, &n, &trapezoid, r.data, &ldr, a.data, &lda, t.data,
                                         &ldt, &info);
    leave();
}

double tq_cpu_largest_eigenvalue(int order, double *diagonal, double *beside) {
    int info = 0;
    dsterf_(&order, diagonal, beside, &info);
    return diagonal[order - 1];
}

int tq_cpu_blas_threads(int threads) {
    int before = openblas_get_num_threads();
    openblas_set_num_threads(threads);
    return before;
}

/* It is there only if some library has brought OpenMP along. */
extern void omp_set_num_threads(int threads) __attribute__((weak));

void tq_cpu_keep_blas_on_thread(void) {
    if (omp_set_num_threads)
        omp_set_num_threads(1);
}

/* OpenBLAS packs a block of A of about a megabyte, and up to 384 rows of all of B. */
int64_t tq_cpu_blas_buffer(int64_t width) {
    return 3 * TQ_MIB / 2 + 384 * width * (int64_t)sizeof(double);
}
