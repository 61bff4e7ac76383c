/* Half a turn later, each view is seen again, mirrored about the centre. The search for that lag
 * and centre starts on a small copy of the data, and ends on a finer one. */
#include "imaging/arc.h"

#include "imaging/statistics.h"

#include <math.h>

enum { COARSE_COLUMNS = 48, COARSE_VIEWS = 72, FINE_COLUMNS = 256 };
enum { COARSE_PROBES = 12, FINE_PROBES = 96, LEAST_LAG = 8 };

/* Shares of what unrelated views differ by, beyond their noise: the most for two that are the same
 * a turn later, and the least for two that are not. */
#define LIKE_VIEWS 0.01
#define UNLIKE_VIEWS 0.3
#define NOISE_SCATTER 0.3 /* of the noise's power, in one pair of views */

/* A copy with the slices summed, and some neighbouring views and detectors too. */
typedef struct copy {
    tq_stack stack;
    int64_t merged_views, merged_columns;
    int64_t probes;
} copy;

typedef struct match {
    int64_t lag, twice; /* the second is twice the centre */
    double cost;
} match;

static tq_status shrink(tq_call *call, const tq_stack *s, int64_t views, int64_t columns, copy *c) {
    c->merged_views = tq_ceil_div(s->views, views);
    c->merged_columns = tq_ceil_div(s->detectors, columns);
    c->stack = (tq_stack){NULL, 1, s->views / c->merged_views, s->detectors / c->merged_columns};
    c->stack.values = tq_alloc(call, c->stack.views * c->stack.detectors, sizeof(double));
    TQ_TRY(call->status);
    for (int64_t slice = 0; slice < s->slices; slice++)
        for (int64_t v = 0; v < c->stack.views * c->merged_views; v++) {
            double *row = tq_stack_row(&c->stack, 0, v / c->merged_views);
            for (int64_t k = 0; k < c->stack.detectors; k++)
                row[k] +=
                    tq_mean(tq_stack_row(s, slice, v) + k * c->merged_columns, c->merged_columns);
        }
    return TQ_OK;
}

/* The mean squared difference of views `lag` apart. With `twice` of 0 the later one is not
 * mirrored. */
static double difference(const copy *c, int64_t lag, int64_t twice) {
    const tq_stack *s = &c->stack;
    int64_t room = s->views - lag, probes = tq_min(c->probes, room);
    int64_t from = twice ? tq_max(0, twice - s->detectors + 1) : 0;
    int64_t to = twice ? tq_min(twice + 1, s->detectors) : s->detectors;
    double sum = 0;
    for (int64_t p = 0; p < probes; p++) {
        const double *a = tq_stack_row(s, 0, (2 * p + 1) * room / (2 * probes));
        const double *b = a + lag * s->detectors;
        for (int64_t k = from; k < to; k++) {
            double apart = a[k] - b[twice ? twice - k : k];
            sum += apart * apart;
        }
    }
    return sum / (double)(probes * (to - from));
}

/* The vertex of the parabola through three costs, as an offset from the middle one and a height. */
static double vertex(double below, double middle, double above, double *height) {
    double curve = below + above - 2 * middle;
    double offset = curve > 0 ? fmax(-1, fmin(1, (below - above) / (2 * curve))) : 0;
    *height = fmax(0, middle + (above - below) / 2 * offset + curve / 2 * offset * offset);
    return offset;
}

/* The centre lies between the candidates, so its cost is interpolated. */
static match best_center(const copy *c, int64_t lag, int64_t from, int64_t to) {
    match best = {lag, from, INFINITY};
    for (int64_t twice = from; twice <= to; twice++) {
        double cost = difference(c, lag, twice);
        best = cost < best.cost ? (match){lag, twice, cost} : best;
    }
    vertex(difference(c, lag, best.twice - 1), best.cost, difference(c, lag, best.twice + 1),
           &best.cost);
    return best;
}

/* What views that have nothing to do with each other differ by. */
static double usual_difference(const copy *c) {
    double most = 0;
    for (int64_t part = 1; part <= 12; part++)
        most = fmax(most, difference(c, tq_max(1, part * c->stack.views / 29), 0));
    return most;
}

/* What noise alone would make them differ by. Their motion adds four times as much over two steps.
 */
static double noise_difference(const copy *c) {
    double one = difference(c, 1, 0);
    return fmin(one, fmax(0, (4 * one - difference(c, 2, 0)) / 3));
}

