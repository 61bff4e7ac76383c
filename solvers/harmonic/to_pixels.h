/* From a slice's coefficients to its image: the splines in radius and angle at each pixel's centre.
 */
#ifndef TQ_SOLVERS_HARMONIC_TO_PIXELS_H
#define TQ_SOLVERS_HARMONIC_TO_PIXELS_H

#include "solvers/harmonic/ring_fft.h"

/* `work` has tq_ring_fft_floats() values. Pixels outside the support become zero. */
void tq_to_pixels(const tq_ring_fft *fft, const tq_geometry *geometry, const float *spectrum,
                  float *image, float *work);

#endif
