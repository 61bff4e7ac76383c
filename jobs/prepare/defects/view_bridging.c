/* Fills useless views from those on both sides, for the steps that compare neighbours. */
#include "jobs/prepare/step.h"

static bool applies(const tq_preparation *p) {
    return p->corrections->useless;
}

static void run(const tq_preparation *p, tq_sinogram *s) {
    const bool *useless = p->corrections->useless;
    for (int64_t from = 0, to; from < s->views; from = to + 1) {
        for (to = from; to < s->views && useless[to];)
            to++;
        const double *before = s->values + (from > 0 ? from - 1 : to) * s->step;
        const double *after = to < s->views ? s->values + to * s->step : before;
        for (int64_t v = from; v < to; v++) {
            double share = (double)(v - from + 1) / (double)(to - from + 1);
            for (int64_t k = 0; k < s->bins; k++)
                s->values[v * s->step + k] = before[k] + share * (after[k] - before[k]);
        }
    }
}

const tq_preparation_step tq_view_bridging_step = {applies, run, .needs_all_views = true};
