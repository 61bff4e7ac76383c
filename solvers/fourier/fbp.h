/* Filtered back-projection for parallel and fan beams, over any arc. */
#ifndef TQ_SOLVERS_FOURIER_FBP_H
#define TQ_SOLVERS_FOURIER_FBP_H

#include "matgen/geometry.h"
#include "runtime/runtime.h"

typedef struct tq_fbp tq_fbp;

tq_status tq_fbp_create(tq_runtime *runtime, const tq_geometry *geometry, tq_filter filter,
                        int64_t slices, tq_fbp **fbp);
void tq_fbp_free(tq_fbp *fbp);

/* The most slices that one call takes. The budget has room for their sinograms, and twice for their
 * images. */
int tq_fbp_batch(const tq_fbp *fbp);

/* Returns once it has finished with the sinograms. The images are ready after tq_wait(). */
tq_status tq_fbp_start(tq_fbp *fbp, int count, const double *sinograms, double *images);

/* The window on the ramp, at a fraction of the highest frequency. */
double tq_filter_gain(tq_filter filter, double of_nyquist);

/* Fills the frequencies up to length / 2, in an array of length + 2 values. On a curved detector,
 * bins are `radians` apart; else that is 0. */
void tq_ramp_spectrum(int64_t length, double radians, double *spectrum);

#endif
