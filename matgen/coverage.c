#include "matgen/coverage.h"

#include "matgen/angles.h"

#include <stdlib.h>

#define TAPER_DEGREES 20.0

static int by_angle(const void *left, const void *right) {
    const struct tq_circle_view *a = left, *b = right;
    return (a->angle > b->angle) - (a->angle < b->angle);
}

double tq_circle_angle(const tq_circle *c, double degrees) {
    return degrees - 360 * floor((degrees - c->from) / 360);
}

static void sort_from(tq_circle *c, const tq_geometry *g, double from) {
    c->from = from;
    for (int64_t v = 0; v < c->count; v++)
        c->view[v] = (struct tq_circle_view){tq_circle_angle(c, g->angle[v]), v};
    qsort(c->view, (size_t)c->count, sizeof *c->view, by_angle);
}

tq_status tq_circle_of(tq_call *call, const tq_geometry *g, tq_circle *c) {
    *c = (tq_circle){.count = g->views, .view = tq_alloc(call, g->views, sizeof *c->view)};
    if (!c->view)
        return call->status;
    sort_from(c, g, 0);
    int64_t last = c->count - 1, distinct = 0;
    double widest = 0, second = 0, after = 0;
    for (int64_t k = 0; k <= last; k++) {
        double gap = c->view[k].angle - (k ? c->view[k - 1].angle : c->view[last].angle - 360);
        second = fmax(second, fmin(gap, widest));
        after = gap > widest ? c->view[k].angle : after;
        widest = fmax(widest, gap);
        distinct += gap > TQ_ANGLE_TOLERANCE;
    }
    c->closed = distinct > 2 && widest <= fmax(2.5 * second, 1) && widest < 150;
    double margin = c->closed      ? widest / 2
                    : distinct > 1 ? (360 - widest) / (double)(distinct - 1) / 2
                                   : 90;
    margin = fmin(margin, widest / 2);
    sort_from(c, g, after - margin);
    c->to = c->view[last].angle + margin;
    return TQ_OK;
}

bool tq_goes_all_round(tq_call *call, const tq_geometry *g) {
    tq_circle circle;
    tq_circle_of(call, g, &circle);
    tq_free(call, circle.view);
    return circle.closed;
}

static double rise(double fraction) {
    return fraction <= 0 ? 0 : fraction >= 1 ? 1 : pow(sin(M_PI_2 * fraction), 2);
}

/* A ray's window is the product of these two. The first falls to zero at the ends of an open arc.
 */
static double in_arc(const tq_circle *c, double degrees) {
    double angle = tq_circle_angle(c, degrees);
    return c->closed
               ? 1
               : rise((angle - c->from) / TAPER_DEGREES) * rise((c->to - angle) / TAPER_DEGREES);
}

/* This one at the edges of a detector so far off centre that it sees most lines from one side only.
 */
static double on_detector(const tq_geometry *g, double bin) {
    double last = (double)(g->detectors - 1), overlap = 2 * fmin(g->center, last - g->center) + 1;
    return overlap > 0.8 * last ? 1 : rise((fmin(bin, last - bin) + 0.5) / fmax(overlap, 1));
}

/* Half the way to each neighbouring direction, shared by the views that repeat this one. */
static double width_of(const tq_circle *c, int64_t k) {
    int64_t low = k, high = k;
    double angle = c->view[k].angle;
    while (low > 0 && angle - c->view[low - 1].angle <= TQ_ANGLE_TOLERANCE)
        low--;
    while (high + 1 < c->count && c->view[high + 1].angle - angle <= TQ_ANGLE_TOLERANCE)
        high++;
    double from = low > 0 ? (angle + c->view[low - 1].angle) / 2 : c->from;
    double to = high + 1 < c->count ? (angle + c->view[high + 1].angle) / 2 : c->to;
    return (to - from) * TQ_DEGREE / (double)(high - low + 1);
}

/* The ray at (a, gamma) is measured again, backwards, at (a + 180 - 2 gamma, -gamma). */
tq_status tq_ray_weights(tq_call *call, const tq_geometry *g, tq_matrix weight) {
    tq_circle c;
    struct {
        double own, other, turn;
    } *column = tq_alloc(call, g->detectors, sizeof *column);
    tq_circle_of(call, g, &c);
    for (int64_t d = 0; column && d < g->detectors; d++) {
        column[d].own = on_detector(g, (double)d);
        column[d].other = on_detector(g, 2 * g->center - (double)d);
        column[d].turn = 2 * tq_fan_angle(g, (double)d) / TQ_DEGREE;
    }
    for (int64_t k = 0; column && c.view && k < c.count; k++) {
        double angle = c.view[k].angle, width = width_of(&c, k);
        double here = in_arc(&c, angle), there = in_arc(&c, angle + 180);
        for (int64_t d = 0; d < g->detectors; d++) {
            if (g->beam != TQ_PARALLEL && !c.closed)
                there = in_arc(&c, angle + 180 - column[d].turn);
            double own = here * column[d].own, other = there * column[d].other;
            tq_set(weight, c.view[k].view, d, width * (own > 0 ? own / (own + other) : 0));
        }
    }
    tq_free(call, column);
    tq_free(call, c.view);
    return call->status;
}

bool tq_measures_every_line(tq_call *call, const tq_geometry *g) {
    tq_circle c;
    if (tq_circle_of(call, g, &c))
        return false;
    double arc = c.closed ? 360 : c.to - c.from, step = arc / (double)g->views, widest = 0;
    double fan = (tq_fan_angle(g, (double)(g->detectors - 1)) - tq_fan_angle(g, 0)) / TQ_DEGREE;
    for (int64_t k = 1; k < c.count; k++)
        widest = fmax(widest, c.view[k].angle - c.view[k - 1].angle);
    tq_free(call, c.view);
    return arc + 2 * step >= 180 + fan && widest <= fmax(5 * step, 2);
}
