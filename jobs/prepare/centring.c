/* Resamples an off-centre detector, so that the pixel model keeps its symmetry. */
#include "imaging/correct.h"
#include "jobs/prepare/stage.h"

#include <string.h>

static bool applies(const tq_preparation *p) {
    return p->resamples;
}

static void run(const tq_preparation *p, tq_sinogram *s) {
    for (int64_t v = 0; v < s->views; v++) {
        double *row = s->values + v * s->step;
        tq_shift_row(row, s->bins, p->shift, p->bins, p->work);
        memcpy(row, p->work, (size_t)p->bins * sizeof *row);
    }
    s->bins = p->bins;
}

const tq_preparation_stage tq_centring_stage = {applies, run};
