/* Gauss-Newton steps, from few orders to many. A moment of the order n is linear in a shift of up
 * to about R / n, and the first, the centroid, in any. */
#include "calibration/alignment.h"

#include "calibration/view_fit.h"

#include <string.h>

enum { FEWEST_ORDERS = 3, MOST_ORDERS = 96, TESTING_ORDERS = 24, MOST_STEPS = 4, LEAST_ROWS = 5 };

#define LEAST_LIKENESS 0.1 /* a correlation */
#define LEAST_MOTION 0.12  /* pixels: a smaller first step would end in shifts that do not show */
#define LEAST_SPREAD 0.5   /* pixels: what is expected of shifts of which none is known yet */

/* A share of R / n, or of a row. After a smaller step, another would add nothing. */
#define LINEAR_STEP 0.15

enum { SIDEWAYS, UPWARDS, CENTER, ROLL, CONE_SLANT, EFFECTS };

typedef struct aligner {
    tq_call *call;
    const tq_subject *given;
    tq_alignment *result;
    tq_pilot moved;
    tq_subject subject; /* the moved pilot */
    bool has_layers;
    int64_t blur; /* in its rows */
    double *step[EFFECTS], *total[2];
} aligner;

static double rms_of(const double *values, int64_t count) {
    return sqrt(tq_dot(values, values, count) / (double)count);
}

/* `without` is a direction to leave uncorrected, or negative. The pilot keeps its centre. */
static tq_status move(aligner *a, int without) {
    const tq_alignment *r = a->result;
    for (int axis = 0; axis < 2; axis++)
        for (int64_t v = 0; v < a->moved.views; v++)
            a->total[axis][v] =
                (axis == without ? 0 : r->shift[axis][v]) + (axis == SIDEWAYS ? r->center : 0);
    return tq_pilot_move(a->call, a->given->pilot,
                         (const double *const[]){a->total[0], a->total[1]}, a->blur, &a->moved);
}

/* Whether the slopes between rows are the object's, and so alike in neighbouring views. Else a
 * shift upwards would only choose among the rows' noise. */
static bool has_layers(const tq_pilot *p) {
    double shared = 0, all = 0;
    for (int64_t row = 1; row + 1 < p->rows; row += 2) {
        const float *above = tq_pilot_row(p, row + 1), *below = tq_pilot_row(p, row - 1);
        for (int64_t k = p->columns; k < tq_pilot_rays(p); k++) {
            double slope = above[k] - below[k];
            shared += slope * (above[k - p->columns] - below[k - p->columns]);
            all += slope * slope;
        }
    }
    return p->rows >= LEAST_ROWS && shared > LEAST_LIKENESS * all;
}

/* Rows near the pilot's ends take their values from beyond it in some views. */
static tq_trial *open_level(aligner *a, int64_t orders) {
    const tq_pilot *p = &a->moved;
    double reach = 2 * rms_of(a->result->shift[UPWARDS], p->views) / (double)p->row_bin;
    a->blur = p->rows < LEAST_ROWS ? 0 : tq_max(1, p->rows / (2 * orders));
    int64_t margin = tq_min(a->blur + (int64_t)ceil(reach), p->rows / 3);
    a->subject.rows = (tq_range){tq_max(margin, a->given->rows.first),
                                 tq_min(p->rows - margin, a->given->rows.end), 1};
    if (a->subject.rows.end <= a->subject.rows.first)
        a->subject.rows = a->given->rows;
    if (move(a, -1))
        return NULL;
    a->has_layers = a->has_layers || has_layers(p);
    a->subject.outline = tq_outline_of(a->call, p, a->subject.rows);
    return tq_trial_open(a->call, &a->subject, orders);
}

static tq_status fit_step(const aligner *a, const tq_trial *t, double least_spread,
                          tq_view_effect effects[EFFECTS]) {
    static const tq_effect_kind kinds[] = {TQ_SIDEWAYS, TQ_UPWARDS, TQ_SIDEWAYS, TQ_ROLL,
                                           TQ_CONE_SLANT};
    for (int e = 0; e < EFFECTS; e++)
        effects[e] = (tq_view_effect){{.kind = kinds[e]}, .amount = a->step[e]};
    for (int axis = 0; axis < 2; axis++) {
        effects[axis].had = a->result->shift[axis];
        effects[axis].spread = fmax(least_spread, 2 * rms_of(effects[axis].had, a->moved.views));
    }
    return tq_fit_views(t, effects, a->subject.beam.convergence != 0 ? EFFECTS : CONE_SLANT);
}

/* Noise alone would move a direction that has no evidence, further with each step. Returns whether
 * the step was small enough to be the last. */
static bool take_step(aligner *a, const tq_view_effect effects[EFFECTS], const double linear[2]) {
    bool is_small = true;
    a->result->center += a->step[CENTER][0];
    for (int axis = 0; axis < 2; axis++) {
        struct tq_motion *m = &a->result->motion[axis];
        m->is_fitted |= effects[axis].evidence > TQ_LEAST_EVIDENCE;
        m->is_fitted &= axis == SIDEWAYS || a->has_layers;
        m->error = effects[axis].error;
        for (int64_t v = 0; m->is_fitted && v < a->moved.views; v++)
            a->result->shift[axis][v] += a->step[axis][v];
        is_small &= !m->is_fitted || rms_of(a->step[axis], a->moved.views) < linear[axis];
    }
    return is_small && fabs(a->step[CENTER][0]) < linear[SIDEWAYS];
}

