/* From detector counts to clean line integrals. A sinogram is [view][detector]. */
#ifndef TQ_IMAGING_CORRECT_H
#define TQ_IMAGING_CORRECT_H

#include "base/call.h"

/* One row of counts becomes -log((count - dark) / (flat - dark)), or NaN where that is undefined.
 * Without a flat, the air at the row's ends stands in for it. */
void tq_take_log(double *row, const double *flat, const double *dark, int64_t detectors,
                 tq_type precision);

/* Adds to each detector's count how often its value changes from one view to the next. `before` is
 * the view ahead of these, or NULL. Stops and returns false once every detector has changed. */
bool tq_count_changes(const double *counts, const double *before, int64_t views, int64_t detectors,
                      int32_t *changes);

/* Marks short runs of detectors that never change, while both neighbours do. Returns whether there
 * are any. */
bool tq_find_stuck(const int32_t *changes, int64_t views, int64_t detectors, bool *stuck);

/* Averages every `bin` neighbours into `binned`, which may be `row`. Those left over are dropped.
 */
void tq_bin_row(const double *row, int64_t detectors, int64_t bin, double *binned);

/* shifted[k] = row(k + shift) by Lanczos interpolation, with the row's ends repeated outwards. */
void tq_shift_row(const double *row, int64_t detectors, double shift, int64_t kept,
                  double *shifted);

#endif
