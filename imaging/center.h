/* Finds where the axis of rotation projects on the detector. */
#ifndef TQ_IMAGING_CENTER_H
#define TQ_IMAGING_CENTER_H

#include "imaging/center_estimate.h"

/* From a few sinograms of one scan. The geometry's own centre is not used. */
tq_center tq_find_center(tq_call *call, const tq_geometry *geometry, const tq_stack *sample);

#endif
