/* Subtracts what lies outside the image, which would else pile up as a bright rim. */
#include "imaging/statistics.h"
#include "jobs/prepare/step.h"

#include <math.h>

static bool applies(const tq_preparation *p) {
    return p->corrections->outside;
}

/* Ends are averaged over a few views, since their noise would streak the whole image. */
static double end_near(const double *ends, int64_t views, int64_t view) {
    int64_t reach = tq_min(views / 100, tq_min(view, views - 1 - view));
    return fmax(0, tq_mean(ends + view - reach, 2 * reach + 1));
}

static void run(const tq_preparation *p, tq_sinogram *s) {
    const tq_corrections *c = p->corrections;
    const double *by_left = c->models_outside ? c->far_outside : c->outside,
                 *by_right = by_left + s->bins;
    double *lefts = p->work, *rights = p->work + s->views;
    int64_t width = tq_outermost_bins(s->bins);
    for (int64_t v = 0; v < s->views; v++) {
        lefts[v] = tq_mean(s->values + v * s->step, width);
        rights[v] = tq_mean(s->values + v * s->step + s->bins - width, width);
    }
    for (int64_t v = 0; v < s->views; v++) {
        double *row = s->values + v * s->step;
        double left = end_near(lefts, s->views, v), right = end_near(rights, s->views, v);
        for (int64_t k = 0; k < s->bins; k++)
            row[k] -= left * by_left[k] + right * by_right[k];
    }
}

const tq_preparation_step tq_truncation_step = {applies, run, .needs_all_views = true};
