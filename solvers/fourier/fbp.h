/* Filtered back-projection for parallel and fan beams, over any arc. */
#ifndef TQ_SOLVERS_FOURIER_FBP_H
#define TQ_SOLVERS_FOURIER_FBP_H

#include "matgen/geometry.h"
#include "runtime/runtime.h"
#include "solvers/harmonic/sharpness.h"

/* What multiplies the ramp: a named filter; or, if it has a weight, the response of least squares.
 */
typedef struct tq_ramp_window {
    tq_filter filter;
    tq_response matched;
} tq_ramp_window;

typedef struct tq_fbp tq_fbp;

tq_status tq_fbp_create(tq_runtime *runtime, const tq_geometry *geometry, tq_ramp_window window,
                        int64_t slices, tq_fbp **fbp);
void tq_fbp_free(tq_fbp *fbp);

/* The most slices that one call takes. The budget has room for their sinograms, and twice for their
 * images. */
int tq_fbp_batch(const tq_fbp *fbp);

/* Returns once it has finished with the sinograms. The images are ready after tq_wait(). */
tq_status tq_fbp_start(tq_fbp *fbp, int count, const double *sinograms, double *images);

/* At a fraction of the highest frequency, for views that are then interpolated linearly. */
double tq_window_gain(const tq_ramp_window *window, double of_nyquist);

/* Fills the frequencies up to length / 2, in an array of length + 2 values. On a curved detector,
 * bins are `radians` apart; else that is 0. */
void tq_ramp_spectrum(int64_t length, double radians, double *spectrum);

#endif
