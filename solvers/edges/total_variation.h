/* Denoising by total variation in Huber's form, with Chambolle's (2004) dual steps:
 *
 *     x minimises |x - v|^2 / 2 + weight * the sum of H(|gradient of x|)
 *
 * H(t) is t^2 / (2 rounding) up to `rounding`, and t - rounding / 2 beyond. The dual variable is a
 * flow between neighbouring pixels, and x is v plus what flows in. */
#ifndef TQ_SOLVERS_EDGES_TOTAL_VARIATION_H
#define TQ_SOLVERS_EDGES_TOTAL_VARIATION_H

#include "matgen/geometry.h"
#include "runtime/runtime.h"

enum { TQ_DENOISING_STEPS = 8 };

typedef struct tq_variation {
    float weight, rounding;
    float least; /* value of x: 0, or minus infinity */
} tq_variation;

/* Bands of rows are denoised at once. More of them cost more, and give the same bits. */
typedef struct tq_denoising {
    tq_runtime *runtime;
    const tq_geometry *geometry;
    int64_t bands;
} tq_denoising;

/* As many as `workers` can use. */
tq_denoising tq_denoising_for(tq_runtime *runtime, const tq_geometry *geometry, int64_t workers);

/* The values of `work`, and those at the start of each worker's workspace. */
int64_t tq_denoising_floats(tq_denoising denoising);
int64_t tq_denoising_workspace_floats(tq_denoising denoising);

/* Replaces v by x, which is zero outside the support. `flows` holds two images, and starts from
 * where the last call left it. */
void tq_denoise(tq_denoising denoising, tq_variation variation, float *image, float *flows,
                float *work);

/* One dual step for the flow from a slice's pixels to those of the slice before it. */
void tq_update_slice_flow(int64_t pixels, tq_variation variation, float relax, const float *before,
                          const float *after, float *flow);

#endif
