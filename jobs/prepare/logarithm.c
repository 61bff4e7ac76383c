/* From counts to line integrals, bridging the values that have no logarithm. */
#include "imaging/correct.h"
#include "jobs/prepare/stage.h"

static bool applies(const tq_preparation *p) {
    return p->counts;
}

static void run(const tq_preparation *p, tq_sinogram *s) {
    for (int64_t v = 0; v < s->views; v++) {
        double *row = s->values + v * s->step;
        tq_take_log(row, s->flat, s->dark, s->bins);
        *p->repaired += tq_bridge_gaps(row, s->bins);
    }
}

const tq_preparation_stage tq_logarithm_stage = {applies, run};
