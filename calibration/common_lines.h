/* The lean of the axis, from the planes that two parallel views share. */
#ifndef TQ_CALIBRATION_COMMON_LINES_H
#define TQ_CALIBRATION_COMMON_LINES_H

#include "calibration/trial.h"

typedef struct tq_lean {
    double degrees;
    double left; /* of the mismatch that the views have without a lean */
} tq_lean;

/* The object must be whole from side to side. It may be taller than the pilot. */
tq_lean tq_find_lean(const tq_subject *subject);

#endif
