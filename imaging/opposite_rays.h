/* The centre that makes opposite rays agree. */
#ifndef TQ_IMAGING_OPPOSITE_RAYS_H
#define TQ_IMAGING_OPPOSITE_RAYS_H

#include "imaging/center_estimate.h"

/* `smoothing` is the number of detectors over which the sample has been blurred, or 1. */
tq_center tq_match_opposite_rays(tq_call *call, const tq_geometry *g, const tq_stack *s,
                                 int64_t smoothing);

#endif
