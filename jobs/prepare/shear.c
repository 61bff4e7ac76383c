/* Moves each slice of a tilted scan to the centre of the middle one. Reading the rows at a slant is
 * the other half of turning the projections upright. */
#include "imaging/correct.h"
#include "jobs/prepare/stage.h"

#include <string.h>

static bool applies(const tq_preparation *p) {
    return p->corrections->tilt != 0;
}

static void run(const tq_preparation *p, tq_sinogram *s) {
    for (int64_t v = 0; v < s->views; v++) {
        double *row = s->values + v * s->step;
        tq_shift_row(row, s->bins, p->corrections->tilt * s->height, s->bins, p->work);
        memcpy(row, p->work, (size_t)s->bins * sizeof *row);
    }
}

const tq_preparation_stage tq_shear_stage = {applies, run};
