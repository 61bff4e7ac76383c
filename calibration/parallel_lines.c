#include "calibration/parallel_lines.h"

#include <string.h>

#define WIDEST_SEAM 3.0 /* steps between the last view and the first, in a turn that is closed */

/* A view that repeats the direction of the one before would make the cubic singular. */
static void list_views(const tq_pilot *p, const tq_beam *b, double sense, double widest,
                       tq_parallel_lines *l) {
    double span = sense * tq_view_radians(b, p, p->views - 1), step = span / (double)(p->views - 1);
    bool is_closed = 2 * M_PI - span <= WIDEST_SEAM * step;
    double margin = widest + TQ_CUBIC_TAPS * step;
    for (int turn = -is_closed; turn <= is_closed; turn++)
        for (int64_t v = 0; v < p->views; v++) {
            double at = sense * tq_view_radians(b, p, v) + 2 * M_PI * turn;
            bool is_needed = turn == 0 || (turn < 0 ? at > -margin && at < -step / 2
                                                    : at > span + step / 2 && at < span + margin);
            if (!is_needed || (l->listed > 0 && at < l->radians[l->listed - 1] + step / 8))
                continue;
            l->radians[l->listed] = at;
            l->view[l->listed++] = v;
        }
}

static void find_gains(tq_parallel_lines *l) {
    l->noise_gain = l->bend_gain = 0;
    for (int64_t k = 0; k < l->columns; k++) {
        double padded[TQ_CUBIC_TAPS + 4] = {0};
        for (int tap = 0; tap < TQ_CUBIC_TAPS; tap++)
            padded[tap + 2] = l->taps[l->views / 2 * l->columns + k].weight[tap];
        for (int at = 1; at + 1 < TQ_COUNT(padded); at++) {
            double bend = padded[at - 1] - 2 * padded[at] + padded[at + 1];
            l->noise_gain += padded[at] * padded[at] / (double)l->columns;
            l->bend_gain += bend * bend / (6 * (double)l->columns);
        }
    }
}

/* The ray at the fan angle g has the direction a in the view at a + g. */
static void tabulate(const tq_pilot *p, const tq_beam *b, double sense, tq_parallel_lines *l) {
    for (int64_t k = 0; k < l->columns; k++) {
        double fan = tq_ray_angle(b, (double)k), weight[TQ_CUBIC_TAPS];
        for (int64_t v = 0, first = 0; v < l->views; v++) {
            double at = sense * (tq_view_radians(b, p, l->first + v) + fan);
            while (first + TQ_CUBIC_TAPS < l->listed && l->radians[first + 2] <= at)
                first++;
            tq_cubic_weights(l->radians + first, at, weight);
            l->taps[v * l->columns + k] = (struct tq_line_taps){
                (int32_t)first,
                {(float)weight[0], (float)weight[1], (float)weight[2], (float)weight[3]}};
        }
    }
    find_gains(l);
}

tq_status tq_parallel_lines_create(tq_call *call, const tq_pilot *p, const tq_beam *b,
                                   tq_parallel_lines *l) {
    *l = (tq_parallel_lines){0, p->views, p->views, p->columns, .noise_gain = 1, .bend_gain = 1};
    if (b->convergence == 0)
        return TQ_OK;
    double sense = copysign(1, tq_view_radians(b, p, p->views - 1));
    double left = sense * tq_ray_angle(b, 0);
    double right = sense * tq_ray_angle(b, (double)(p->columns - 1));
    l->view = tq_alloc(call, 3 * p->views, sizeof *l->view);
    l->radians = tq_alloc(call, 3 * p->views, sizeof *l->radians);
    TQ_TRY(call->status);
    list_views(p, b, sense, fmax(fabs(left), fabs(right)), l);
    l->views = 0;
    for (int64_t v = 0; v < p->views && l->listed >= TQ_CUBIC_TAPS; v++) {
        double at = sense * tq_view_radians(b, p, v);
        l->first += at + fmin(left, right) < l->radians[0];
        l->views += l->first <= v && at + fmax(left, right) <= l->radians[l->listed - 1];
    }
    l->taps = tq_alloc(call, l->views * l->columns, sizeof *l->taps);
    if (l->taps && l->views > 0)
        tabulate(p, b, sense, l);
    return call->status;
}

void tq_parallel_lines_free(tq_call *call, tq_parallel_lines *l) {
    tq_free(call, l->view);
    tq_free(call, l->radians);
    tq_free(call, l->taps);
}

void tq_to_parallel(const tq_parallel_lines *l, const float *fan, float *parallel) {
    const struct tq_line_taps *taps = l->taps;
    for (int64_t v = 0; v < l->views; v++)
        for (int64_t k = 0; k < l->columns; k++, taps++) {
            float sum = 0;
            for (int tap = 0; tap < TQ_CUBIC_TAPS; tap++)
                sum += taps->weight[tap] * fan[l->view[taps->first + tap] * l->columns + k];
            *parallel++ = sum;
        }
}

void tq_from_parallel(const tq_parallel_lines *l, const float *parallel, float *fan) {
    const struct tq_line_taps *taps = l->taps;
    memset(fan, 0, (size_t)(l->pilot_views * l->columns) * sizeof *fan);
    for (int64_t v = 0; v < l->views; v++)
        for (int64_t k = 0; k < l->columns; k++, taps++, parallel++)
            for (int tap = 0; tap < TQ_CUBIC_TAPS; tap++)
                fan[l->view[taps->first + tap] * l->columns + k] += taps->weight[tap] * *parallel;
}
