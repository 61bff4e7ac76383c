#include "calibration/trial.h"

#include "base/team.h"
#include "tasks/cpu/blas.h"

#include <string.h>

/* Of an order's moments: what sampling and the beam's physics leave unexplained in any scan. An
 * order weighs no more than this allows, however little noise it has. */
#define MODEL_ERROR 0.003

/* Of an effect that is all noise, so many deviations of its sum of squares count as lasting. */
#define LEAST_LASTING 2.0

#define RIDGE 1e-9 /* relative; it keeps effects that are alike from cancelling each other */

enum { ORDER_GROUPS = 6 };

static int64_t rows_of(const tq_trial *t) {
    return t->subject.rows.end - t->subject.rows.first;
}

static void weigh(const tq_trial *t, float *residual) {
    int64_t views = t->consistency.lines.views;
    for (int64_t n = 0; n < t->consistency.orders; n++)
        for (int64_t v = 0; v < views; v++)
            residual[n * views + v] *= t->weight[n];
}

void tq_trial_apply(const tq_trial *t, const float *sinogram, float *residual, float *work) {
    tq_take_moments(&t->consistency, sinogram, residual, work);
    tq_keep_inconsistent(&t->consistency, residual, work);
    weigh(t, residual);
}

void tq_trial_adjoint(const tq_trial *t, float *residual, float *sinogram, float *work) {
    weigh(t, residual);
    tq_keep_inconsistent(&t->consistency, residual, work);
    tq_spread_moments(&t->consistency, residual, sinogram, work);
}

/* ---- The measure --------------------------------------------------------------------------- */

/* The product of two lists' second differences, over 6. */
TQ_VECTORISED static double dot_of_bends(const float *a, const float *b, int64_t views) {
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (int64_t v = 1; v < views - 1; v++)
        sum += (double)(a[v - 1] - 2 * a[v] + a[v + 1]) * (b[v - 1] - 2 * b[v] + b[v + 1]);
    return sum / 6;
}

/* The variance of the white noise that would bend an order's residual as much. */
static double restless_variance(const tq_trial *t, const float *residual, int64_t n) {
    const tq_consistency *c = &t->consistency;
    double sum = 0;
    for (int64_t row = 0; row < rows_of(t); row++) {
        const float *r = residual + (row * c->orders + n) * c->lines.views;
        sum += dot_of_bends(r, r, c->lines.views);
    }
    return sum / ((double)rows_of(t) * c->order[n].bend_freedom);
}

static tq_misfit misfit_of(const tq_trial *t, const float *residual) {
    const tq_consistency *c = &t->consistency;
    tq_misfit m = {0};
    for (int64_t n = 0; n < c->orders; n++) {
        double freedom = (double)rows_of(t) * c->order[n].freedom, all = 0;
        double restless = freedom * restless_variance(t, residual, n);
        for (int64_t row = 0; row < rows_of(t); row++) {
            const float *r = residual + (row * c->orders + n) * c->lines.views;
            all += tq_dot_singles(r, r, c->lines.views);
        }
        m.freedom += freedom;
        m.restless += restless;
        m.lasting += all - restless;
        m.restless_share += restless / pow(t->weight[n], 2);
        m.lasting_share += (all - restless) / pow(t->weight[n], 2);
    }
    return (tq_misfit){(m.restless + fmin(0, m.lasting)) / m.freedom,
                       fmax(0, m.lasting) / m.freedom,
                       m.freedom,
                       sqrt(m.restless_share / t->power),
                       sqrt(fmax(0, m.lasting_share) / t->power),
                       m.restless_share / m.freedom};
}

typedef struct measuring {
    const tq_trial *trial;
    double *power; /* [row][order] */
} measuring;

static void measure_row(void *self, int64_t k, void *work) {
    const measuring *m = self;
    const tq_trial *t = m->trial;
    const tq_consistency *c = &t->consistency;
    float *residual = t->residual + k * tq_moment_count(c);
    tq_take_moments(c, tq_pilot_row(t->subject.pilot, t->subject.rows.first + k), residual, work);
    for (int64_t n = 0; n < c->orders; n++) {
        const float *moment = residual + n * c->lines.views;
        m->power[k * c->orders + n] = tq_dot_singles(moment, moment, c->lines.views);
    }
    tq_keep_inconsistent(c, residual, work);
}

