/* A centre of rotation, and how sure it is. */
#ifndef TQ_IMAGING_CENTER_ESTIMATE_H
#define TQ_IMAGING_CENTER_ESTIMATE_H

#include "imaging/stack.h"
#include "matgen/geometry.h"

#include <math.h>

#define TQ_POOR_CONFIDENCE 0.5

typedef struct tq_center {
    double index;      /* NaN if the data cannot tell */
    double confidence; /* from 0 to 1 */
    double mismatch; /* of opposite rays there, over their variance; 0 if they were not compared */
} tq_center;

static inline tq_center tq_unknown_center(void) {
    return (tq_center){NAN, 0, 0};
}

/* The error of a centre, in detectors, that begins to blur an image. The confidence halves there.
 */
static inline double tq_visible_shift(int64_t detectors) {
    return detectors > 1000 ? (double)detectors / 2000 : 0.5;
}

static inline double tq_confidence_for(double error, int64_t detectors) {
    return 1 / (1 + pow(error / tq_visible_shift(detectors), 2));
}

#endif
