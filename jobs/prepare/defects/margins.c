/* Continues each view over the columns that hold no data, so that the detector keeps its width. */
#include "imaging/air.h"
#include "imaging/statistics.h"
#include "jobs/prepare/step.h"

#include <string.h>

static bool applies(const tq_preparation *p) {
    return p->corrections->left_margin || p->corrections->right_margin ||
           p->corrections->row_margins;
}

/* A median, since bright spots are still there. */
static double level_of(const double *row, int64_t width, double *work) {
    return tq_median(memcpy(work, row, (size_t)width * sizeof *row), width);
}

static void run(const tq_preparation *p, tq_sinogram *s) {
    int64_t first = s->margin[0], end = s->bins - s->margin[1];
    int64_t width = tq_clamp(tq_end_width(end - first), tq_min(5, end - first), end - first);
    for (int64_t v = 0; v < s->views; v++) {
        double *row = s->values + v * s->step;
        double left = level_of(row + first, width, p->work),
               right = level_of(row + end - width, width, p->work);
        for (int64_t k = 0; k < first; k++)
            row[k] = left;
        for (int64_t k = end; k < s->bins; k++)
            row[k] = right;
        for (int64_t k = 0; s->bad && k < s->bins; k++)
            s->bad[v * s->step + k] |= k < first || k >= end;
    }
}

const tq_preparation_step tq_margin_step = {applies, run, .needs_all_views = false};
