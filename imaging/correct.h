/* From detector counts to line integrals. */
#ifndef TQ_IMAGING_CORRECT_H
#define TQ_IMAGING_CORRECT_H

#include "base/call.h"

/* One detector row: counts become -log((count - dark) / (flat - dark)). Where that is not defined,
 * the value is interpolated from the nearest good ones. Returns the number of such values. */
int64_t tq_take_log(double *row, const double *flat, const double *dark, int64_t detectors);

/* Averages every `bin` neighbours into `binned`, which may be `row`. Those left over are dropped.
 */
void tq_bin_row(const double *row, int64_t detectors, int64_t bin, double *binned);

#endif
