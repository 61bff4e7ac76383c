/* Two views at the angles -h and h see the same planes edge on, as lines with the slopes
 * -sin(lean) tan(h) and its opposite. Both must find the same mass in each. That is exact for any
 * lean, where the slant in effects.c is right only for a small one. */
#include "calibration/common_lines.h"

enum { PAIRS = 32, STEEPEST = 80, TENTHS = 10 };

#define WIDEST_PAIR 1.0 /* radians from one view to the other */
#define RISE 0.3 /* of the pilot's height: the most that a line rises from the axis to the rim */

typedef struct pairing {
    const tq_subject *subject;
    int64_t apart, margin; /* views; rows */
} pairing;

static double mass_along(const tq_subject *s, int64_t view, int64_t row, double slope) {
    const tq_pilot *p = s->pilot;
    double sum = 0;
    for (int64_t k = (int64_t)s->outline.first; k <= (int64_t)s->outline.last; k++) {
        double height = (double)row + slope * ((double)k - s->beam.center), below = floor(height);
        double low = tq_pilot_row(p, (int64_t)below)[view * p->columns + k];
        double high = tq_pilot_row(p, (int64_t)below + 1)[view * p->columns + k];
        sum += low + (height - below) * (high - low);
    }
    return sum;
}

static double mismatch_at(const pairing *pairs, double degrees) {
    const tq_subject *s = pairs->subject;
    const tq_pilot *p = s->pilot;
    double sum = 0, scale = sin(degrees * M_PI / 180) * (double)p->column_bin / (double)p->row_bin;
    for (int64_t pair = 0; pair < PAIRS; pair++) {
        int64_t view = pair * (p->views - pairs->apart) / PAIRS, other = view + pairs->apart;
        double turn = tq_view_radians(&s->beam, p, other) - tq_view_radians(&s->beam, p, view);
        double slope = scale * tan(turn / 2);
        for (int64_t row = pairs->margin; row < p->rows - pairs->margin; row++)
            sum += pow(mass_along(s, other, row, slope) - mass_along(s, view, row, -slope), 2);
    }
    return sum;
}

static double best_of(const pairing *pairs, double middle, double step, int steps, double *least) {
    double best = middle;
    *least = INFINITY;
    for (int k = -steps; k <= steps; k++) {
        double mismatch = mismatch_at(pairs, middle + k * step);
        best = mismatch < *least ? middle + k * step : best;
        *least = fmin(*least, mismatch);
    }
    return best;
}

tq_lean tq_find_lean(const tq_subject *s) {
    const tq_pilot *p = s->pilot;
    double reach = fmax(s->beam.center - s->outline.first, s->outline.last - s->beam.center);
    double steepest = RISE * (double)(p->rows * p->row_bin) / (reach * (double)p->column_bin);
    double step = fabs(tq_view_radians(&s->beam, p, p->views - 1)) / (double)(p->views - 1), least;
    pairing pairs = {s, (int64_t)fmax(1, fmin(WIDEST_PAIR, 2 * atan(steepest)) / step),
                     .margin = (int64_t)(RISE * (double)p->rows)};
    pairs.apart = tq_min(pairs.apart, p->views / 2);
    double rough = best_of(&pairs, 0, 4, STEEPEST / 4, &least);
    double degrees =
        best_of(&pairs, best_of(&pairs, rough, 1, 3, &least), 1.0 / TENTHS, TENTHS / 2, &least);
    return (tq_lean){degrees, least / (mismatch_at(&pairs, 0) + DBL_MIN)};
}
