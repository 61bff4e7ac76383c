/* Stripes of any width that have sharp edges: steady, partial or dead. */
#ifndef TQ_IMAGING_STRIPES_BANDS_H
#define TQ_IMAGING_STRIPES_BANDS_H

#include "imaging/stack.h"

/* Stripes are sought in the means of up to this many runs of views. */
enum { TQ_STRIPE_BLOCKS = 32 };

static inline int64_t tq_band_work(int64_t detectors) {
    return (TQ_STRIPE_BLOCKS + 7) * detectors;
}

/* Edges that are mirrored about the centre are walls, and stay. Unless it `insists`, so do bands
 * that hardly stand out. */
void tq_remove_bands(const tq_stack *blocks, double center, bool insists, double *work);

#endif
