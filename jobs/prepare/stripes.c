/* Removes the stripes that would become rings. */
#include "imaging/correct.h"
#include "jobs/prepare/stage.h"

static bool applies(const tq_preparation *p) {
    return p->rings;
}

static void run(const tq_preparation *p, tq_sinogram *s) {
    tq_remove_stripes(s->values, s->views, s->bins, p->work);
}

const tq_preparation_stage tq_stripe_stage = {applies, run};
