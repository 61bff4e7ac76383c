/* The CPU back end, on CBLAS and LAPACK. */
#ifndef TQ_TASKS_CPU_CPU_H
#define TQ_TASKS_CPU_CPU_H

#include "tasks/backend.h"

const tq_backend *tq_cpu_backend(void);

/* Sets the BLAS's own thread count and returns the one before. Workers want 1. */
int tq_cpu_blas_threads(int threads);

/* A BLAS that is built on OpenMP has a setting for each thread, which that one does not reach. */
void tq_cpu_keep_blas_on_thread(void);

/* The bytes of packing buffer that the BLAS touches on one thread, for tiles this wide. */
int64_t tq_cpu_blas_buffer(int64_t width);

/* The largest eigenvalue of a symmetric tridiagonal matrix, which is destroyed. */
double tq_cpu_largest_eigenvalue(int order, double *diagonal, double *beside);

#endif
