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

/* Any number of threads can use the gridder at once, each with `work` of this many values, and idle
 * workers help them. That needs a phase with the workspace above. */
int64_t tq_gridding_floats(const tq_gridding *gridding);

/* Fills an image of either precision, with zeros outside the support. The image may take the place
 * of the views. */
void tq_grid(const tq_gridder *gridder, tq_view_filler views, tq_matrix image, float *work);

/* The same for views as [view][bin]; and its exact transpose, which projects an image. */
void tq_grid_views(const tq_gridder *gridder, const float *views, float *image, float *work);
void tq_sample_views(const tq_gridder *gridder, const float *image, float *views, float *work);

#endif
