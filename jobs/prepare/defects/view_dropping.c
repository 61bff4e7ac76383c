/* Closes up the views that are kept. */
#include "jobs/prepare/step.h"

#include <string.h>

static bool applies(const tq_preparation *p) {
    return p->corrections->drops_useless;
}

static void run(const tq_preparation *p, tq_sinogram *s) {
    int64_t kept = 0;
    for (int64_t v = 0; v < s->views; v++) {
        if (p->corrections->useless[v])
            continue;
        memmove(s->values + kept * s->step, s->values + v * s->step,
                (size_t)s->bins * sizeof *s->values);
        if (s->bad)
            memmove(s->bad + kept * s->step, s->bad + v * s->step, (size_t)s->bins);
        kept++;
    }
    s->views = kept;
}

const tq_preparation_step tq_view_dropping_step = {applies, run, .needs_all_views = true};
