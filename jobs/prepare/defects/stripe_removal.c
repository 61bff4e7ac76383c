/* Removes the stripes that would become rings. */
#include "imaging/stripes.h"
#include "jobs/prepare/step.h"

static bool applies(const tq_preparation *p) {
    return p->rings;
}

static void run(const tq_preparation *p, tq_sinogram *s) {
    tq_stack slice = tq_stack_of(s);
    if (p->as_is)
        tq_remove_narrow_stripes(&slice, p->work);
    else
        tq_remove_stripes(&slice, p->work);
}

const tq_preparation_step tq_stripe_step = {applies, run, .needs_all_views = true};
