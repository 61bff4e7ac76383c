/* What the images of the even and the odd views say of their mean. They are given as that mean and
 * as half their difference, which has the same noise and nothing of the object. */
#ifndef TQ_IMAGING_RING_CORRELATION_H
#define TQ_IMAGING_RING_CORRELATION_H

#include "base/matrix.h"

enum { TQ_RINGS = 32 }; /* of equal width, up to half a cycle for each pixel */

/* Sums over any number of slices. */
typedef struct tq_halves_sums {
    double power[2][TQ_RINGS]; /* of the mean and the difference */
    double noise, pixels;      /* the difference's squares in the object, and how many */
} tq_halves_sums;

/* `images` holds the two, of `size` pixels a side. */
tq_status tq_add_halves(tq_call *call, const float *images, int64_t size, tq_halves_sums *sums);

/* Fourier ring correlation (Saxton and Baumeister 1982). */
double tq_ring_correlation(const tq_halves_sums *sums, int ring);

/* The half period in pixels at which that falls to 1/7, and 1 if it never does. */
double tq_resolution_of(const tq_halves_sums *sums);

#endif
