/* The steady error of each pixel, such as the noise of the flats leaves. */
#ifndef TQ_IMAGING_STRIPES_GAINS_H
#define TQ_IMAGING_STRIPES_GAINS_H

#include "imaging/stack.h"

int64_t tq_gain_work(int64_t detectors);

/* From the means of blocks of views, which have so many `views` in all. `noise` is each detector's
 * variance in one view. Outliers are pixels that are far worse than the rest. */
void tq_find_gains(const tq_stack *blocks, const double *noise, double views, double center,
                   bool finds_outliers, double *work, double *error);

#endif
