/* Marks detectors whose count never changes, for the next step to bridge. */
#include "jobs/prepare/step.h"

#include <math.h>

static bool applies(const tq_preparation *p) {
    return p->values != TQ_VALUES_INTEGRALS;
}

static void run(const tq_preparation *p, tq_sinogram *s) {
    (void)p;
    for (int64_t v = 0; s->stuck && v < s->views; v++)
        for (int64_t k = 0; k < s->bins; k++)
            s->values[v * s->step + k] = s->stuck[k] ? NAN : s->values[v * s->step + k];
}

const tq_preparation_step tq_stuck_detector_step = {applies, run, .needs_all_views = false};
