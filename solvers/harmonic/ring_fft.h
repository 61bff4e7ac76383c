/* From coefficients to the values of a belt of rings around the circle, as spline coefficients in
 * the angle. They are kept for one eighth of the circle, with the eight turned and mirrored copies
 * of each angle side by side, so that one pixel's weights serve eight. */
#ifndef TQ_SOLVERS_HARMONIC_RING_FFT_H
#define TQ_SOLVERS_HARMONIC_RING_FFT_H

#include "base/math/lanes.h"
#include "solvers/fourier/fft_plans.h"
#include "solvers/harmonic/spectrum.h"

enum { TQ_BELT_RINGS = 32, TQ_BELT_KNOTS = TQ_BELT_RINGS - 3 };

/* The pixels between TQ_BELT_KNOTS knots, from the one at radius first_knot + 1/2. They need the
 * rings from first_knot - 1 on. */
typedef struct tq_belt {
    int64_t first_knot;
    int64_t top, angles; /* its highest order, and the length of its transforms */
    fftwf_plan plan;
    float *gain; /* of each order: real parts, imaginary parts, and its place's sign */
} tq_belt;

/* Where order m lies in a plane, less its first ring. `sign` conjugates what stands for -m. */
typedef struct tq_order_place {
    int64_t offset, first_ring;
    float sign;
} tq_order_place;

typedef struct tq_ring_fft {
    tq_call *call;
    const tq_polar_model *model;
    int64_t plane, belts;
    tq_belt *belt;
    tq_order_place *place;
} tq_ring_fft;

/* The result is turned by `degrees` and multiplied by `scale`. On failure too, it must be closed.
 */
tq_status tq_ring_fft_open(tq_call *call, const tq_polar_model *model,
                           const tq_spectrum_layout *layout, double degrees, double scale,
                           tq_ring_fft *fft);
void tq_ring_fft_close(tq_ring_fft *fft);

int64_t tq_ring_fft_floats(const tq_polar_model *model);

/* From one ring of the result to the next. Entry i is the angle 2 pi (i - 1) / angles. */
static inline int64_t tq_octant_step(int64_t angles) {
    return tq_round_up(angles / 8 + 4, 4) + 2;
}

/* Returns [ring][angle], inside `work`, which starts a cache line. For the point (x, y) the lanes
 * hold (x, y), (-x, y), (-x, -y), (x, -y), (y, x), (-y, x), (-y, -x) and (y, -x). */
const tq_lanes *tq_transform_belt(const tq_ring_fft *fft, const tq_belt *belt,
                                  const float *spectrum, float *work);

#endif
