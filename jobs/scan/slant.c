#include "jobs/scan/slant.h"

#include <math.h>

int64_t tq_slant_reach(const tq_corrections *c, int64_t detectors) {
    double rows = fabs(c->tilt) * fmax(c->pivot, (double)(detectors - 1) - c->pivot);
    return rows < 0.25 ? 0 : (int64_t)ceil(rows);
}

TQ_VECTORISED static void blend(const double *low, const double *high, double share, double growth,
                                int count, double *restrict result) {
    for (int k = 0; k < count; k++)
        result[k] = low[k] + (share + growth * k) * (high[k] - low[k]);
}

/* A run of columns at a time lies between the same two rows. */
void tq_slanted_row(const tq_corrections *c, tq_detector_rows rows, int64_t slice,
                    int64_t detectors, double *result) {
    for (int64_t k = 0, run; k < detectors; k += run) {
        double height = (double)(slice - rows.first) - c->tilt * ((double)k - c->pivot);
        double below = floor(height), room = c->tilt > 0 ? height - below : below + 1 - height;
        run = (int64_t)fmin((double)(detectors - k), floor(room / fabs(c->tilt)) + 1);
        const double *low = rows.values + tq_clamp((int64_t)below, 0, rows.count - 1) * rows.step;
        const double *high =
            rows.values + tq_clamp((int64_t)below + 1, 0, rows.count - 1) * rows.step;
        blend(low + k, high + k, height - below, -c->tilt, (int)run, result + k);
    }
}
