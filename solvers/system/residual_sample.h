/* Estimates |Ax - b| / |b| from a few rays, for a method that never projects its image. */
#ifndef TQ_SOLVERS_SYSTEM_RESIDUAL_SAMPLE_H
#define TQ_SOLVERS_SYSTEM_RESIDUAL_SAMPLE_H

#include "matgen/geometry.h"

enum { TQ_SAMPLED_RAYS = 2048 };

/* Keeps their values, so that the image may take the sinogram's place. */
void tq_sample_rays(const tq_geometry *geometry, const float *sinogram, float *sample);

/* In bytes. */
int64_t tq_residual_sample_work(const tq_geometry *geometry);

double tq_sampled_residual(const tq_geometry *geometry, const float *sample, const float *image,
                           void *work);

#endif
