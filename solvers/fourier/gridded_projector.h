/* A matched pair of projectors without a matrix, in O(N^2 log N). Images are in attenuation per
 * pixel, and hold no wave shorter than two pixels. A fan's rays are interpolated between those of
 * dense parallel views. */
#ifndef TQ_SOLVERS_FOURIER_GRIDDED_PROJECTOR_H
#define TQ_SOLVERS_FOURIER_GRIDDED_PROJECTOR_H

#include "solvers/fourier/gridding.h"

typedef struct tq_gridded_projector tq_gridded_projector;

/* The geometry must outlive it. On failure too, it must be freed. */
tq_status tq_gridded_projector_create(tq_runtime *runtime, const tq_geometry *geometry,
                                      tq_gridded_projector **projector);
void tq_gridded_projector_free(tq_gridded_projector *projector);

/* Any worker may call the two functions, with `work` of this many values, and idle ones help it.
 * They all use that many bytes at the start of their workspace. */
int64_t tq_gridded_projector_workspace(const tq_gridded_projector *projector);

int64_t tq_gridded_projector_floats(const tq_gridded_projector *projector);
void tq_project_image(const tq_gridded_projector *projector, const float *image, float *sinogram,
                      float *work);
void tq_back_project_sinogram(const tq_gridded_projector *projector, const float *sinogram,
                              float *image, float *work);

#endif
