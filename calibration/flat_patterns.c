#include "calibration/flat_patterns.h"

#include "imaging/statistics.h"

#include <math.h>

enum { POWER_STEPS = 200, PROBES = 1024 };

/* White noise gives eigenvalues up to (1 + sqrt(flats / pixels))^2 times their mean (Marchenko and
 * Pastur). A scintillator's blur widens that, and so a pattern must have this much more. */
#define ABOVE_NOISE 3.0

#define FAINTEST 0.002 /* the RMS of a pattern in one flat, below which it would not show */

/* By the power method. Takes it out of the matrix, and returns its eigenvalue. */
static double take_largest(double *gram, int64_t count, double *vector, double *next) {
    double value = 0;
    for (int64_t i = 0; i < count; i++)
        vector[i] = cos((double)(i * i + 1)); /* any start that has no order of its own */
    for (int step = 0; step < POWER_STEPS; step++) {
        for (int64_t i = 0; i < count; i++)
            next[i] = tq_dot(gram + i * count, vector, count);
        value = sqrt(tq_dot(next, next, count));
        for (int64_t i = 0; i < count; i++)
            vector[i] = next[i] / (value + DBL_MIN);
    }
    for (int64_t k = 0; k < count * count; k++)
        gram[k] -= value * vector[k / count] * vector[k % count];
    return value;
}

/* Differences between neighbouring pixels hold the noise, and little of a pattern. */
static double noise_of(const float *flats, int64_t size, double *work) {
    for (int64_t k = 0; k < PROBES; k++) {
        const float *at = flats + 1 + k * (size - 2) / PROBES;
        work[k] = (at[-1] - 2 * at[0] + at[1]) / sqrt(6);
    }
    return pow(tq_robust_deviation(work, PROBES), 2);
}

int tq_find_flat_patterns(tq_call *call, const float *flats, int64_t count, int64_t pixels,
                          int most, double *patterns) {
    int found = 0;
    double *gram = tq_alloc(call, count * count + count + PROBES, sizeof *gram);
    if (!gram)
        return 0;
    double *work = gram + count * count;
    for (int64_t k = 0; k < count * count; k++)
        gram[k] = tq_dot_singles(flats + k / count * pixels, flats + k % count * pixels, pixels) /
                  (double)pixels;
    double edge = pow(1 + sqrt((double)count / (double)pixels), 2);
    double least = fmax(ABOVE_NOISE * edge * noise_of(flats, count * pixels, work),
                        FAINTEST * FAINTEST * (double)count);
    while (found < most && take_largest(gram, count, patterns + found * count, work) > least)
        found++;
    tq_free(call, gram);
    return found;
}
