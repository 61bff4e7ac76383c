/* Stripes in a sinogram, which become rings in the image. */
#ifndef TQ_IMAGING_STRIPES_H
#define TQ_IMAGING_STRIPES_H

#include "imaging/stack.h"

/* The values that `work` holds. */
int64_t tq_stripe_work(int64_t views, int64_t detectors);

/* Removes narrow, wide, partial and dead stripes from one slice. */
void tq_remove_stripes(const tq_stack *slice, double *work);

/* What that would take from each detector, on average over the views. It points into `work`. */
const double *tq_measure_stripes(const tq_stack *slice, double *work);

/* Removes only the stripes that are one or two detectors wide, and in most views. */
void tq_remove_narrow_stripes(const tq_stack *slice, double *work);

#endif
