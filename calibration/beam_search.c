/* A grid with few orders, whose misfit changes slowly with the beam, and then a pattern search with
 * more. Both work on one sinogram: the mean of the rows, with fewer columns. */
#include "calibration/beam_search.h"

#include <string.h>

enum {
    COLUMNS = 64,
    VIEWS = 192,
    GRID_ORDERS = 6,
    FINE_ORDERS = 16,
    HALVINGS = 7,
    MOST_MOVES = 60
};

#define ARC_STEP 10.0 /* degrees; the first moment is then at most 5 degrees out of phase */
#define SHORTEST_ARC 180.0
#define LONGEST_ARC 400.0 /* beyond it, the views repeat plainly enough to be matched */
#define FAN_STEP 0.12     /* in the tangent of half the fan's angle */
#define WIDEST_FAN 0.6

/* People scan whole half turns. Another arc must leave at most this share of their misfit. */
#define BETTER_THAN_ROUND 0.7

#define RESTLESS_WEIGHT 0.1 /* it decides only among beams that leave nothing lasting */

typedef struct tried {
    tq_beam beam;
    tq_misfit misfit;
} tried;

typedef struct searcher {
    tq_call *call;
    const tq_beam_search *asked;
    tq_pilot small;
    tq_subject subject;
    tq_effect hardening;
    double scale; /* the given pilot's columns in one of the small one's */
} searcher;

static double cost_of(const tried *t) {
    return t->misfit.freedom > 0 ? t->misfit.lasting + RESTLESS_WEIGHT * t->misfit.restless
                                 : INFINITY;
}

static tried better(tried a, tried b) {
    return cost_of(&b) < cost_of(&a) ? b : a;
}

static tried try_beam(searcher *s, tq_beam beam, int64_t orders) {
    const tq_effect effects[] = {{.kind = TQ_SIDEWAYS}, s->hardening};
    tq_estimate found[TQ_COUNT(effects)] = {0};
    tried t = {.beam = beam};
    for (int step = 0; step < 3 && (step == 0 || fabs(found[0].amount) > 0.1); step++) {
        s->subject.beam = t.beam;
        tq_trial *trial = tq_trial_open(s->call, &s->subject, orders);
        if (trial && tq_trial_fit(trial, effects, 2, found, &t.misfit) == TQ_OK &&
            found[1].amount < 0) /* that would only flatten the data */
            tq_trial_fit(trial, effects, 1, found, &t.misfit);
        tq_trial_close(trial);
        t.beam.center =
            fmin((double)s->small.columns - 2, fmax(1, t.beam.center + found[0].amount));
    }
    return t;
}

/* The stretch with which the scan's views take so many degrees, as if `closing` of them repeated
 * the first. */
static double stretch_for(const searcher *s, double arc, int closing) {
    double span = fabs(s->small.angle[s->small.views - 1] - s->small.angle[0]);
    return arc / (s->asked->views - closing) * s->asked->steps / span;
}

static double reach_of(const searcher *s) {
    return 0.5 * (double)s->small.columns;
}

static tried best_source(searcher *s, tq_beam beam, bool source_is_open) {
    tried best = try_beam(s, beam, GRID_ORDERS);
    for (int k = -3; source_is_open && k <= 3; k += 2) {
        beam.convergence = k * FAN_STEP / reach_of(s);
        best = better(best, try_beam(s, beam, GRID_ORDERS));
    }
    return best;
}

static tried polish(searcher *s, tq_beam start, bool arc_is_open, bool source_is_open) {
    tried best = try_beam(s, start, FINE_ORDERS);
    double arc_step = stretch_for(s, ARC_STEP / 2, 0), fan_step = FAN_STEP / reach_of(s);
    for (int halvings = 0, moves = 0; halvings < HALVINGS && moves < MOST_MOVES; moves++) {
        tried from = best;
        for (int k = 0; k < 4; k++) {
            tq_beam beam = best.beam;
            *(k / 2 ? &beam.stretch : &beam.convergence) +=
                ldexp(k / 2 ? arc_step : fan_step, -halvings) * (k % 2 ? -1 : 1);
            if (k / 2 ? arc_is_open
                      : source_is_open && fabs(beam.convergence) * reach_of(s) < WIDEST_FAN)
                best = better(best, try_beam(s, beam, FINE_ORDERS));
        }
        halvings += !(cost_of(&best) < cost_of(&from));
    }
    return best;
}

static tried round_off_arc(searcher *s, tried found, bool source_is_open) {
    double arc = 180 * round(found.beam.stretch / stretch_for(s, 180, 0));
    tried best = {0};
    for (int closing = 0; closing < 2 && arc > 0; closing++) {
        tq_beam beam = found.beam;
        beam.stretch = stretch_for(s, arc, closing);
        best = better(best, polish(s, beam, false, source_is_open));
    }
    return cost_of(&found) < BETTER_THAN_ROUND * cost_of(&best) ? found : best;
}

