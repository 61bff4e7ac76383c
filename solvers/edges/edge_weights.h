/* What sinograms say about how hard to smooth. Rays that are NaN do not count. */
#ifndef TQ_SOLVERS_EDGES_EDGE_WEIGHTS_H
#define TQ_SOLVERS_EDGES_EDGE_WEIGHTS_H

#include "matgen/geometry.h"

/* Of a ray with this line integral, over that of one through air. Counts would give exp(p); this is
 * the same for a small p, and rises more slowly, as scatter and hardening make real ones do. */
static inline float tq_ray_variance(float integral) {
    float root = 1 + 0.25F * (integral > 0 ? integral : 0);
    return root * root * root * root;
}

/* The most that a ray's variance may be over the mean. The iteration slows with it. */
#define TQ_MOST_VARIANCE 2.5F

typedef struct tq_sinogram_levels {
    double noise;  /* its deviation, with the detail that is too fine for the detector */
    double signal; /* the root mean square of the values */
    double detail; /* half the mean square of the changes over a short distance, less the noise's */
    double variance; /* the mean of tq_ray_variance() */
} tq_sinogram_levels;

tq_sinogram_levels tq_measure_levels(const tq_geometry *geometry, const float *sinogram);

/* For images in attenuation per pixel, and data divided by `unit`. */
typedef struct tq_edge_weights {
    double unit;
    double in_plane, across_slices; /* of the variation */
    double rounding;                /* Huber's threshold */
    double mu;                      /* of ADMM: it sets the pace, and not the result */
    double mean_variance;           /* if the rays are weighed by their counts; else 0 */
} tq_edge_weights;

/* `own_noise` is the share of the noise's variance that a slice does not have in common with its
 * neighbours; negative for a slice that stands alone. `beta` multiplies the weights. */
tq_edge_weights tq_edge_weights_for(const tq_geometry *geometry, tq_sinogram_levels levels,
                                    double own_noise, double beta, bool are_counts);

#endif
