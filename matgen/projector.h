/* One row of the system matrix: the pixels that a ray meets, and their weights as lengths. */
#ifndef TQ_MATGEN_PROJECTOR_H
#define TQ_MATGEN_PROJECTOR_H

#include "matgen/geometry.h"

/* No ray has more weights than this. */
int64_t tq_most_weights(const tq_geometry *geometry);

/* Traces ray number view * detectors + bin, and returns the number of weights. */
int64_t tq_trace_ray(const tq_geometry *geometry, int64_t ray, int32_t *pixel, double *weight);

#endif
