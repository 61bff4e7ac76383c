/* Averages neighbouring detectors. */
#include "imaging/correct.h"
#include "jobs/prepare/step.h"

#include <string.h>

static bool applies(const tq_preparation *p) {
    return p->bin > 1;
}

static void run(const tq_preparation *p, tq_sinogram *s) {
    for (int64_t v = 0; v < s->views; v++)
        tq_bin_row(s->values + v * s->step, s->bins, p->bin, s->values + v * s->step);
    s->bins /= p->bin;
    for (int64_t v = 0; s->bad && v < s->views; v++)
        for (int64_t k = 0; k < s->bins; k++) {
            bool *row = s->bad + v * s->step;
            row[k] = !memchr(row + k * p->bin, false, (size_t)p->bin);
        }
}

const tq_preparation_step tq_binning_step = {applies, run, .needs_all_views = false};
