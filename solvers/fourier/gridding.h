/* Back-projects parallel views in O(N^2 log N), in single precision.
 *
 * A view, smeared along its rays, is a sum of plane waves whose frequencies lie on one line. Those
 * of all views are spread onto a fine Cartesian grid with a small kernel, and an inverse FFT sums
 * them at the pixels (Dutt and Rokhlin 1993; the kernel is that of
 * Barnett, Magland and af Klinteberg 2019). */
#ifndef TQ_SOLVERS_FOURIER_GRIDDING_H
#define TQ_SOLVERS_FOURIER_GRIDDING_H

#include "solvers/fourier/gridding_setup.h"

#include <math.h>

/* Whether it beats summing the views at each pixel. */
static inline bool tq_gridding_pays(int64_t size, int64_t views) {
    return size >= 256 && views >= 64;
}

/* The response of linear interpolation between the bins, at a frequency in cycles a bin. */
static inline double tq_linear_response(double frequency) {
    return frequency == 0 ? 1 : pow(sin(M_PI * frequency) / (M_PI * frequency), 2);
}

/* The bytes that a worker needs. */
int64_t tq_gridding_workspace(const tq_gridding *gridding);

/* It copies the response. On failure too, it must be freed. */
tq_status tq_gridder_create(const tq_gridding *gridding, tq_gridder **gridder);
void tq_gridder_free(tq_gridder *gridder);

/* These need a phase. The first returns once it has taken the views, and the workers go on. The
 * second waits for them, and fills an image of either precision, with zeros outside the support. */
tq_status tq_gridder_start(tq_gridder *gridder);
tq_status tq_gridder_finish(tq_gridder *gridder, tq_view image);

/* One worker does a whole slice, so any number of them can share the gridder. Views are
 * [view][bin]. The second is the exact transpose of the first, and so projects an image. */
int64_t tq_serial_gridding_floats(const tq_gridding *gridding);
void tq_grid_views(const tq_gridder *gridder, const float *views, float *image, float *work);
void tq_sample_views(const tq_gridder *gridder, const float *image, float *views, float *work);

#endif
