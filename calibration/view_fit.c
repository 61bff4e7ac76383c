#include "calibration/view_fit.h"

#include "base/math/random.h"
#include "base/team.h"

#include <string.h>

enum { MOST_ITERATIONS = 20 };

#define SETTLED 3e-3 /* of all that has been gained: a step that gains less is the last */

/* The vectors are [effect][view]. */
typedef struct solver {
    const tq_trial *trial;
    tq_view_effect *effects;
    int count;
    int64_t views, rows, length;
    const double *input; /* of the product under way; NULL for the trial's own residual */
    double *by_row;      /* its result, for each row */
    double curvature[TQ_MOST_EFFECTS], ridge[TQ_MOST_EFFECTS]; /* of one amount */
    double *pull, *x, *descent, *scaled, *direction, *product;
} solver;

typedef struct row_lane {
    float *effect, *sinogram, *residual, *work;
    int64_t bytes;
} row_lane;

static row_lane lay_out(const solver *s, void *memory) {
    const tq_consistency *c = &s->trial->consistency;
    int64_t rays = tq_pilot_rays(s->trial->subject.pilot);
    tq_lane lane = {memory, 0};
    row_lane l = {.effect = tq_lane_take(&lane, s->count * rays, sizeof(float))};
    l.sinogram = tq_lane_take(&lane, rays, sizeof(float));
    l.residual = tq_lane_take(&lane, tq_moment_count(c), sizeof(float));
    l.work = tq_lane_take(&lane, tq_consistency_work(c), sizeof(float));
    l.bytes = lane.used;
    return l;
}

/* D'C'C D x for one row, or D'C' r. */
static void multiply_row(void *self, int64_t k, void *memory) {
    const solver *s = self;
    const tq_trial *t = s->trial;
    const tq_pilot *p = t->subject.pilot;
    int64_t n = p->columns, moments = tq_moment_count(&t->consistency);
    row_lane l = lay_out(s, memory);
    for (int e = 0; e < s->count; e++)
        tq_effect_of(&s->effects[e].effect, p, &t->subject.beam, t->subject.rows.first + k,
                     l.effect + e * tq_pilot_rays(p));
    if (s->input) {
        memset(l.sinogram, 0, (size_t)tq_pilot_rays(p) * sizeof *l.sinogram);
        for (int64_t at = 0; at < s->length; at++)
            tq_add_singles((float)s->input[at], l.effect + at * n, n,
                           l.sinogram + at % s->views * n);
        tq_trial_apply(t, l.sinogram, l.residual, l.work);
    } else {
        memcpy(l.residual, t->residual + k * moments, (size_t)moments * sizeof *l.residual);
    }
    tq_trial_adjoint(t, l.residual, l.sinogram, l.work);
    for (int64_t at = 0; at < s->length; at++)
        s->by_row[k * s->length + at] =
            tq_dot_singles(l.effect + at * n, l.sinogram + at % s->views * n, n);
}

static tq_status multiply(solver *s, const double *input, double *result) {
    s->input = input;
    TQ_TRY(tq_run_stream(s->trial->call, &(tq_stream){"fit", s->rows, lay_out(s, NULL).bytes,
                                                      .self = s, .run = multiply_row}));
    memset(result, 0, (size_t)s->length * sizeof *result);
    for (int64_t row = 0; row < s->rows; row++)
        for (int64_t at = 0; at < s->length; at++)
            result[at] += s->by_row[row * s->length + at];
    return TQ_OK;
}

/* Random signs give the mean of the diagonal (Hutchinson). */
static tq_status probe(solver *s) {
    uint64_t seed = 1;
    for (int e = 0; e < s->count; e++) {
        double spread = s->effects[e].spread, *signs = s->direction + e * s->views;
        memset(s->direction, 0, (size_t)s->length * sizeof *s->direction);
        for (int64_t v = 0; v < s->views; v++)
            signs[v] = spread > 0 && tq_random_bits(&seed) % 2 ? -1 : 1;
        TQ_TRY(multiply(s, s->direction, s->product));
        s->curvature[e] = tq_dot(s->direction, s->product, s->length) / (double)s->views + FLT_MIN;
        s->ridge[e] = spread > 0 ? tq_total(&s->trial->misfit) / (spread * spread) : 0;
    }
    return TQ_OK;
}

