/* From detector counts to clean line integrals. A sinogram is [view][detector]. */
#ifndef TQ_IMAGING_CORRECT_H
#define TQ_IMAGING_CORRECT_H

#include "base/call.h"

/* One row of counts becomes -log((count - dark) / (flat - dark)), or NaN where that is undefined.
 * Without a flat, the air at the row's ends stands in for it. */
void tq_take_log(double *row, const double *flat, const double *dark, int64_t detectors);

/* Sets to NaN short runs of detectors whose counts never change, while both neighbours' counts do.
 */
void tq_mark_stuck(double *counts, int64_t views, int64_t detectors);

/* Interpolates over the NaNs of a row, and returns their number. */
int64_t tq_bridge_gaps(double *row, int64_t detectors);

/* Averages every `bin` neighbours into `binned`, which may be `row`. Those left over are dropped.
 */
void tq_bin_row(const double *row, int64_t detectors, int64_t bin, double *binned);

/* shifted[k] = row(k + shift) by Lanczos interpolation, with the row's ends repeated outwards. */
void tq_shift_row(const double *row, int64_t detectors, double shift, int64_t kept,
                  double *shifted);

#endif
