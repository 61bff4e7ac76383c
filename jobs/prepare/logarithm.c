/* From intensities to line integrals, bridging the values that have no logarithm. */
#include "imaging/correct.h"
#include "jobs/prepare/step.h"

#include <math.h>
#include <string.h>

static bool applies(const tq_preparation *p) {
    return p->values != TQ_VALUES_INTEGRALS;
}

/* NULL if the air at the row's ends must stand in. */
TQ_VECTORISED static const double *flat_for(const tq_preparation *p, const tq_sinogram *s,
                                            int64_t view) {
    const tq_corrections *c = p->corrections;
    double *restrict flat = p->work;
    if (!s->flat || !c->flat_share)
        return s->flat;
    memset(flat, 0, (size_t)s->bins * sizeof *flat);
    for (int64_t field = 0; field < c->flat_fields; field++) {
        double share = c->flat_share[view * c->flat_fields + field];
        for (int64_t k = 0; share != 0 && k < s->bins; k++)
            flat[k] += share * s->flat[field * s->flat_step + k];
    }
    return flat;
}

static int64_t bridge(tq_sinogram *s, int64_t view, int64_t first, int64_t count) {
    double *row = s->values + view * s->step + first;
    for (int64_t k = 0; s->bad && k < count; k++)
        s->bad[view * s->step + first + k] = isnan(row[k]);
    return tq_bridge_gaps(row, count);
}

static void run(const tq_preparation *p, tq_sinogram *s) {
    const tq_corrections *c = p->corrections;
    int64_t first = s->margin[0], count = s->bins - first - s->margin[1], repaired = 0;
    for (int64_t v = 0; v < s->views; v++) {
        if (c->useless && c->useless[s->first_view + v])
            continue;
        double *row = s->values + v * s->step + first;
        const double *flat = flat_for(p, s, s->first_view + v);
        tq_take_log(row, s->flat ? flat + first : NULL, s->dark + first, count,
                    p->is_single ? TQ_FLOAT32 : TQ_FLOAT64);
        repaired += bridge(s, v, first, count);
    }
    *p->repaired += repaired;
}

const tq_preparation_step tq_logarithm_step = {applies, run, .needs_all_views = false};

/* Line integrals need no logarithm, but may lack values too. */
static bool has_gaps(const tq_preparation *p) {
    return p->values == TQ_VALUES_INTEGRALS && p->has_gaps;
}

static void bridge_gaps(const tq_preparation *p, tq_sinogram *s) {
    (void)p;
    for (int64_t v = 0; v < s->views; v++)
        bridge(s, v, 0, s->bins);
}

const tq_preparation_step tq_gap_step = {has_gaps, bridge_gaps, .needs_all_views = false};
