/* The centre about which the centroids of parallel views swing. */
#ifndef TQ_IMAGING_CENTROIDS_H
#define TQ_IMAGING_CENTROIDS_H

#include "imaging/center_estimate.h"

/* It `is_exact` if every view ends in air at zero. */
tq_center tq_fit_centroids(const tq_geometry *g, const tq_stack *s, bool *is_exact);

#endif
