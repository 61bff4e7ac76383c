/* Takes away the line between the air at a slice's two ends, which a beam leaves that has moved
 * since the flats. An end that the object covers follows the other. */
#include "imaging/air.h"
#include "jobs/prepare/step.h"

static bool applies(const tq_preparation *p) {
    return p->corrections->air_limit > 0;
}

static void run(const tq_preparation *p, tq_sinogram *s) {
    const tq_corrections *c = p->corrections;
    tq_stack slice = tq_stack_of(s);
    tq_slice_end left = tq_measure_end(&slice, c->left_margin, false);
    tq_slice_end right = tq_measure_end(&slice, c->right_margin, true);
    bool left_is_air = c->has_air[0] && tq_is_air(left, c->air_limit, c->air_scatter);
    bool right_is_air = c->has_air[1] && tq_is_air(right, c->air_limit, c->air_scatter);
    if (!left_is_air && !right_is_air)
        return;
    double from = left_is_air ? left.level : right.level, to = right_is_air ? right.level : from;
    int64_t live = s->bins - c->left_margin - c->right_margin;
    for (int64_t k = 0; k < s->bins; k++) {
        double along = (double)tq_clamp(k - c->left_margin, 0, live - 1) / (double)(live - 1);
        p->work[k] = from + along * (to - from);
    }
    for (int64_t v = 0; v < s->views; v++)
        for (int64_t k = 0; k < s->bins; k++)
            s->values[v * s->step + k] -= p->work[k];
}

const tq_preparation_step tq_uneven_air_step = {applies, run, .needs_all_views = true};
