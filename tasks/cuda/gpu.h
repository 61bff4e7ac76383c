/* What the files of tomoqr-cuda.so share. */
#ifndef TQ_TASKS_CUDA_GPU_H
#define TQ_TASKS_CUDA_GPU_H

#include "runtime/driver.h"
#include "tasks/backend.h"
#include "tasks/cuda/kernels.h"

#include <cublas_v2.h>
#include <cusolverDn.h>
#include <cusparse.h>

typedef struct tq_buffer {
    char *data;
    int64_t bytes;
} tq_buffer;

struct tq_gpu {
    tq_gpu_config config;
    int64_t held;
    cudaStream_t stream[TQ_QUEUES];
    cudaEvent_t event[TQ_QUEUES][TQ_MARKS];
    cublasHandle_t blas;
    cusolverDnHandle_t solver;
    cusolverDnParams_t params;
    cusparseHandle_t sparse;

    /* The compute queue runs in order, so one of each serves all kernels. */
    tq_buffer own, library, library_on_host;
    int *info;
};

/* Makes the device this thread's. False if the call has failed, and kernels should do nothing. */
bool tq_gpu_enter(tq_gpu *gpu);

/* These fail the call unless `code` is the library's success, and return whether it is. */
bool tq_runtime_ok(tq_gpu *gpu, cudaError_t code, const char *action);
bool tq_library_ok(tq_gpu *gpu, unsigned code, const char *function);

/* Makes one of the buffers large enough. NULL after a failure. */
char *tq_gpu_reserve(tq_gpu *gpu, tq_buffer *buffer, int64_t bytes);

/* Queues one of our own kernels on `count` elements. */
void tq_gpu_launch(tq_gpu *gpu, int64_t count, tq_launch launch);

static inline cudaDataType tq_cuda_type(tq_matrix a) {
    return a.type == TQ_FLOAT32 ? CUDA_R_32F : CUDA_R_64F;
}

/* The entries of tq_backend: in householder.c, blas.c and iterative.c. */
void tq_cuda_geqrt(tq_matrix a, tq_matrix t, void *work);
void tq_cuda_gemqrt(bool transpose, tq_matrix v, tq_matrix t, tq_matrix c, void *work);
void tq_cuda_tpqrt(tq_matrix r, tq_matrix a, tq_matrix t, void *work);
void tq_cuda_tpmqrt(bool transpose, tq_matrix v, tq_matrix t, tq_matrix top, tq_matrix c,
                    void *work);
void tq_cuda_gemm(double alpha, tq_matrix a, tq_matrix b, tq_matrix c, void *work);
void tq_cuda_syrk(double alpha, tq_matrix a, tq_matrix c, void *work);
void tq_cuda_trsm(bool transpose, tq_matrix r, tq_matrix b, void *work);
void tq_cuda_potrf(tq_matrix a, void *work);
void tq_cuda_band_product(const tq_band *b, tq_matrix x, tq_matrix y, void *work);
void tq_cuda_map(const tq_map *map, void *work);
double tq_cuda_norm(const double *v, int64_t count, void *work);
double tq_cuda_sum(const double *v, int64_t count, void *work);
void tq_cuda_spmm(bool transpose, const tq_compressed_rows *s, tq_matrix x, tq_matrix y,
                  void *work);
void tq_cuda_gather(const tq_gathering *gathering, void *work);
void tq_cuda_rule(const tq_ruling *ruling, void *work);

#endif