/* The bottom of the next dip in the cost, from the lag `*from` on, which is then moved past it. */
static match next_dip(const copy *c, int64_t *from) {
    int64_t span = 2 * (c->stack.detectors - 1), end = c->stack.views - 1;
    double noise = noise_difference(c), good = noise + 0.3 * (usual_difference(c) - noise);
    match best = {0, 0, good};
    for (; *from < end; ++*from) {
        match here = best_center(c, *from, span / 4, span - span / 4);
        if (best.lag && here.cost > fmin(good, best.cost + (good - noise) / 4))
            break;
        best = here.cost < best.cost ? here : best;
    }
    return best;
}

/* Whole half turns, without or with the view that closes them, are what people scan. Where the data
 * cannot tell those two apart, the count can: a round number has no such view. */
static double snap(double lag, double error, int64_t views) {
    double halves = round((double)views / lag);
    double open = (double)views / halves, closed = (double)(views - 1) / halves;
    double nearest = fabs(lag - open) <= fabs(lag - closed) ? open : closed;
    if (error > 1.5 * (open - closed))
        nearest = views % 2 ? closed : open;
    return fabs(lag - nearest) < error + 0.004 * lag ? nearest : lag;
}

static match best_near(const copy *coarse, match rough, const copy *fine) {
    int64_t scale = tq_ceil_div(coarse->merged_columns, fine->merged_columns);
    int64_t twice = ((rough.twice + 1) * coarse->merged_columns) / fine->merged_columns - 1;
    int64_t last = tq_min(fine->stack.views - 2, (rough.lag + 1) * coarse->merged_views);
    match best = {0, 0, INFINITY};
    for (int64_t lag = (rough.lag - 1) * coarse->merged_views; lag <= last; lag++) {
        match here = best_center(fine, lag, tq_max(2, twice - scale - 1), twice + scale + 1);
        best = here.cost < best.cost ? here : best;
    }
    return best;
}

static double cost_at(const copy *c, match near, int64_t lag) {
    return best_center(c, lag, tq_max(2, near.twice - 1), near.twice + 1).cost;
}

/* A true match is no worse than neighbouring views, and far better than the end of the scan would
 * be if that were the match. Noise blurs the dip, which is then measured over a wider step. */
static void judge(const copy *fine, match best, tq_arc *arc) {
    int64_t views = fine->stack.views;
    double step_cost = difference(fine, 1, 0), noise = noise_difference(fine);
    double contrast = usual_difference(fine) - noise, height;
    double allowed =
        step_cost + 0.3 * (step_cost - noise) + fmin(0.3 * noise, 0.1 * contrast) + 0.03 * contrast;
    if (best.lag < LEAST_LAG || best.lag > views - 4 || best.cost > allowed)
        return;
    bool near_the_end = 10 * best.lag > 7 * views;
    if (near_the_end && cost_at(fine, best, views - 1) < 1.5 * best.cost + 0.002 * contrast)
        return;
    int64_t step = 1, room = tq_min(best.lag / 8, views - 1 - best.lag);
    while (2 * step <= room && difference(fine, step, 0) < 1.3 * noise)
        step *= 2;
    double offset = vertex(cost_at(fine, best, best.lag - step), best.cost,
                           cost_at(fine, best, best.lag + step), &height);
    arc->lag = snap((double)best.lag + offset * (double)step, 0.3 * (double)step, views);
    arc->step = 180 / arc->lag;
    bool is_symmetric = cost_at(fine, best, 0) <= height + 0.1 * step_cost + 0.01 * contrast;
    bool is_tight = height <= 1.2 * noise + 0.5 * (step_cost - noise) + 0.004 * contrast;
    bool overlaps_little = 20 * best.lag > 17 * views; /* so that it may match by chance */
    arc->ambiguous = is_symmetric || (overlaps_little && !is_tight);
}

static double difference_of(const copy *c, int64_t a, int64_t b) {
    double sum = 0;
    for (int64_t k = 0; k < c->stack.detectors; k++)
        sum += pow(tq_stack_row(&c->stack, 0, a)[k] - tq_stack_row(&c->stack, 0, b)[k], 2);
    return sum / (double)c->stack.detectors;
}

/* Whether the last view is the first again, and not the one before it. If the views move too little
 * to tell, the count does: a round number has no such view. */
static bool repeats_first(const copy *fine, double noise) {
    int64_t last = fine->stack.views - 1;
    double step = (difference_of(fine, 0, 1) + difference_of(fine, last - 1, last)) / 2 - noise;
    return step > noise ? difference_of(fine, 0, last) - noise < step / 2 : last % 2 == 0;
}

