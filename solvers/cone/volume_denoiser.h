/* Total variation of a volume in a store, with a few slices in memory at a time. */
#ifndef TQ_SOLVERS_CONE_VOLUME_DENOISER_H
#define TQ_SOLVERS_CONE_VOLUME_DENOISER_H

#include "base/float_store.h"
#include "matgen/geometry.h"

enum { TQ_DENOISER_DUALS = 3, TQ_DENOISER_IMAGES = 8 };

typedef struct tq_volume_denoiser {
    const tq_geometry *g;
    double weight;
    bool nonnegative, across_slices;
    const tq_float_store
        *dual; /* [slice][axis][pixel]; it carries over from one call to the next */
    float *images;
} tq_volume_denoiser;

/* One step of Chambolle's projection towards the x that minimises |x - noisy|^2 / 2 + weight TV(x).
 */
tq_status tq_denoise_volume(const tq_volume_denoiser *denoiser, const tq_float_store *noisy,
                            const tq_float_store *x);

#endif
