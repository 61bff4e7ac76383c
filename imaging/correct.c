#include "imaging/correct.h"

#include "base/math/fast_math.h"
#include "base/matrix.h"
#include "imaging/statistics.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { AIR_WINDOW = 15, LOBES = 5 };

/* If one end is clearly darker, the object covers it. */
static double air_level(const double *row, const double *dark, int64_t detectors) {
    int count = (int)tq_clamp(detectors / 32, 1, AIR_WINDOW);
    double end[2], window[AIR_WINDOW];
    for (int side = 0; side < 2; side++) {
        for (int k = 0; k < count; k++) {
            int64_t at = side ? detectors - 1 - k : k;
            window[k] = isnan(row[at]) ? 0 : row[at] - dark[at];
        }
        end[side] = tq_median(window, count);
    }
    return fabs(end[0] - end[1]) < 0.03 * end[0] ? (end[0] + end[1]) / 2 : fmax(end[0], end[1]);
}

/* The logarithm of a positive normal number to the last bit or two, without a call, so that it
 * vectorises. With x = 2^e m and s = (m - 1) / (m + 1), it is e log 2 + 2 atanh s. */
TQ_SPECIALISED double logarithm(double x) {
    const uint64_t root_half = 0x3fe6a09e667f3bcdU, one = 0x3ff0000000000000U,
                   two_to_52 = 0x4330000000000000U;
    uint64_t bits, exponent;
    double m, e;
    memcpy(&bits, &x, sizeof bits);
    exponent = (bits + one - root_half) >> 52;
    bits += one - (exponent << 52);
    exponent |= two_to_52;
    memcpy(&m, &bits, sizeof m);
    memcpy(&e, &exponent, sizeof e);
    double s = (m - 1) / (m + 1), square = s * s, fourth = square * square;
    double even = 2.0 / 17, odd = 2.0 / 19; /* two short chains of terms wait less than one */
    for (int power = 13; power > 0; power -= 4) {
        even = even * fourth + 2.0 / power;
        odd = odd * fourth + 2.0 / (power + 2);
    }
    return (e - 0x1p52 - 1023) * M_LN2 + (even + odd * square) * s;
}

TQ_VECTORISED static void take_log(double *restrict row, const double *flat, double air,
                                   const double *dark, int64_t detectors) {
    for (int64_t k = 0; k < detectors; k++) {
        double open = flat ? flat[k] - dark[k] : air, ratio = open / (row[k] - dark[k]),
               value = logarithm(ratio);
        row[k] = ((open > 0) & (ratio >= DBL_MIN) & (ratio <= DBL_MAX)) ? value : NAN;
    }
}

TQ_VECTORISED static void take_single_log(double *restrict row, const double *flat, double air,
                                          const double *dark, int64_t detectors) {
    for (int64_t k = 0; k < detectors; k++) {
        float open = (float)(flat ? flat[k] - dark[k] : air),
              ratio = open / (float)(row[k] - dark[k]);
        float value = tq_log_single(ratio);
        row[k] = ((open > 0) & (ratio >= FLT_MIN) & (ratio <= FLT_MAX)) ? value : NAN;
    }
}

void tq_take_log(double *row, const double *flat, const double *dark, int64_t detectors,
                 tq_type precision) {
    double air = flat ? 0 : air_level(row, dark, detectors);
    (precision == TQ_FLOAT32 ? take_single_log : take_log)(row, flat, air, dark, detectors);
}

TQ_VECTORISED static bool count_changes(const double *row, const double *before, int64_t detectors,
                                        int32_t *restrict changes) {
    int unchanged = 0;
    for (int64_t k = 0; k < detectors; k++) {
        changes[k] += row[k] != before[k];
        unchanged |= changes[k] == 0;
    }
    return unchanged;
}

bool tq_count_changes(const double *counts, const double *before, int64_t views, int64_t detectors,
                      int32_t *changes) {
    for (const double *row = counts; row < counts + views * detectors;
         before = row, row += detectors)
        if (before && !count_changes(row, before, detectors, changes))
            return false;
    return true;
}

/* Noise makes a live detector change from most views to the next. */
bool tq_find_stuck(const int32_t *changes, int64_t views, int64_t detectors, bool *stuck) {
    int64_t lively = views * 3 / 4, widest = tq_max(1, detectors / 24);
    bool found = false;
    memset(stuck, false, (size_t)detectors);
    for (int64_t first = 1, end; views >= 8 && first + 1 < detectors; first = end + 1) {
        for (end = first; end < detectors && changes[end] == 0;)
            end++;
        if (end == first || end == detectors || end - first > widest)
            continue;
        if (changes[first - 1] < lively || changes[end] < lively)
            continue;
        memset(stuck + first, true, (size_t)(end - first));
        found = true;
    }
    return found;
}

void tq_bin_row(const double *row, int64_t detectors, int64_t bin, double *binned) {
    for (int64_t k = 0; k < detectors / bin; k++) {
        double sum = 0;
        for (int64_t part = 0; part < bin; part++)
            sum += row[k * bin + part];
        binned[k] = sum / (double)bin;
    }
}

static double sinc(double x) {
    return x == 0 ? 1 : x == round(x) ? 0 : sin(M_PI * x) / (M_PI * x);
}

TQ_VECTORISED static void convolve(const double *row, const double weight[2 * LOBES], int64_t count,
                                   double *restrict result) {
    for (int64_t k = 0; k < count; k++) {
        double sum = 0;
        for (int t = 0; t < 2 * LOBES; t++)
            sum += weight[t] * row[k + t];
        result[k] = sum;
    }
}

void tq_shift_row(const double *row, int64_t detectors, double shift, int64_t kept,
                  double *shifted) {
    int64_t first = (int64_t)floor(shift) + 1 - LOBES;
    double weight[2 * LOBES], total = 0;
    for (int t = 0; t < 2 * LOBES; t++) {
        double distance = (double)(first + t) - shift;
        total += weight[t] = sinc(distance) * sinc(distance / LOBES);
    }
    for (int t = 0; t < 2 * LOBES; t++)
        weight[t] /= total;
    int64_t from = tq_clamp(-first, 0, kept);
    int64_t to = tq_clamp(detectors - first - 2 * (int64_t)LOBES + 1, from, kept);
    if (to > from)
        convolve(row + from + first, weight, to - from, shifted + from);
    for (int64_t k = from > 0 ? 0 : to; k < kept; k = k + 1 == from ? to : k + 1) {
        shifted[k] = 0;
        for (int t = 0; t < 2 * LOBES; t++)
            shifted[k] += weight[t] * row[tq_clamp(k + first + t, 0, detectors - 1)];
    }
}
