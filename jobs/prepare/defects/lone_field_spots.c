/* A single flat or dark has no other frames to show its bright spots. But a pixel that is truly
 * bright is so in the projections too, and a spot is not. */
#include "imaging/statistics.h"
#include "jobs/prepare/step.h"

enum { REACH = 3, WINDOW = 2 * REACH + 1, MOST_VIEWS = 31 };

#define LEAST_SPOT 0.1 /* of the open beam in a flat; in a dark, a third of that */

static bool applies(const tq_preparation *p) {
    return p->lone_flat || p->lone_dark;
}

static double level_around(const double *row, int64_t count, int64_t k) {
    double near[WINDOW];
    for (int d = 0; d < WINDOW; d++)
        near[d] = row[tq_clamp(k - REACH, 0, count - WINDOW) + d];
    tq_sort_few(near, WINDOW);
    return near[REACH];
}

/* How far a detector usually lies above its neighbours: in counts, or else as a share of theirs. */
static double excess_in_views(const tq_sinogram *s, int64_t k, bool in_counts) {
    int64_t views = tq_min(s->views, MOST_VIEWS);
    double excess[MOST_VIEWS];
    for (int64_t v = 0; v < views; v++) {
        const double *row = s->values + v * s->views / views * s->step;
        double level = level_around(row, s->bins, k), light = level - s->dark[k];
        excess[v] = in_counts ? row[k] - level : light > 0 ? (row[k] - level) / light : 0;
    }
    return tq_median(excess, views);
}

static void clean(const tq_preparation *p, const tq_sinogram *s, double *field) {
    bool is_dark = field == s->dark;
    for (int64_t k = 0; k < s->bins; k++) {
        if (s->flat[k] == s->dark[k])
            continue; /* a blind column, which is bridged later */
        double level = level_around(field, s->bins, k), excess = field[k] - level;
        double open = is_dark ? s->flat[k] - level : level - s->dark[k];
        if (!(open > 0 && excess > open * (is_dark ? LEAST_SPOT / 3 : LEAST_SPOT)))
            continue;
        if (excess_in_views(s, k, is_dark) > (is_dark ? excess : excess / open) / 4)
            continue;
        ++*p->spots;
        field[k] = p->as_is ? field[k] : level;
    }
}

static void run(const tq_preparation *p, tq_sinogram *s) {
    if (!s->flat || s->bins < WINDOW)
        return;
    if (p->lone_dark)
        clean(p, s, s->dark);
    if (p->lone_flat)
        clean(p, s, s->flat);
}

const tq_preparation_step tq_lone_field_step = {applies, run, .needs_all_views = true};