/* A symmetric object has no odd moments, so an order's size is that of its neighbours too. */
static void find_weights(tq_trial *t, double *power) {
    const tq_consistency *c = &t->consistency;
    for (int64_t k = c->orders; k < rows_of(t) * c->orders; k++)
        power[k % c->orders] += power[k];
    t->power = tq_mean(power, c->orders) * (double)c->orders + DBL_MIN;
    for (int64_t n = 0; n < c->orders; n++) {
        double size = 0, count = 0;
        for (int64_t other = 0; other < c->orders; other++) {
            bool is_near = tq_within(c->order[other].number - c->order[n].number, -2, 2);
            size += is_near ? power[other] : 0;
            count += is_near ? (double)(rows_of(t) * c->lines.views) : 0;
        }
        double variance =
            restless_variance(t, t->residual, n) + MODEL_ERROR * MODEL_ERROR * size / count;
        t->weight[n] = (float)(1 / sqrt(variance + FLT_MIN));
    }
}

tq_status tq_trial_measure(tq_trial *t, bool weighs) {
    const tq_consistency *c = &t->consistency;
    if (c->orders == 0)
        return t->call->status;
    measuring m = {t, tq_alloc(t->call, rows_of(t) * c->orders, sizeof *m.power)};
    tq_stream rows = {"measure", rows_of(t), 4 * tq_consistency_work(c), .self = &m,
                      .run = measure_row};
    if (m.power && tq_run_stream(t->call, &rows) == TQ_OK) {
        if (weighs)
            find_weights(t, m.power);
        for (int64_t row = 0; row < rows_of(t); row++)
            weigh(t, t->residual + row * tq_moment_count(c));
        t->misfit = misfit_of(t, t->residual);
    }
    tq_free(t->call, m.power);
    return t->call->status;
}

tq_trial *tq_trial_open(tq_call *call, const tq_subject *s, int64_t orders) {
    tq_trial *t = tq_alloc(call, 1, sizeof *t);
    if (!t)
        return NULL;
    t->call = call;
    t->subject = *s;
    tq_consistency_create(call, s->pilot, &s->beam, &s->outline, orders, &t->consistency);
    t->residual = tq_alloc(call, rows_of(t) * tq_moment_count(&t->consistency), sizeof(float));
    if (t->residual && tq_trial_measure(t, true) == TQ_OK)
        return t;
    tq_trial_close(t);
    return NULL;
}

void tq_trial_close(tq_trial *t) {
    if (!t)
        return;
    tq_consistency_free(t->call, &t->consistency);
    tq_free(t->call, t->residual);
    tq_free(t->call, t);
}

/* ---- Fitting effects ----------------------------------------------------------------------- */

typedef struct fitting {
    const tq_trial *trial;
    const tq_effect *effects;
    int count;
    int64_t size;    /* of a residual */
    double discount; /* of the restless part, in products */
    float *residual; /* that of each effect, and then what is left */
    double normal[TQ_MOST_EFFECTS * TQ_MOST_EFFECTS]; /* R of the normal equations */
} fitting;

static void apply_effect(void *self, int64_t item, void *lane) {
    const fitting *f = self;
    const tq_trial *t = f->trial;
    const tq_subject *s = &t->subject;
    float *sinogram = lane;
    tq_effect_of(&f->effects[item / rows_of(t)], s->pilot, &s->beam,
                 s->rows.first + item % rows_of(t), sinogram);
    tq_trial_apply(t, sinogram, f->residual + item * tq_moment_count(&t->consistency),
                   sinogram + tq_pilot_rays(s->pilot));
}

/* An effect is made from the data and has their noise. In a plain product that would pull its
 * amount towards whatever lessens the noise, so the restless part is left out. A line is one order
 * of one row. */
static double product_in_line(const fitting *f, const float *a, const float *b, int64_t line) {
    const tq_consistency *c = &f->trial->consistency;
    const tq_order *order = &c->order[line % c->orders];
    int64_t views = c->lines.views, first = line * views;
    return tq_dot_singles(a + first, b + first, views) -
           f->discount * order->freedom / order->bend_freedom *
               dot_of_bends(a + first, b + first, views);
}

static bool factor_normal_equations(fitting *f, double discount) {
    f->discount = discount;
    memset(f->normal, 0, sizeof f->normal);
    for (int64_t i = 0; i < f->count; i++) {
        for (int64_t j = 0; j <= i; j++)
            for (int64_t line = 0; line < rows_of(f->trial) * f->trial->consistency.orders; line++)
                f->normal[i * f->count + j] +=
                    product_in_line(f, f->residual + i * f->size, f->residual + j * f->size, line);
        const float *own = f->residual + i * f->size;
        f->normal[i * (f->count + 1)] =
            (1 + RIDGE) * fmax(f->normal[i * (f->count + 1)],
                               LEAST_LASTING * sqrt(2 / f->trial->misfit.freedom) *
                                   tq_dot_singles(own, own, f->size)) +
            RIDGE;
    }
    return tq_lapack_potrf(tq_by_columns(f->normal, TQ_FLOAT64, f->count, f->count));
}

