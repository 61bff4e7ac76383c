/* Resamples a sinogram onto the model's rays: a whole turn of even views, with bins that lie evenly
 * about the axis. This is what frees a factor from the centre and the exact angles. */
#ifndef TQ_SOLVERS_HARMONIC_EVEN_SINOGRAM_H
#define TQ_SOLVERS_HARMONIC_EVEN_SINOGRAM_H

#include "solvers/harmonic/polar_model.h"

typedef struct tq_resampler tq_resampler;

/* On failure too, it must be freed. The geometry must outlive it. */
tq_status tq_resampler_create(tq_call *call, const tq_geometry *geometry, const tq_even_turn *turn,
                              const tq_polar_model *model, tq_resampler **resampler);
void tq_resampler_free(tq_resampler *resampler);

/* The floats from one view of the result to the next: whole cache lines, and no power of two. */
static inline int64_t tq_even_step(const tq_polar_model *model) {
    return (tq_ceil_div(tq_block_rows(model), 16) | 1) * 16;
}

int64_t tq_resampler_floats(const tq_polar_model *model, const tq_geometry *geometry);

/* Fills even[view][row]. Returns the squared scatter of opposite views that it has averaged. */
double tq_resample(const tq_resampler *resampler, const float *sinogram, float *even, float *work);

#endif
