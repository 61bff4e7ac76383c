/* A camera that was driven to the top of its range. It understates the air and the thin parts, and
 * nothing can bring those values back. */
#include "jobs/examine/examination.h"

#include <math.h>

#define LEAST_SHARE 0.05 /* of the values; fewer may be stuck detectors */

/* Of 8 to 16 bits, some of which may have been shifted up. */
static bool is_top_of_range(double value) {
    double next_power = exp2(ceil(log2(fmax(1, value + 1))));
    return value >= 255 && value < 65536 && next_power - value <= 1 + next_power / 4096;
}

/* A simulation without noise may well put all its air at the top. */
static bool is_noisy(const tq_stack *s, double top) {
    int64_t turns = 0, tried = 0;
    for (int64_t v = 1; v + 1 < s->views; v++) {
        const double *row = tq_stack_row(s, s->slices / 2, v);
        for (int64_t k = 0; k < s->detectors; k++) {
            double rise = row[k] - row[k - s->detectors], fall = row[k] - row[k + s->detectors];
            tried += row[k] < top;
            turns += row[k] < top && rise * fall > 1;
        }
    }
    return 4 * turns > tried;
}

tq_status tq_check_saturation(tq_examination *e) {
    const tq_stack *s = &e->sample;
    int64_t count = tq_stack_rows(s) * s->detectors, clipped = 0, clipped_flat = 0;
    if (e->scan->values != TQ_VALUES_COUNTS)
        return TQ_OK;
    double top = 0;
    for (int64_t k = 0; k < s->detectors; k++)
        top = fmax(top, round(e->open_beam[k] + e->dark[k]));
    for (int64_t k = 0; k < count; k++)
        top = s->values[k] > top ? s->values[k] : top;
    if (!is_top_of_range(top))
        return TQ_OK;
    for (int64_t k = 0; k < count; k++)
        clipped += s->values[k] == top;
    for (int64_t k = 0; e->scan->scan.flats.reader && k < s->detectors; k++)
        clipped_flat += e->open_beam[k] + e->dark[k] > top - 0.5;
    double of_views = (double)clipped / (double)count;
    double of_flats = (double)clipped_flat / (double)s->detectors;
    if (fmax(of_views, of_flats) > LEAST_SHARE && is_noisy(s, top))
        tq_warn(
            e->call, "saturation",
            "%s: the camera is saturated at %.0f in %.0f%% of the %s, so values will be too low "
            "and outlines blurred; repeat the scan with a shorter exposure if you can",
            e->name, top, 100 * fmax(of_views, of_flats),
            of_flats > of_views ? "flats" : "projections");
    return TQ_OK;
}
