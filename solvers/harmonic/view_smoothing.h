/* Makes a factor of one lambda give the image of a larger one, by filtering each view along the
 * detector with the ratio of their responses. It is for the gradient penalty. */
#ifndef TQ_SOLVERS_HARMONIC_VIEW_SMOOTHING_H
#define TQ_SOLVERS_HARMONIC_VIEW_SMOOTHING_H

#include "solvers/harmonic/block_tiles.h"
#include "solvers/harmonic/sharpness.h"

typedef struct tq_view_smoothing {
    int64_t reach; /* in detectors; 0 if there is nothing to do */
    float *taps;   /* from the middle one on */
    bool keeps_slope;
} tq_view_smoothing;

tq_status tq_view_smoothing_create(tq_call *call, const tq_geometry *geometry,
                                   const tq_even_turn *turn, const tq_harmonic *factor,
                                   double lambda, tq_view_smoothing *smoothing);
void tq_view_smoothing_free(tq_call *call, tq_view_smoothing *smoothing);

int64_t tq_view_smoothing_floats(const tq_geometry *geometry);

/* In place. Returns the squared norm of what it has removed, over that of the sinogram. */
double tq_smooth_views(const tq_view_smoothing *smoothing, const tq_geometry *geometry,
                       float *sinogram, float *work);

#endif
