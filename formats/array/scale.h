/* The true size of the lengths in an image's geometry. Its values are attenuation per one of them.
 */
#ifndef TQ_FORMATS_ARRAY_SCALE_H
#define TQ_FORMATS_ARRAY_SCALE_H

#include "base/call.h"

typedef struct tq_scale {
    tq_unit unit;      /* in which outputs record lengths, if it is known */
    double length;     /* of one of the geometry's units, in that unit; 0 counts as 1 */
    bool in_pixels;    /* there is no unit, since the geometry counts in detector pixels */
    double row_height; /* of the detector, at the axis and in the geometry's units */
} tq_scale;

/* Of one unit; a millimetre if none is stated. */
double tq_millimetres(tq_unit unit);

/* One of the geometry's lengths, as an output records it. */
static inline double tq_true_length(tq_scale scale, double length) {
    return scale.length > 0 ? scale.length * length : length;
}

/* Such as "mm" or "pixel"; and for the values "1/mm" or "1/(0.0065 mm)". */
const char *tq_length_unit_name(tq_scale scale);
tq_label tq_value_unit_name(tq_scale scale);

#endif