/* A detector that is far off centre mirrors too little. But a full turn runs on into its start. */
static void look_for_closure(const copy *fine, tq_arc *arc) {
    const tq_stack *s = &fine->stack;
    int64_t views = s->views, last = s->detectors - 1;
    double left = 0, right = 0, mean = tq_mean(s->values, views * s->detectors);
    for (int64_t v = 0; v < views; v++) {
        left += tq_stack_row(s, 0, v)[0] / (double)views;
        right += tq_stack_row(s, 0, v)[last] / (double)views;
    }
    double one = difference(fine, 1, 0), usual = usual_difference(fine);
    double across = difference(fine, views - 1, 0);
    if (fabs(left - right) < 0.7 * mean || across > 3 * one || across > 0.2 * usual)
        return;
    arc->lag = (double)(views - repeats_first(fine, noise_difference(fine))) / 2;
    arc->step = 180 / arc->lag;
}

/* The views after which the scan first comes back to itself, or 0. That holds for any beam, and for
 * optical scans, whose opposite views differ. The first view may also follow the last. */
static double find_period(const copy *fine, double noise, double contrast) {
    int64_t views = fine->stack.views, best = 0;
    double allowed = noise * (1 + NOISE_SCATTER) + 1.5 * (difference(fine, 1, 0) - noise) +
                     LIKE_VIEWS * contrast;
    double least = fmin(allowed, noise + UNLIKE_VIEWS * contrast / 2), height;
    bool has_left = false;
    for (int64_t lag = 1; lag < views; lag++) {
        double cost = difference(fine, lag, 0);
        if (best && cost > noise + UNLIKE_VIEWS * contrast)
            break;
        has_left |= cost > noise + UNLIKE_VIEWS * contrast;
        best = has_left && cost < least ? lag : best;
        least = best == lag ? cost : least;
    }
    if (best < 2 * (int64_t)LEAST_LAG)
        return 0;
    if (best == views - 1)
        return (double)(views - repeats_first(fine, noise));
    return (double)best +
           vertex(difference(fine, best - 1, 0), least, difference(fine, best + 1, 0), &height);
}

/* A centred object with a point of symmetry comes back after half a turn. But then it comes back
 * mirrored too. */
static void look_for_period(const copy *fine, tq_arc *arc) {
    int64_t views = fine->stack.views, span = 2 * (fine->stack.detectors - 1);
    double noise = noise_difference(fine), contrast = usual_difference(fine) - noise;
    double period = contrast > noise ? find_period(fine, noise, contrast) : 0;
    int64_t lag = tq_min(views - 1, llround(period));
    if (period == 0 || best_center(fine, lag, span / 4, span - span / 4).cost <
                           3 * difference(fine, lag, 0) + 5 * LIKE_VIEWS * contrast)
        return;
    arc->lag = period >= (double)(views - 1) ? period / 2 : snap(period / 2, 0.2, views);
    arc->step = 180 / arc->lag;
    arc->ambiguous = false;
}

static tq_status search(tq_call *call, const tq_stack *s, bool is_parallel, copy *coarse,
                        copy *fine, tq_arc *arc) {
    TQ_TRY(shrink(call, s, s->views, FINE_COLUMNS, fine));
    TQ_TRY(shrink(call, &fine->stack, COARSE_VIEWS, COARSE_COLUMNS, coarse));
    coarse->merged_columns *= fine->merged_columns;
    for (int64_t from = 2; is_parallel && arc->step == 0 && from < coarse->stack.views - 1;) {
        match rough = next_dip(coarse, &from);
        if (rough.lag)
            judge(fine, best_near(coarse, rough, fine), arc);
    }
    tq_arc closure = {0};
    look_for_closure(fine, &closure);
    double turns = closure.step > 0 ? arc->step / closure.step : 1;
    if (turns < 0.5 || fabs(turns - round(turns)) > 0.03) /* no match, or one by chance */
        *arc = closure;
    tq_arc repeated = {0};
    look_for_period(fine, &repeated);
    if (repeated.step > 0 && (arc->ambiguous || fabs(arc->lag - repeated.lag) > 1))
        *arc = repeated;
    return TQ_OK;
}

tq_status tq_find_arc(tq_call *call, const tq_stack *s, bool is_parallel, tq_arc *arc) {
    copy coarse = {.probes = COARSE_PROBES}, fine = {.probes = FINE_PROBES};
    *arc = (tq_arc){0};
    tq_status status = search(call, s, is_parallel, &coarse, &fine, arc);
    tq_free(call, coarse.stack.values);
    tq_free(call, fine.stack.values);
    return status;
}
