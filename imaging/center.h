/* Finds where the axis of rotation projects on the detector. */
#ifndef TQ_IMAGING_CENTER_H
#define TQ_IMAGING_CENTER_H

#include "matgen/geometry.h"

/* From a few sinograms of one scan. The geometry's own centre is not used. NaN if they cannot tell.
 */
double tq_find_center(tq_call *call, const tq_geometry *geometry, const double *sinograms,
                      int64_t count);

#endif