static void solve(fitting *f, double *pull) {
    tq_matrix r = tq_by_columns(f->normal, TQ_FLOAT64, f->count, f->count);
    tq_blas_trsm(true, r, tq_by_columns(pull, TQ_FLOAT64, f->count, 1));
    tq_blas_trsm(false, r, tq_by_columns(pull, TQ_FLOAT64, f->count, 1));
}

/* How far one group of the residual's rows, or else of its orders, would move the amounts. */
static void pull_of(fitting *f, const float *residual, bool by_rows, int64_t group, int64_t groups,
                    double pull[TQ_MOST_EFFECTS]) {
    const tq_consistency *c = &f->trial->consistency;
    int64_t rows = rows_of(f->trial), highest = 0;
    for (int64_t n = 0; n < c->orders; n++)
        highest = tq_max(highest, c->order[n].number);
    memset(pull, 0, TQ_MOST_EFFECTS * sizeof *pull);
    for (int64_t line = 0; line < rows * c->orders; line++) {
        int64_t own = by_rows ? line / c->orders * groups / rows
                              : c->order[line % c->orders].number * groups / (highest + 1);
        for (int e = 0; own == group && e < f->count; e++)
            pull[e] -= product_in_line(f, f->residual + e * f->size, residual, line);
    }
    solve(f, pull);
}

/* The sandwich estimate, which holds if errors are alike within a group. */
static void widen_errors(fitting *f, const float *left, bool by_rows, int64_t groups,
                         tq_estimate *estimates) {
    double squares[TQ_MOST_EFFECTS] = {0}, pull[TQ_MOST_EFFECTS];
    for (int64_t group = 0; group < groups && groups > 1; group++) {
        pull_of(f, left, by_rows, group, groups, pull);
        for (int e = 0; e < f->count; e++)
            squares[e] += pull[e] * pull[e] * (double)groups / (double)(groups - 1);
    }
    for (int e = 0; e < f->count; e++)
        estimates[e].error = fmax(estimates[e].error, sqrt(squares[e]));
}

static void fit(fitting *f, tq_estimate *estimates, tq_misfit *misfit) {
    const tq_trial *t = f->trial;
    float *left = f->residual + f->count * f->size;
    double amount[TQ_MOST_EFFECTS];
    pull_of(f, t->residual, true, 0, 1, amount);
    memcpy(left, t->residual, (size_t)f->size * sizeof *left);
    for (int e = 0; e < f->count; e++)
        tq_add_singles((float)amount[e], f->residual + e * f->size, f->size, left);
    tq_misfit after = misfit_of(t, left); /* its restless part has the effects' noise too */
    misfit->lasting = after.lasting;
    misfit->lasting_share = after.lasting_share;
    for (int e = 0; e < f->count; e++) {
        double unit[TQ_MOST_EFFECTS] = {0};
        unit[e] = tq_total(misfit);
        solve(f, unit);
        estimates[e] = (tq_estimate){amount[e], sqrt(unit[e])};
    }
    widen_errors(f, left, true, tq_min(rows_of(t), ORDER_GROUPS), estimates);
    widen_errors(f, left, false, ORDER_GROUPS, estimates);
}

tq_status tq_trial_fit(const tq_trial *t, const tq_effect *effects, int count,
                       tq_estimate *estimates, tq_misfit *left) {
    const tq_consistency *c = &t->consistency;
    fitting f = {t, effects, count, .size = rows_of(t) * tq_moment_count(c)};
    *left = t->misfit;
    for (int e = 0; e < count; e++)
        estimates[e] = (tq_estimate){0, INFINITY};
    if (c->orders == 0)
        return t->call->status;
    f.residual = tq_alloc(t->call, (count + 1) * f.size, sizeof *f.residual);
    tq_stream rows = {"fit", count * rows_of(t),
                      4 * (tq_pilot_rays(t->subject.pilot) + tq_consistency_work(c)), .self = &f,
                      .run = apply_effect};
    if (f.residual && tq_run_stream(t->call, &rows) == TQ_OK &&
        (factor_normal_equations(&f, 1) || factor_normal_equations(&f, 0)))
        fit(&f, estimates, left);
    tq_free(t->call, f.residual);
    return t->call->status;
}
