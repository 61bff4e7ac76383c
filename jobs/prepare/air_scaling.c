/* Scales each view by its air, which after the logarithm is a subtraction. */
#include "jobs/prepare/step.h"

static bool applies(const tq_preparation *p) {
    return p->corrections->air;
}

static void run(const tq_preparation *p, tq_sinogram *s) {
    for (int64_t v = 0; v < s->views; v++) {
        double *row = s->values + v * s->step, air = p->corrections->air[s->first_view + v];
        for (int64_t k = 0; k < s->bins; k++)
            row[k] -= air;
    }
}

const tq_preparation_step tq_air_step = {applies, run, .needs_all_views = false};
