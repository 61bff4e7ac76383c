/* Moves each slice of a tilted scan to the centre of the middle one. Reading the rows at a slant is
 * the other half of turning the projections upright. */
#include "imaging/correct.h"
#include "jobs/prepare/stage.h"

#include <math.h>
#include <string.h>

static bool applies(const tq_preparation *p) {
    return p->corrections->tilt != 0;
}

/* What comes in from beyond the detector was not measured. */
static void shift_marks(bool *bad, int64_t bins, int64_t shift) {
    for (int64_t step = 0; step < bins; step++) {
        int64_t k = shift > 0 ? step : bins - 1 - step;
        bad[k] = !tq_within(k + shift, 0, bins - 1) || bad[k + shift];
    }
}

static void run(const tq_preparation *p, tq_sinogram *s) {
    for (int64_t v = 0; v < s->views; v++) {
        double *row = s->values + v * s->step;
        tq_shift_row(row, s->bins, p->corrections->tilt * s->height, s->bins, p->work);
        memcpy(row, p->work, (size_t)s->bins * sizeof *row);
        if (s->bad)
            shift_marks(s->bad + v * s->step, s->bins, llround(p->corrections->tilt * s->height));
    }
}

const tq_preparation_stage tq_shear_stage = {applies, run};