/* The preconditioner. It also keeps an amount for all views the same in each. */
static double scale_descent(const solver *s) {
    for (int e = 0; e < s->count; e++) {
        const double *descent = s->descent + e * s->views;
        double mean = tq_mean(descent, s->views);
        for (int64_t v = 0; v < s->views; v++)
            s->scaled[e * s->views + v] =
                (s->effects[e].spread > 0 ? descent[v] : mean) / (s->curvature[e] + s->ridge[e]);
    }
    return tq_dot(s->descent, s->scaled, s->length);
}

/* Conjugate gradients. */
static tq_status descend(solver *s) {
    double last = INFINITY, gained = 0;
    for (int iteration = 0; iteration < MOST_ITERATIONS; iteration++) {
        double steepness = scale_descent(s);
        for (int64_t at = 0; at < s->length; at++)
            s->direction[at] = s->scaled[at] + steepness / last * s->direction[at];
        TQ_TRY(multiply(s, s->direction, s->product));
        for (int64_t at = 0; at < s->length; at++)
            s->product[at] += s->ridge[at / s->views] * s->direction[at];
        double step = steepness / tq_dot(s->direction, s->product, s->length);
        if (!(step > 0 && isfinite(step)))
            break;
        for (int64_t at = 0; at < s->length; at++) {
            s->x[at] += step * s->direction[at];
            s->descent[at] -= step * s->product[at];
        }
        gained += step * steepness;
        last = steepness;
        if (step * steepness < SETTLED * gained)
            break;
    }
    return TQ_OK;
}

static void give_results(const solver *s) {
    const tq_misfit *before = &s->trial->misfit;
    double gain = -tq_dot(s->x, s->pull, s->length), amounts = 0;
    for (int e = 0; e < s->count; e++)
        amounts += s->effects[e].spread > 0 ? (double)s->views : 1;
    double all = tq_total(before) * before->freedom;
    double variance = fmax(1e-3 * all, all - gain) / fmax(1, before->freedom - amounts) + FLT_MIN;
    for (int e = 0; e < s->count; e++) {
        tq_view_effect *effect = &s->effects[e];
        memcpy(effect->amount, s->x + e * s->views, (size_t)s->views * sizeof *s->x);
        effect->error = sqrt(variance / s->curvature[e]);
        effect->evidence = -tq_dot(effect->amount, s->pull + e * s->views, s->views) /
                           ((double)s->views * variance);
    }
}

static tq_status fit(solver *s) {
    if (s->trial->consistency.orders > 0) {
        TQ_TRY(probe(s));
        TQ_TRY(multiply(s, NULL, s->pull));
        for (int64_t at = 0; at < s->length; at++) {
            const double *had = s->effects[at / s->views].had;
            s->descent[at] =
                -s->pull[at] - (had ? s->ridge[at / s->views] * had[at % s->views] : 0);
        }
        TQ_TRY(descend(s));
    }
    give_results(s);
    return TQ_OK;
}

tq_status tq_fit_views(const tq_trial *t, tq_view_effect *effects, int count) {
    solver s = {t, effects, count, t->subject.pilot->views,
                .rows = t->subject.rows.end - t->subject.rows.first};
    double **vectors[] = {&s.pull, &s.x, &s.descent, &s.scaled, &s.direction, &s.product};
    s.length = count * s.views;
    s.by_row = tq_alloc(t->call, (s.rows + TQ_COUNT(vectors)) * s.length, sizeof *s.by_row);
    for (int k = 0; s.by_row && k < TQ_COUNT(vectors); k++)
        *vectors[k] = s.by_row + (s.rows + k) * s.length;
    if (s.by_row)
        fit(&s);
    tq_free(t->call, s.by_row);
    return t->call->status;
}
