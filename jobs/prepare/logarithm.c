/* From intensities to line integrals, bridging the values that have no logarithm. */
#include "imaging/correct.h"
#include "jobs/prepare/stage.h"

#include <math.h>

static bool applies(const tq_preparation *p) {
    return p->values != TQ_VALUES_INTEGRALS;
}

/* NULL if the air at the row's ends must stand in. */
static const double *flat_for(const tq_preparation *p, const tq_sinogram *s, int64_t view) {
    const double *time = p->corrections->flat_time;
    if (!s->flat || !time)
        return s->flat;
    double share = time[view] - floor(time[view]);
    const double *before = s->flat + (int64_t)time[view] * s->flat_step;
    if (share == 0)
        return before;
    for (int64_t k = 0; k < s->bins; k++)
        p->work[k] = before[k] + share * (before[s->flat_step + k] - before[k]);
    return p->work;
}

static void run(const tq_preparation *p, tq_sinogram *s) {
    const tq_corrections *c = p->corrections;
    int64_t first = s->margin[0], count = s->bins - first - s->margin[1];
    for (int64_t v = 0; v < s->views; v++) {
        if (c->useless && c->useless[v])
            continue;
        double *row = s->values + v * s->step + first;
        const double *flat = flat_for(p, s, v);
        tq_take_log(row, flat ? flat + first : NULL, s->dark + first, count);
        for (int64_t k = 0; s->bad && k < count; k++)
            s->bad[v * s->step + first + k] = isnan(row[k]);
        *p->repaired += tq_bridge_gaps(row, count);
    }
}

const tq_preparation_stage tq_logarithm_stage = {applies, run};
