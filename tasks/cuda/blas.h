/* cuBLAS and cuSOLVER on views. Only these leaves know the precision. */
#ifndef TQ_TASKS_CUDA_BLAS_H
#define TQ_TASKS_CUDA_BLAS_H

#include "tasks/cuda/gpu.h"

/* C = alpha A B + beta C */
void tq_cublas_gemm(tq_gpu *gpu, double alpha, tq_view a, tq_view b, double beta, tq_view c);

/* B = R B or R'B; and B -= A. */
void tq_cublas_trmm(tq_gpu *gpu, bool transpose, tq_view r, tq_view b);
void tq_cublas_subtract(tq_gpu *gpu, tq_view a, tq_view b);

/* LAPACK's geqrf; and its larft, for a V whose ones and zeros are explicit. Only the upper triangle
 * of T is defined. */
void tq_cusolver_geqrf(tq_gpu *gpu, tq_view a, tq_view tau);
void tq_cusolver_larft(tq_gpu *gpu, tq_view v, tq_view tau, tq_view t);

void tq_gpu_reshape(tq_gpu *gpu, tq_shape shape, tq_view from, tq_view to);

#endif
