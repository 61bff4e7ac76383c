/* The ways in which the flats differ from their mean: their principal components. A view's own flat
 * field is the mean plus some of each (Van Nieuwenhove et al., Optics Express 23, 2015). */
#ifndef TQ_CALIBRATION_FLAT_PATTERNS_H
#define TQ_CALIBRATION_FLAT_PATTERNS_H

#include "base/matrix.h"

/* `flats` is [flat][pixel], relative to their mean, and each has the mean 0. Fills up to `most`
 * patterns as [pattern][flat]: weights of the length 1 for the flats. Returns how many stand out
 * from the noise. */
int tq_find_flat_patterns(tq_call *call, const float *flats, int64_t count, int64_t pixels,
                          int most, double *patterns);

#endif
