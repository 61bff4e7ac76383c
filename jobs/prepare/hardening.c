/* A beam of many energies loses its soft part first, so that long paths measure too little. One
 * quadratic term undoes most of that for an object of one material. */
#include "jobs/prepare/step.h"

static bool applies(const tq_preparation *p) {
    return p->hardening > 0;
}

static void run(const tq_preparation *p, tq_sinogram *s) {
    for (int64_t k = 0; k < s->views * s->bins; k++)
        s->values[k] += s->values[k] > 0 ? p->hardening * s->values[k] * s->values[k] : 0;
}

const tq_preparation_step tq_hardening_step = {applies, run, .needs_all_views = false};
