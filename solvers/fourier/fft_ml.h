/* Statistical reconstruction with a shift-invariant model. The unfiltered back-projection b of an
 * image f is its convolution with a kernel h, so f solves (h + mu^2 L'L) * f = b inside the
 * support. docs/helical.md derives it. */
#ifndef TQ_SOLVERS_FOURIER_FFT_ML_H
#define TQ_SOLVERS_FOURIER_FFT_ML_H

#include "solvers/fourier/parallel_views.h"
#include "solvers/iterative/iterative_open.h"

/* The bytes that each slice of a batch takes, and those that all share. */
int64_t tq_fft_ml_bytes_each(int64_t size);
int64_t tq_fft_ml_bytes_shared(int64_t size);

/* Like tq_iteration_open(), with that convolution as the operator. Begins a phase, in which the
 * beams can back-project into it->b. On failure too, close with tq_fft_ml_close(). */
tq_status tq_fft_ml_open(tq_iteration *it, tq_parallel_views *parallel);
void tq_fft_ml_close(tq_iteration *it);

/* Adds h(i, j) = the sum over the views of weight * interp(j cos a - i sin a) to a kernel for
 * images of this size. */
void tq_add_view_kernel(const tq_parallel_views *parallel, int64_t size, float *kernel);

#endif
