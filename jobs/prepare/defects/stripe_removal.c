/* Removes the stripes that would become rings, and bridges the pixels that flicker or are dead. */
#include "jobs/prepare/step.h"

#include <math.h>

static bool applies(const tq_preparation *p) {
    return p->corrections->seeks_stripes;
}

void tq_settle_stripes(const tq_preparation *p, const tq_sinogram *s) {
    const tq_corrections *c = p->corrections;
    tq_stripe_search search = c->stripe_search;
    search.center += c->tilt * s->height;
    tq_find_stripes(s->stripes, search);
}

TQ_VECTORISED static void subtract(const double *offset, int64_t count, double *restrict row) {
    for (int64_t k = 0; k < count; k++)
        row[k] -= offset[k];
}

static void bridge(tq_sinogram *s, int64_t view) {
    double *row = s->values + view * s->step;
    for (int64_t k = 0; k < s->bins; k++) {
        row[k] = s->stripes->is_bad[k] ? NAN : row[k];
        if (s->bad)
            s->bad[view * s->step + k] |= s->stripes->is_bad[k];
    }
    tq_bridge_gaps(row, s->bins);
}

/* If the views come a few at a time, their probes have been read ahead. */
static void run(const tq_preparation *p, tq_sinogram *s) {
    tq_stripes *stripes = s->stripes;
    if (s->views == stripes->views) {
        for (int64_t probe = 0; probe < stripes->probes; probe++)
            tq_stripes_probe(stripes, probe, s->values + tq_probed_view(stripes, probe) * s->step);
        tq_settle_stripes(p, s);
    }
    for (int64_t v = 0; v < s->views; v++) {
        if (stripes->size > 0)
            subtract(tq_offsets_of_view(stripes, s->first_view + v), s->bins,
                     s->values + v * s->step);
        if (stripes->bad_count > 0)
            bridge(s, v);
    }
    if (s->first_view == 0 && stripes->bad_count > 0)
        *p->flickering += stripes->bad_count;
}

const tq_preparation_step tq_stripe_step = {applies, run, .needs_all_views = false};
