/* Finds where the axis of rotation projects on the detector. */
#ifndef TQ_IMAGING_CENTER_H
#define TQ_IMAGING_CENTER_H

#include "imaging/stack.h"
#include "matgen/geometry.h"

#define TQ_POOR_CONFIDENCE 0.5

typedef struct tq_center {
    double index;      /* NaN if the data cannot tell */
    double confidence; /* from 0 to 1. It halves at the error that begins to blur an image. */
} tq_center;

/* From a few sinograms of one scan. The geometry's own centre is not used. */
tq_center tq_find_center(tq_call *call, const tq_geometry *geometry, const tq_stack *sample);

/* The error of a centre, in detectors, that begins to blur an image. */
static inline double tq_visible_shift(int64_t detectors) {
    return detectors > 1000 ? (double)detectors / 2000 : 0.5;
}

#endif
