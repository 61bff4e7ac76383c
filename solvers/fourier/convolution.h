/* Convolves square images by zero-padded real FFTs, in single precision, on the workers. */
#ifndef TQ_SOLVERS_FOURIER_CONVOLUTION_H
#define TQ_SOLVERS_FOURIER_CONVOLUTION_H

#include "matgen/geometry.h"
#include "runtime/runtime.h"

typedef struct tq_convolver tq_convolver;

/* The side of the padded grid: at least 2 size - 1, so that nothing wraps around. */
int64_t tq_padded_side(int64_t size);

/* The bytes of a worker's workspace, and those that each image of a batch takes. */
int64_t tq_convolver_workspace(int64_t size);
int64_t tq_convolver_bytes(int64_t size);

/* Results are zero outside the geometry's support. */
tq_status tq_convolver_create(tq_runtime *runtime, const tq_geometry *geometry, int batch,
                              tq_convolver **convolver);
void tq_convolver_free(tq_convolver *convolver);

/* Kernels and spectra have side * (side + 2) values. A kernel holds offset (i, j) at this index. */
static inline int64_t tq_kernel_index(int64_t side, int64_t i, int64_t j) {
    return (i < 0 ? i + side : i) * (side + 2) + (j < 0 ? j + side : j);
}

/* The spectrum of a kernel with h(-i, -j) = h(i, j), which is real: side * (side / 2 + 1) values.
 * Destroys the kernel. */
void tq_spectrum_of(int64_t side, float *kernel, float *spectrum);

/* y = kernel * x for each of `count` images that is not skipped; `skip` may be NULL. */
tq_status tq_convolve(tq_convolver *convolver, const float *spectrum, int count, const bool *skip,
                      const double *x, double *y);

#endif
