/* cuBLAS and cuSOLVER on matrices. Only these leaves know the precision. */
#ifndef TQ_TASKS_CUDA_BLAS_H
#define TQ_TASKS_CUDA_BLAS_H

#include "tasks/cuda/gpu.h"

/* C = alpha A B + beta C */
void tq_cublas_gemm(tq_gpu *gpu, double alpha, tq_matrix a, tq_matrix b, double beta, tq_matrix c);

/* B = R B or R'B; and B -= A. */
void tq_cublas_trmm(tq_gpu *gpu, bool transpose, tq_matrix r, tq_matrix b);
void tq_cublas_subtract(tq_gpu *gpu, tq_matrix a, tq_matrix b);

/* LAPACK's geqrf; and its larft, for a V whose ones and zeros are explicit. Only the upper triangle
 * of T is defined. */
void tq_cusolver_geqrf(tq_gpu *gpu, tq_matrix a, tq_matrix tau);
void tq_cusolver_larft(tq_gpu *gpu, tq_matrix v, tq_matrix tau, tq_matrix t);

void tq_gpu_reshape(tq_gpu *gpu, tq_shape shape, tq_matrix from, tq_matrix to);

#endif