static tq_status settle(aligner *a, tq_trial *t, int64_t orders) {
    const tq_outline *o = &a->subject.outline;
    double reach = (o->last - o->first) / 2 * (double)a->moved.column_bin / (double)orders;
    const double linear[] = {LINEAR_STEP * reach, LINEAR_STEP * (double)a->moved.row_bin};
    tq_view_effect effects[EFFECTS];
    for (int step = 0; step < MOST_STEPS; step++) {
        TQ_TRY(fit_step(a, t, fmax(LEAST_SPREAD, reach / 2), effects));
        if (take_step(a, effects, linear))
            break;
        TQ_TRY(move(a, -1));
        TQ_TRY(tq_trial_measure(t, true));
    }
    return TQ_OK;
}

/* ---- The result ---------------------------------------------------------------------------- */

/* A constant is the centre's, or the volume's height. With parallel rays, a sine is the object's
 * place. */
static tq_status leave_out_motion_of_object(aligner *a, int axis) {
    const tq_pilot *p = &a->moved;
    double *shift = a->result->shift[axis], *radians = a->total[0];
    int64_t count = axis == SIDEWAYS && a->subject.beam.convergence == 0 ? 3 : 1;
    float *basis = tq_alloc(a->call, count * p->views, sizeof *basis);
    for (int64_t v = 0; v < p->views; v++)
        radians[v] = tq_view_radians(&a->subject.beam, p, v);
    tq_matrix harmonics = tq_by_columns(basis, TQ_FLOAT32, p->views, count);
    if (basis && tq_find_harmonics(a->call, radians, TQ_EITHER, harmonics) == TQ_OK) {
        double share[3] = {0};
        for (int64_t k = 0; k < count * p->views; k++)
            share[k / p->views] += basis[k] * shift[k % p->views];
        for (int64_t k = 0; k < count * p->views; k++)
            shift[k % p->views] -= share[k / p->views] * basis[k];
    }
    tq_free(a->call, basis);
    return a->call->status;
}

/* Shifts must explain what no other small fault would. */
static tq_status misfit_without(aligner *a, tq_trial *t, int axis, tq_misfit *misfit) {
    const tq_effect steady[] = {{.kind = TQ_SIDEWAYS},
                                {.kind = TQ_ROLL},
                                tq_hardening_effect(&a->moved),
                                {.kind = TQ_SLANT},
                                {.kind = TQ_CONE_SLANT}};
    tq_estimate estimates[TQ_COUNT(steady)];
    TQ_TRY(move(a, axis));
    TQ_TRY(tq_trial_measure(t, axis < 0));
    TQ_TRY(tq_trial_fit(t, steady, TQ_COUNT(steady), estimates, misfit));
    a->result->center += axis < 0 ? estimates[0].amount : 0;
    return TQ_OK;
}

static double jitter_of(const double *shift, int64_t views) {
    double sum = 0;
    for (int64_t v = 1; v + 1 < views; v++)
        sum += pow(shift[v - 1] - 2 * shift[v] + shift[v + 1], 2);
    return sqrt(sum / (double)(6 * (views - 2)));
}

static tq_status sum_up(aligner *a, tq_trial *t) {
    tq_alignment *r = a->result;
    TQ_TRY(misfit_without(a, t, -1, &r->misfit));
    for (int axis = 0; axis < 2; axis++)
        if (r->motion[axis].is_fitted)
            TQ_TRY(misfit_without(a, t, axis, &r->motion[axis].misfit_without));
    for (int axis = 0; axis < 2; axis++) {
        TQ_TRY(leave_out_motion_of_object(a, axis));
        r->motion[axis].size = rms_of(r->shift[axis], a->moved.views);
        r->motion[axis].jitter = jitter_of(r->shift[axis], a->moved.views);
    }
    return TQ_OK;
}

/* ---- The levels ---------------------------------------------------------------------------- */

/* One step, which is all that a sound scan pays. */
static bool shows_motion(aligner *a) {
    tq_view_effect effects[EFFECTS] = {0};
    tq_trial *t = open_level(a, TESTING_ORDERS);
    if (t)
        fit_step(a, t, (double)a->moved.column_bin * (double)a->moved.columns / TESTING_ORDERS,
                 effects);
    tq_trial_close(t);
    for (int axis = 0; axis < 1 + a->has_layers; axis++)
        if (effects[axis].evidence > TQ_LEAST_EVIDENCE &&
            rms_of(a->step[axis], a->moved.views) > LEAST_MOTION)
            return true;
    return false;
}

static tq_status align(aligner *a, bool insists) {
    if (!insists && !shows_motion(a))
        return a->call->status;
    a->result->motion[SIDEWAYS].is_fitted = insists;
    for (int64_t orders = FEWEST_ORDERS; orders <= MOST_ORDERS && !a->call->status; orders *= 2) {
        tq_trial *t = open_level(a, orders);
        if (t && settle(a, t, orders) == TQ_OK && orders == MOST_ORDERS)
            sum_up(a, t);
        tq_trial_close(t);
    }
    return a->call->status;
}

tq_status tq_align_views(tq_call *call, const tq_subject *subject, bool insists,
                         tq_alignment *result) {
    const tq_pilot *p = subject->pilot;
    aligner a = {call, subject, result, *p, .subject = *subject};
    *result = (tq_alignment){.shift = {result->shift[0], result->shift[1]}};
    for (int axis = 0; axis < 2; axis++)
        memset(result->shift[axis], 0, (size_t)p->views * sizeof(double));
    a.subject.pilot = &a.moved;
    a.moved.values = tq_alloc(call, p->rows * tq_pilot_rays(p), sizeof(float));
    double *lists = tq_alloc(call, (EFFECTS + 2) * p->views, sizeof *lists);
    for (int k = 0; lists && k < EFFECTS + 2; k++)
        *(k < EFFECTS ? &a.step[k] : &a.total[k - EFFECTS]) = lists + k * p->views;
    if (lists)
        align(&a, insists);
    tq_free(call, lists);
    tq_free(call, a.moved.values);
    return call->status;
}
