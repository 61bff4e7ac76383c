/* The range of values that a picture of whole numbers shows. */
#ifndef TQ_FORMATS_ARRAY_WINDOW_H
#define TQ_FORMATS_ARRAY_WINDOW_H

#include "formats/array/writer_state.h"

#include <math.h>

typedef struct tq_window {
    double low, high;
} tq_window;

/* From the least to the greatest, without `share` of the values at each end. It reorders them. */
tq_window tq_window_of_values(double *values, int64_t count, double share);

/* One for all that has been written: the range of the writer's spec, or else one that is chosen,
 * and left there. A share above 0 is taken of a sample. */
tq_window tq_window_of_output(tq_writer *writer, double share);

/* Turns values into the writer's whole numbers, in place, and counts those that are clipped. Any
 * thread may call it. */
void tq_pack_levels(tq_writer *writer, tq_window window, double *values, int64_t count);

/* From 0 to `top`. */
static inline double tq_level_in(tq_window w, double value, double top) {
    double level = w.high > w.low ? top * (value - w.low) / (w.high - w.low) : 0;
    return floor(0.5 + (level < 0 ? 0 : level > top ? top : level));
}

#endif
