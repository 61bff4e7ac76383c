#include "imaging/correct.h"

#include "base/view.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { STRIPE_REACH = 5, STRIPE_WIDTH = 2, AIR_WINDOW = 15, LOBES = 5 };

static double median(double *values, int count) {
    for (int k = 1; k < count; k++)
        for (int i = k; i > 0 && !(values[i - 1] <= values[i]); i--) {
            double swapped = values[i];
            values[i] = values[i - 1];
            values[i - 1] = swapped;
        }
    return (values[(count - 1) / 2] + values[count / 2]) / 2;
}

/* If one end is clearly darker, the object covers it. */
static double air_level(const double *row, const double *dark, int64_t detectors) {
    int count = (int)tq_clamp(detectors / 32, 1, AIR_WINDOW);
    double end[2], window[AIR_WINDOW];
    for (int side = 0; side < 2; side++) {
        for (int k = 0; k < count; k++) {
            int64_t at = side ? detectors - 1 - k : k;
            window[k] = isnan(row[at]) ? 0 : row[at] - dark[at];
        }
        end[side] = median(window, count);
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
        row[k] = (open > 0) & (ratio >= DBL_MIN) & (ratio <= DBL_MAX) ? value : NAN;
    }
}

void tq_take_log(double *row, const double *flat, const double *dark, int64_t detectors) {
    take_log(row, flat, flat ? 0 : air_level(row, dark, detectors), dark, detectors);
}

/* Noise makes a live detector change from most views to the next. */
static int64_t changes(const double *column, int64_t views, int64_t detectors, int64_t enough) {
    int64_t count = 0;
    for (int64_t v = 1; v < views && count < enough; v++)
        count += column[v * detectors] != column[(v - 1) * detectors];
    return count;
}

void tq_mark_stuck(double *counts, int64_t views, int64_t detectors) {
    int64_t lively = views * 3 / 4;
    for (int64_t k = 1; views >= 8 && k + 1 < detectors; k++)
        if (changes(counts + k, views, detectors, 1) == 0 &&
            changes(counts + k - 1, views, detectors, lively) == lively &&
            changes(counts + k + 1, views, detectors, lively) == lively)
            for (int64_t v = 0; v < views; v++)
                counts[v * detectors + k] = NAN;
}

int64_t tq_bridge_gaps(double *row, int64_t detectors) {
    int64_t bridged = 0;
    if (tq_first_not_finite(row, detectors) < 0)
        return 0;
    for (int64_t from = 0, to; from < detectors; from = to + 1) {
        for (to = from; to < detectors && isnan(row[to]);)
            to++;
        double left = from > 0 ? row[from - 1] : to < detectors ? row[to] : 0;
        double right = to < detectors ? row[to] : left;
        for (int64_t k = from; k < to; k++)
            row[k] = left + (right - left) * (double)(k - from + 1) / (double)(to - from + 1);
        bridged += to - from;
    }
    return bridged;
}

/* How far a value lies from what pairs of neighbours on both sides say it should be. Unlike a plain
 * median, that is zero on a slope. */
static double excess(const double *value, int reach) {
    double between[STRIPE_REACH];
    for (int d = 1; d <= reach; d++)
        between[d - 1] = (value[-d] + value[d]) / 2;
    return reach ? *value - median(between, reach) : 0;
}

/* The object's edges pass a detector in few views, so the middle half of the excesses is its own.
 */
void tq_remove_stripes(double *sinogram, int64_t views, int64_t detectors, double *work) {
    double *stripe = work, *excesses = work + detectors;
    for (int64_t k = 0; k < detectors; k++) {
        for (int64_t v = 0; v < views; v++)
            excesses[v] = excess(sinogram + v * detectors + k,
                                 (int)tq_min(STRIPE_REACH, tq_min(k, detectors - 1 - k)));
        tq_sort(excesses, views);
        int64_t cut = views / 4;
        stripe[k] = 0;
        for (int64_t v = cut; v < views - cut; v++)
            stripe[k] += excesses[v] / (double)(views - 2 * cut);
    }
    /* An edge that circles the axis lingers too, but leaves a broad trace, which a median finds. */
    for (int64_t k = 0; k < detectors; k++) {
        double window[2 * STRIPE_WIDTH + 1];
        for (int d = -STRIPE_WIDTH; d <= STRIPE_WIDTH; d++)
            window[STRIPE_WIDTH + d] = stripe[tq_clamp(k + d, 0, detectors - 1)];
        double narrow = stripe[k] - median(window, TQ_COUNT(window));
        for (int64_t v = 0; v < views; v++)
            sinogram[v * detectors + k] -= narrow;
    }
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

void tq_shift_rows(const double *sinogram, int64_t views, int64_t detectors, int64_t step,
                   double shift, int64_t kept, double *shifted) {
    int64_t first = (int64_t)floor(shift) + 1 - LOBES;
    double weight[2 * LOBES], total = 0;
    for (int t = 0; t < 2 * LOBES; t++) {
        double distance = (double)(first + t) - shift;
        total += weight[t] = sinc(distance) * sinc(distance / LOBES);
    }
    for (int64_t v = 0; v < views; v++)
        for (int64_t k = 0; k < kept; k++) {
            double sum = 0;
            for (int t = 0; t < 2 * LOBES; t++)
                sum += weight[t] * sinogram[v * step + tq_clamp(k + first + t, 0, detectors - 1)];
            shifted[v * kept + k] = sum / total;
        }
}
