/* What sinograms say about how hard to smooth. Rays that are NaN do not count. */
#ifndef TQ_SOLVERS_EDGES_EDGE_WEIGHTS_H
#define TQ_SOLVERS_EDGES_EDGE_WEIGHTS_H

#include "matgen/geometry.h"

typedef struct tq_sinogram_levels {
    double noise;  /* its deviation, with the detail that is too fine for the detector */
    double signal; /* the root mean square of the values */
    double detail; /* half the mean square of the changes over a short distance, less the noise's */
} tq_sinogram_levels;

tq_sinogram_levels tq_measure_levels(const tq_geometry *geometry, const float *sinogram);

/* For images in attenuation per pixel, and data divided by `unit`. */
typedef struct tq_edge_weights {
    double unit;
    double in_plane, across_slices; /* of the variation */
    double rounding;                /* Huber's threshold */
    double mu;                      /* of ADMM: it sets the pace, and not the result */
} tq_edge_weights;

/* `own_noise` is the share of the noise's variance that a slice does not have in common with its
 * neighbours; negative for a slice that stands alone. `beta` multiplies the weights. */
tq_edge_weights tq_edge_weights_for(const tq_geometry *geometry, tq_sinogram_levels levels,
                                    double own_noise, double beta);

#endif
