/* Replaces bright spots. */
#include "jobs/prepare/stage.h"

static bool applies(const tq_preparation *p) {
    return p->corrections->zingers;
}

static void run(const tq_preparation *p, tq_sinogram *s) {
    tq_stack slice = tq_stack_of(s);
    tq_remove_zingers(&slice, &p->corrections->noise, s->bad);
}

const tq_preparation_stage tq_zinger_stage = {applies, run, .needs_all_views = true};
