#include "jobs/scan/slant.h"

#include <math.h>

/* In rows, at the detector's far end. This is a choice, and does not depend on the noise: a slice
 * that strays less stays well inside its own row, and blending two rows would only blur it. */
#define NEGLIGIBLE_SLANT 0.25

static double slope_of(const tq_corrections *c) {
    return c->slants ? c->tilt : 0;
}

int64_t tq_slant_reach(const tq_corrections *c, int64_t detectors) {
    double rows = fabs(slope_of(c)) * fmax(c->pivot, (double)(detectors - 1) - c->pivot);
    return rows < NEGLIGIBLE_SLANT && c->row_shift == 0 ? 0 : (int64_t)ceil(rows + c->row_shift);
}

/* A dead or saturated pixel can be told only before it is blended with a live one. */
TQ_SPECIALISED bool is_defect(double counts, double neighbour) {
    return ((counts <= 0) & (neighbour > 50)) | (counts == UINT16_MAX);
}

TQ_VECTORISED static void blend(const double *low, const double *high, double share, double growth,
                                int count, bool are_counts, double *restrict result) {
    for (int k = 0; k < count; k++) {
        double from = (are_counts & is_defect(low[k], high[k])) ? high[k] : low[k];
        double to = (are_counts & is_defect(high[k], low[k])) ? low[k] : high[k];
        result[k] = from + (share + growth * k) * (to - from);
    }
}

/* A run of columns at a time lies between the same two rows. */
void tq_slanted_row(const tq_corrections *c, tq_detector_rows rows, double slice, int64_t detectors,
                    double *result) {
    double slope = slope_of(c);
    for (int64_t k = 0, run; k < detectors; k += run) {
        double height = slice - (double)rows.first - slope * ((double)k - c->pivot);
        double below = floor(height), room = slope > 0 ? height - below : below + 1 - height;
        run = (int64_t)fmin((double)(detectors - k), floor(room / fabs(slope)) + 1);
        const double *low = rows.values + tq_clamp((int64_t)below, 0, rows.count - 1) * rows.step;
        const double *high =
            rows.values + tq_clamp((int64_t)below + 1, 0, rows.count - 1) * rows.step;
        blend(low + k, high + k, height - below, -slope, (int)run, rows.are_counts, result + k);
    }
}
