/* Whether any image at all can explain a sinogram, judged on a small copy of it. */
#ifndef TQ_IMAGING_CONSISTENCY_H
#define TQ_IMAGING_CONSISTENCY_H

#include "imaging/stack.h"
#include "matgen/geometry.h"

/* All relative to the copy's norm. */
typedef struct tq_consistency {
    double unexplained; /* by its least-squares image */
    double noise;       /* what is left in it of noise with the deviation 1 */
    double roughness;   /* as tq_roughness() gives it */
} tq_consistency;

tq_status tq_measure_consistency(tq_call *call, const tq_geometry *geometry, const tq_stack *slice,
                                 tq_consistency *result);

#endif