static tried search(searcher *s, tq_beam given, bool source_is_open) {
    bool arc_is_open = s->asked->arc_is_open;
    tried best = best_source(s, given, source_is_open);
    tq_beam beam = given;
    /* The given centre is no good if the arc is wrong. */
    beam.center = (s->subject.outline.first + s->subject.outline.last) / 2;
    for (int k = 0; arc_is_open && SHORTEST_ARC + k * ARC_STEP <= LONGEST_ARC; k++) {
        beam.stretch = stretch_for(s, SHORTEST_ARC + k * ARC_STEP, 0);
        best = better(best, best_source(s, beam, source_is_open));
    }
    best = polish(s, best.beam, arc_is_open, source_is_open);
    return arc_is_open ? round_off_arc(s, best, source_is_open) : best;
}

/* Unless the turn is closed, a fan leaves out the views at its ends, and with them the strictest
 * conditions. So it is compared with parallel rays in as few views. */
static tq_misfit without_fan(searcher *s, tq_beam fan) {
    tq_parallel_lines lines;
    tq_pilot all = s->small;
    tq_parallel_lines_create(s->call, &all, &fan, &lines);
    tq_parallel_lines_free(s->call, &lines);
    if (s->call->status || lines.views == 0)
        return (tq_misfit){0};
    s->small.views = lines.views;
    s->small.values += lines.first * all.columns;
    s->small.angle += lines.first;
    fan.convergence = 0;
    tq_misfit misfit = try_beam(s, fan, FINE_ORDERS).misfit;
    s->small = all;
    return misfit;
}

/* ---- The small sinogram -------------------------------------------------------------------- */

static void shrink(const tq_subject *given, int64_t stride, double *line, const tq_pilot *small) {
    const tq_pilot *p = given->pilot;
    double share = 1 / (double)(given->rows.end - given->rows.first);
    for (int64_t v = 0; v < small->views; v++) {
        small->angle[v] = p->angle[v * stride];
        memset(line, 0, (size_t)p->columns * sizeof *line);
        for (int64_t row = given->rows.first; row < given->rows.end; row++)
            for (int64_t k = 0; k < p->columns; k++)
                line[k] += tq_pilot_row(p, row)[v * stride * p->columns + k];
        tq_pilot_add(small, 0, v, share, line);
    }
}

static tq_beam scaled(tq_beam beam, double scale) {
    beam.center *= scale;
    beam.convergence /= scale;
    return beam;
}

static void run(searcher *s, const tq_subject *given, tq_beam_search *result) {
    tq_beam beam = scaled(given->beam, 1 / s->scale);
    s->small.column_bin = 1; /* so that a shift comes in its own columns */
    s->subject = (tq_subject){&s->small, {0, 1, 1}, .outline = given->outline};
    s->subject.outline.first /= s->scale;
    s->subject.outline.last /= s->scale;
    s->hardening = tq_hardening_effect(&s->small);
    result->before = try_beam(s, beam, FINE_ORDERS).misfit;
    tried best = search(s, beam, result->source_is_open), parallel = best;
    beam.convergence = 0;
    if (result->source_is_open)
        parallel = search(s, beam, false);
    result->best = scaled(best.beam, s->scale);
    result->after = best.misfit;
    result->parallel = scaled(parallel.beam, s->scale);
    result->if_parallel = parallel.misfit;
    result->without_fan = result->source_is_open ? without_fan(s, best.beam) : best.misfit;
}

tq_status tq_search_beams(tq_call *call, const tq_subject *given, tq_beam_search *result) {
    const tq_pilot *p = given->pilot;
    int64_t stride = tq_ceil_div(p->views, VIEWS);
    int64_t bin = tq_max(1, (int64_t)(given->outline.last - given->outline.first) / COLUMNS);
    tq_beam_search asked = *result;
    searcher s = {
        call,
        &asked,
        {1, tq_ceil_div(p->views, stride), (p->columns - 1) / bin + 1, 1, .column_bin = bin},
        .scale = (double)bin};
    asked.steps *= (double)((s.small.views - 1) * stride) / (double)(p->views - 1);
    double *line = tq_alloc(call, p->columns, sizeof *line);
    if (tq_pilot_create(call, &s.small) == TQ_OK) {
        shrink(given, stride, line, &s.small);
        run(&s, given, result);
    }
    tq_free(call, line);
    tq_pilot_free(call, &s.small);
    return call->status;
}
