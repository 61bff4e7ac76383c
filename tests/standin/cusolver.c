/* cuSOLVER, computed by LAPACK in the caller's workspace. */
#include "tests/standin/library.h"

#include <cusolverDn.h>
#include <math.h>
#include <string.h>

typedef void geqrf_fn(const int *m, const int *n, void *a, const int *lda, void *tau, void *work,
                      const int *length, int *info);
typedef void larft_fn(const char *direction, const char *storage, const int *n, const int *k,
                      void *v, const int *ldv, void *tau, void *t, const int *ldt, size_t, size_t);
typedef void potrf_fn(const char *part, const int *n, void *a, const int *lda, int *info, size_t);
geqrf_fn sgeqrf_, dgeqrf_;
larft_fn slarft_, dlarft_;
potrf_fn spotrf_, dpotrf_;

enum { HOST_BYTES = 5000 };

typedef struct problem {
    enum { GEQRF, LARFT, POTRF } routine;
    tq_matrix a, tau, t;
    int *info;
    void *work, *host_work;
} problem;

static size_t device_bytes(int64_t cols) {
    return (size_t)cols * 64 * sizeof(double);
}

/* The unused triangle of T is left as NaN, and V must be explicit. */
static void check_larft(const problem *p) {
    for (int64_t j = 0; j < p->a.cols; j++)
        for (int64_t i = 0; i < p->a.cols; i++)
            if (i > j)
                tq_set(p->t, i, j, NAN);
            else
                REQUIRE(tq_get(p->a, i, j) == (i == j));
}

static void run(void *arguments) {
    const problem *p = arguments;
    bool single = p->a.type == TQ_FLOAT32;
    int m = (int)p->a.rows, n = (int)p->a.cols, lda = (int)p->a.col_step, ldt = (int)p->t.col_step;
    memset(p->work, 0xff, device_bytes(n));
    memset(p->host_work, 0xff, HOST_BYTES);
    if (p->routine == GEQRF) {
        (single ? sgeqrf_ : dgeqrf_)(&m, &n, p->a.data, &lda, p->tau.data, p->work, &(int){64 * n},
                                     p->info);
    } else if (p->routine == LARFT) {
        check_larft(p);
        if (standin_setting("STANDIN_BAD_TAU", 0) && tq_load(p->tau.data, p->a.type, 0) == 0)
            tq_store_value(p->tau.data, p->a.type, 0, NAN);
        (single ? slarft_ : dlarft_)("F", "C", &m, &n, p->a.data, &lda, p->tau.data, p->t.data,
                                     &ldt, 1, 1);
    } else {
        (single ? spotrf_ : dpotrf_)("U", &n, p->a.data, &lda, p->info, 1);
    }
}

static cusolverStatus_t ask(int64_t cols, size_t *on_device, size_t *on_host) {
    *on_device = device_bytes(cols);
    *on_host = HOST_BYTES;
    return CUSOLVER_STATUS_SUCCESS;
}

static cusolverStatus_t queue(cusolverDnHandle_t h, problem p, void *device, size_t on_device,
                              void *host, size_t on_host) {
    REQUIRE(on_device >= device_bytes(p.a.cols) && on_host >= HOST_BYTES &&
            !standin_is_device(host));
    p.work = standin_real(device, (int64_t)on_device);
    p.host_work = host;
    return (cusolverStatus_t)defer_on(h, run, &p, sizeof p);
}

#pragma GCC diagnostic ignored "-Wunused-parameter" // a query takes all of its routine's arguments

cusolverStatus_t cusolverDnXgeqrf_bufferSize(cusolverDnHandle_t h, cusolverDnParams_t params,
                                             int64_t m, int64_t n, cudaDataType type, const void *a,
                                             int64_t lda, cudaDataType tau_type, const void *tau,
                                             cudaDataType compute, size_t *on_device,
                                             size_t *on_host) {
    return ask(n, on_device, on_host);
}

