/* The level of the air beside the object, which is zero if the beam matches the flats. */
#ifndef TQ_IMAGING_AIR_H
#define TQ_IMAGING_AIR_H

#include "imaging/stack.h"

/* Fills a level for each view, and sets the share of the views that show air. The others' levels
 * are interpolated. `noise` is that of one value in air. */
tq_status tq_find_air(tq_call *call, const tq_stack *sample, double noise, double *level,
                      double *share);

/* The detectors at each end of a row that stand for its air. */
static inline int64_t tq_end_width(int64_t detectors) {
    return tq_clamp(detectors / 48, 1, 16);
}

/* An end of a slice, over all its views. */
typedef struct tq_slice_end {
    double level, rise; /* medians; the rise is to the next band inwards */
    double scatter;     /* the distance between the level's quartiles */
} tq_slice_end;

tq_slice_end tq_measure_end(const tq_stack *slice, int64_t margin, bool right);

/* Whether it is near zero, level, and the same in most views. */
bool tq_is_air(tq_slice_end e, double limit, double scatter);

#define TQ_UNLIT 0.05 /* of the beam */

/* The unlit values at one end of `light`, which is walked in steps of 1 or -1. An edge's half
 * shadow goes with them. */
int64_t tq_unlit_margin(const double *light, int64_t step, int64_t count, double beam,
                        bool must_be_sharp);

/* The highest band of that width in a view, as a mean of the views. */
double tq_mean_peak(const tq_stack *sample);

#endif
