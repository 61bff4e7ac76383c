/* The steps that move a slice along the detector. */
#include "imaging/correct.h"
#include "jobs/prepare/step.h"

#include <math.h>
#include <string.h>

/* What comes in from beyond the detector was not measured. */
static void shift_marks(bool *bad, int64_t count, int64_t shift, int64_t kept) {
    for (int64_t step = 0; step < kept; step++) {
        int64_t k = shift > 0 ? step : kept - 1 - step;
        bad[k] = !tq_within(k + shift, 0, count - 1) || bad[k + shift];
    }
}

/* Bin k of a view takes the value at k + shift, and its mark. */
static void shift_view(const tq_sinogram *s, int64_t v, double shift, int64_t kept, double *work) {
    double *row = s->values + v * s->step;
    tq_shift_row(row, s->bins, shift, kept, work);
    memcpy(row, work, (size_t)kept * sizeof *row);
    if (s->bad)
        shift_marks(s->bad + v * s->step, s->bins, llround(shift), kept);
}

/* Moves each slice of a tilted scan to the centre of the middle one, and each view back by its own
 * shift. Reading across the rows is the other half of both. */
static bool is_tilted(const tq_preparation *p) {
    return p->corrections->tilt != 0 || p->corrections->shift;
}

static void shear(const tq_preparation *p, tq_sinogram *s) {
    const tq_corrections *c = p->corrections;
    for (int64_t v = 0; v < s->views; v++) {
        double own = c->shift ? c->shift[s->first_view + v][0] : 0;
        shift_view(s, v, c->tilt * s->height + own, s->bins, p->work);
    }
}

const tq_preparation_step tq_shear_step = {is_tilted, shear, .needs_all_views = false};

/* Resamples an off-centre detector for the pixel model's symmetry, or cuts off a margin. */
static bool is_resampled(const tq_preparation *p) {
    return p->resamples;
}

static void resample(const tq_preparation *p, tq_sinogram *s) {
    for (int64_t v = 0; v < s->views; v++)
        shift_view(s, v, p->shift, p->bins, p->work);
    s->bins = p->bins;
}

const tq_preparation_step tq_centring_step = {is_resampled, resample, .needs_all_views = false};
