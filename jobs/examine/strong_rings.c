/* Stripes that are strong enough to show as rings. Removing them can take real detail that circles
 * the axis, and so is left to --rings. */
#include "imaging/air.h"
#include "imaging/stripes.h"
#include "jobs/examine/examination.h"

#include <math.h>

/* How sharply the mean of all views bends at a detector. */
static double bend_at(const tq_stack *slice, int64_t k) {
    double sum = 0;
    for (int64_t v = 0; v < slice->views; v++) {
        const double *value = tq_stack_row(slice, 0, v) + k;
        sum += value[-1] - 2 * value[0] + value[1];
    }
    return fabs(sum) / (double)slice->views;
}

/* What really circles the axis shows on both sides of it. */
static bool has_mirror_image(const tq_stack *slice, double center, int64_t k, double strength) {
    int64_t mirror = llround(2 * center) - k;
    for (int64_t near = tq_max(1, mirror - 2); near < tq_min(slice->detectors - 1, mirror + 3);
         near++)
        if (bend_at(slice, near) > 0.35 * strength)
            return true;
    return false;
}

static void judge_stripes(const tq_examination *e, int64_t which, double *work) {
    tq_stack slice = tq_stack_slice(&e->sample, which);
    const double *stripe = tq_measure_stripes(&slice, work);
    double strong =
               fmax(0.05 * tq_mean_peak(&e->sample), 4 * e->noise.deviation[TQ_NOISE_LEVELS / 2]),
           strongest = 0;
    int64_t column = 0, count = 0;
    for (int64_t k = 2; k + 2 < slice.detectors; k++) {
        double own = fabs(stripe[k]);
        bool is_a_ring = fabs((double)k - e->rays.center) > 4; /* and not a dot on the axis */
        if (own <= strong || !is_a_ring || has_mirror_image(&slice, e->rays.center, k, own))
            continue;
        column = own > strongest ? k : column;
        strongest = fmax(strongest, own);
        count++;
    }
    if (count >= 3 || strongest > 3 * strong)
        tq_warn(e->call, "rings",
                "%s has stripes that will show as rings: in slice %" PRId64 ", column %" PRId64
                " is off by %.2g; add --rings",
                e->name, e->row[which], column + e->scan->corrections.left_margin, strongest);
}

tq_status tq_check_rings(tq_examination *e) {
    if (e->options.rings)
        return TQ_OK;
    double *work =
        tq_alloc(e->call, tq_stripe_work(e->sample.views, e->sample.detectors), sizeof *work);
    if (work)
        judge_stripes(e, e->sample.slices / 2, work);
    tq_free(e->call, work);
    return e->call->status;
}
