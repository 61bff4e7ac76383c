/* Filtered back-projection of a few sinograms that are in memory. */
#ifndef TQ_JOBS_PROBLEM_QUICK_IMAGES_H
#define TQ_JOBS_PROBLEM_QUICK_IMAGES_H

#include "solvers/fourier/fbp.h"

tq_status tq_quick_images(tq_runtime *runtime, const tq_geometry *geometry, tq_ramp_window window,
                          int64_t count, const float *sinograms, float *images);

#endif