cusolverStatus_t cusolverDnXgeqrf(cusolverDnHandle_t h, cusolverDnParams_t params, int64_t m,
                                  int64_t n, cudaDataType type, void *a, int64_t lda,
                                  cudaDataType tau_type, void *tau, cudaDataType compute,
                                  void *device, size_t on_device, void *host, size_t on_host,
                                  int *info) {
    REQUIRE(params && tau_type == type && compute == type && m >= n);
    problem p = {GEQRF, device_matrix(a, type_of(type), m, n, lda),
                 device_matrix(tau, type_of(type), n, 1, n),
                 .info = standin_real(info, sizeof *info)};
    return queue(h, p, device, on_device, host, on_host);
}

cusolverStatus_t
cusolverDnXlarft_bufferSize(cusolverDnHandle_t h, cusolverDnParams_t params,
                            cusolverDirectMode_t direction, cusolverStorevMode_t storage, int64_t n,
                            int64_t k, cudaDataType type, const void *v, int64_t ldv,
                            cudaDataType tau_type, const void *tau, cudaDataType t_type, void *t,
                            int64_t ldt, cudaDataType compute, size_t *on_device, size_t *on_host) {
    return ask(k, on_device, on_host);
}

cusolverStatus_t cusolverDnXlarft(cusolverDnHandle_t h, cusolverDnParams_t params,
                                  cusolverDirectMode_t direction, cusolverStorevMode_t storage,
                                  int64_t n, int64_t k, cudaDataType type, const void *v,
                                  int64_t ldv, cudaDataType tau_type, const void *tau,
                                  cudaDataType t_type, void *t, int64_t ldt, cudaDataType compute,
                                  void *device, size_t on_device, void *host, size_t on_host) {
    REQUIRE(direction == CUBLAS_DIRECT_FORWARD && storage == CUBLAS_STOREV_COLUMNWISE && n >= k);
    REQUIRE(params && tau_type == type && t_type == type && compute == type);
    problem p = {LARFT, device_matrix(v, type_of(type), n, k, ldv),
                 device_matrix(tau, type_of(type), k, 1, k),
                 .t = device_matrix(t, type_of(type), k, k, ldt)};
    return queue(h, p, device, on_device, host, on_host);
}

cusolverStatus_t cusolverDnXpotrf_bufferSize(cusolverDnHandle_t h, cusolverDnParams_t params,
                                             cublasFillMode_t fill, int64_t n, cudaDataType type,
                                             const void *a, int64_t lda, cudaDataType compute,
                                             size_t *on_device, size_t *on_host) {
    return ask(n, on_device, on_host);
}

cusolverStatus_t cusolverDnXpotrf(cusolverDnHandle_t h, cusolverDnParams_t params,
                                  cublasFillMode_t fill, int64_t n, cudaDataType type, void *a,
                                  int64_t lda, cudaDataType compute, void *device, size_t on_device,
                                  void *host, size_t on_host, int *info) {
    REQUIRE(params && fill == CUBLAS_FILL_MODE_UPPER && compute == type);
    problem p = {POTRF, device_matrix(a, type_of(type), n, n, lda),
                 .info = standin_real(info, sizeof *info)};
    return queue(h, p, device, on_device, host, on_host);
}

cusolverStatus_t cusolverDnCreate(cusolverDnHandle_t *h) {
    *h = new_handle();
    return CUSOLVER_STATUS_SUCCESS;
}

cusolverStatus_t cusolverDnSetStream(cusolverDnHandle_t h, cudaStream_t stream) {
    ((handle *)h)->stream = stream;
    return CUSOLVER_STATUS_SUCCESS;
}

cusolverStatus_t cusolverDnDestroy(cusolverDnHandle_t h) {
    free(h);
    return CUSOLVER_STATUS_SUCCESS;
}

cusolverStatus_t cusolverDnCreateParams(cusolverDnParams_t *params) {
    *params = new_handle();
    return CUSOLVER_STATUS_SUCCESS;
}

cusolverStatus_t cusolverDnDestroyParams(cusolverDnParams_t params) {
    free(params);
    return CUSOLVER_STATUS_SUCCESS;
}
