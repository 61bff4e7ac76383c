/* Marks detectors whose count never changes, for the next stage to bridge. */
#include "imaging/correct.h"
#include "jobs/prepare/stage.h"

static bool applies(const tq_preparation *p) {
    return p->values != TQ_VALUES_INTEGRALS;
}

static void run(const tq_preparation *p, tq_sinogram *s) {
    (void)p;
    tq_mark_stuck(s->values, s->views, s->bins);
}

const tq_preparation_stage tq_stuck_detector_stage = {applies, run};
