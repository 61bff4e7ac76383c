/* Replaces bright spots. */
#include "jobs/prepare/step.h"

static bool applies(const tq_preparation *p) {
    return p->corrections->zingers;
}

static void run(const tq_preparation *p, tq_sinogram *s) {
    tq_stack slice = tq_stack_of(s);
    tq_remove_zingers(&slice, &p->corrections->noise, s->bad);
}

const tq_preparation_step tq_zinger_step = {applies, run, .needs_all_views = true};
