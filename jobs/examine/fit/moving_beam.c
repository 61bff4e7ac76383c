/* A beam whose pattern moves or changes, so that each view needs a flat field of its own. */
#include "calibration/flat_patterns.h"
#include "calibration/view_fit.h"
#include "imaging/air.h"
#include "imaging/statistics.h"
#include "jobs/examine/fit/calibration.h"
#include "jobs/examine/fit/pilot_reading.h"

enum { LEAST_FLATS = 2, MOST_FLATS = 64, ORDERS = 64, FITS = 2 };

/* The views may stray further than the flats did: by so many of the flats' own deviations. */
#define SPREAD 3.0

#define VISIBLE_CHANGE 0.003 /* the RMS by which the views' flat fields differ from the mean */

typedef struct flat_fit {
    tq_calibration *c;
    tq_pilot views; /* the band, in all of them */
    tq_pilot flats; /* the same rows of the flats, as its views */
    double level[MOST_FLATS];
    float *change;  /* [flat][row][column], relative */
    float *picture; /* [pattern][row][column] */
    double pattern[TQ_MOST_FLAT_PATTERNS * MOST_FLATS];
    int patterns;
    double *amount; /* [effect][view] */
} flat_fit;

static tq_status read_flats(const flat_fit *f, double *work) {
    const tq_scan *scan = &f->c->e->scan->scan;
    const tq_pilot *p = &f->flats;
    int64_t n = f->c->e->scan->facts.detectors;
    double *line = work + n, *dark = line + n;
    for (int64_t row = 0; row < p->rows; row++) {
        tq_frames_average(&scan->darks, p->first_row + row, 1, work, line, dark);
        for (int64_t flat = 0; flat < p->views; flat++) {
            TQ_TRY(tq_frames_read(&scan->flats, tq_flat_of_patterns(scan, p->views, flat), 1,
                                  p->first_row + row, 1, work, line, 0));
            for (int64_t k = 0; k < n; k++)
                line[k] -= dark[k];
            tq_pilot_add(p, row, flat, 1, line + p->first_column);
        }
    }
    return TQ_OK;
}

/* The air corrects the beam's strength, and so each flat is first scaled to the same. */
static void find_changes(flat_fit *f) {
    const tq_pilot *p = &f->flats;
    int64_t pixels = p->rows * p->columns;
    for (int64_t k = 0; k < p->rows * tq_pilot_rays(p); k++)
        f->level[k / p->columns % p->views] += p->values[k] / (double)pixels;
    double mean_level = tq_mean(f->level, p->views), own[MOST_FLATS];
    for (int64_t flat = 0; flat < p->views; flat++)
        f->level[flat] = f->level[flat] > mean_level / 2 ? f->level[flat] / mean_level : INFINITY;
    for (int64_t pixel = 0; pixel < pixels; pixel++) {
        const float *first = tq_pilot_row(p, pixel / p->columns) + pixel % p->columns;
        double sum = 0, lit = 0;
        for (int64_t flat = 0; flat < p->views; flat++) {
            sum += own[flat] = first[flat * p->columns] / f->level[flat];
            lit += isfinite(f->level[flat]);
        }
        bool is_in_beam = sum > TQ_UNLIT * lit * mean_level;
        for (int64_t flat = 0; flat < p->views; flat++)
            f->change[flat * pixels + pixel] =
                is_in_beam && isfinite(f->level[flat]) ? (float)(own[flat] * lit / sum - 1) : 0;
    }
}

static tq_status find_patterns(flat_fit *f) {
    tq_call *call = f->c->e->call;
    tq_pilot *p = &f->flats;
    *p = f->c->band;
    p->views = tq_min(MOST_FLATS, f->c->e->scan->scan.flats.count);
    int64_t pixels = p->rows * p->columns;
    double *work = tq_alloc(call, 3 * f->c->e->scan->facts.detectors, sizeof *work);
    f->change = tq_alloc(call, p->views * pixels, sizeof *f->change);
    f->picture = tq_alloc(call, TQ_MOST_FLAT_PATTERNS * pixels, sizeof *f->picture);
    if (tq_pilot_create(call, p) == TQ_OK && read_flats(f, work) == TQ_OK) {
        find_changes(f);
        f->patterns =
            tq_find_flat_patterns(call, f->change, p->views, pixels,
                                  (int)tq_min(TQ_MOST_FLAT_PATTERNS, p->views - 1), f->pattern);
    }
    for (int64_t k = 0; k < f->patterns * p->views; k++)
        tq_add_singles((float)f->pattern[k], f->change + k % p->views * pixels, pixels,
                       f->picture + k / p->views * pixels);
    tq_free(call, work);
    return call->status;
}

/* ---- Each view's share --------------------------------------------------------------------- */

/* Gives the greatest evidence for a pattern. The air has been judged with the wrong flat field, and
 * so each view's level is free too. */
static tq_status fit_amounts(flat_fit *f, const tq_subject *subject, double *evidence) {
    tq_call *call = f->c->e->call;
    int64_t views = subject->pilot->views, pixels = f->flats.rows * f->flats.columns;
    /* With all views, the budget may hold fewer rows than the band has. */
    const float *picture =
        f->picture + (subject->pilot->first_row - f->flats.first_row) * f->flats.columns;
    tq_view_effect effects[TQ_MOST_EFFECTS];
    for (int k = 0; k < f->patterns; k++)
        effects[k] = (tq_view_effect){{TQ_PATTERN, .pattern = picture + k * pixels},
                                      .spread = SPREAD / sqrt((double)f->flats.views)};
    effects[f->patterns] = (tq_view_effect){{.kind = TQ_LEVEL}, .spread = 1};
    effects[f->patterns + 1] = (tq_view_effect){.effect = {.kind = TQ_SIDEWAYS}};
    for (int k = 0; k < f->patterns + 2; k++)
        effects[k].amount = f->amount + k * views;
    tq_trial *trial = tq_trial_open(call, subject, ORDERS);
    if (trial)
        tq_fit_views(trial, effects, f->patterns + 2);
    tq_trial_close(trial);
    *evidence = 0;
    for (int k = 0; k < f->patterns; k++)
        *evidence = fmax(*evidence, effects[k].evidence);
    return call->status;
}

static double change_of(const flat_fit *f, const double *amount, int64_t views,
                        int64_t pattern_step, int64_t view_step) {
    int64_t pixels = f->flats.rows * f->flats.columns;
    double sum = 0;
    for (int k = 0; k < f->patterns; k++) {
        double size = tq_dot_singles(f->picture + k * pixels, f->picture + k * pixels, pixels);
        for (int64_t v = 0; v < views; v++)
            sum += size * pow(amount[k * pattern_step + v * view_step], 2);
    }
    return sqrt(sum / (double)(views * pixels));
}

static tq_status keep_amounts(const flat_fit *f) {
    const tq_examination *e = f->c->e;
    tq_revision *r = f->c->revision;
    int64_t flats = f->flats.views;
    if (!r->pattern_amount) {
        r->patterns = (tq_flat_patterns){f->patterns, flats,
                                         tq_alloc(e->call, f->patterns * flats, sizeof(double))};
        r->pattern_amount =
            tq_alloc(e->call, e->scan->views * TQ_MOST_FLAT_PATTERNS, sizeof(double));
        TQ_TRY(e->call->status);
        for (int64_t k = 0; k < f->patterns * flats; k++)
            r->patterns.weight[k] = f->pattern[k] / f->level[k % flats];
    }
    for (int64_t k = 0; k < f->patterns * f->views.views; k++)
        r->pattern_amount[f->views.view[k % f->views.views] * TQ_MOST_FLAT_PATTERNS +
                          k / f->views.views] += f->amount[k];
    return TQ_OK;
}

/* A later round must have the same patterns, or its amounts could not be added. */
static bool has_same_patterns(const flat_fit *f) {
    const tq_flat_patterns *kept = &f->c->revision->patterns;
    return kept->count == f->patterns && kept->weight[0] == f->pattern[0] / f->level[0];
}

static tq_status fit(flat_fit *f) {
    tq_calibration *c = f->c;
    tq_examination *e = c->e;
    bool refines = c->revision->patterns.count > 0;
    double evidence;
    TQ_TRY(find_patterns(f));
    if (f->patterns == 0 || (refines && !has_same_patterns(f)))
        return TQ_OK;
    f->amount = tq_alloc(e->call, (f->patterns + 2) * e->rays.views, sizeof *f->amount);
    TQ_TRY(e->call->status);
    TQ_TRY(fit_amounts(f, &c->subject, &evidence));
    double change = change_of(f, f->amount, c->band.views, c->band.views, 1);
    if (evidence < TQ_LEAST_EVIDENCE || change < (refines ? VISIBLE_CHANGE / 3 : VISIBLE_CHANGE))
        return TQ_OK;
    double middle = tq_middle_of(&c->band);
    TQ_TRY(tq_read_pilot(e, (tq_pilot_request){c->band.rows, 1, e->rays.views, .middle = middle},
                         &f->views));
    if (f->views.rows == 0)
        return TQ_OK;

    tq_subject subject = tq_subject_of(e, &f->views);
    subject.beam.center = c->subject.beam.center;

    TQ_TRY(fit_amounts(f, &subject, &evidence));
    if (!e->hindrance)
        TQ_TRY(keep_amounts(f));
    if (!e->hindrance)
        change =
            change_of(f, c->revision->pattern_amount, e->scan->views, 1, TQ_MOST_FLAT_PATTERNS);
    c->is_explained = !tq_may_revise(
        e, TQ_FLAT_PATTERNS, "beam", "fitting a flat field to each view", "--as-is",
        "the beam's pattern changes by %.1f%% during the scan, in %d way%s that the flats show too",
        100 * change, f->patterns, f->patterns > 1 ? "s" : "");
    return TQ_OK;
}

tq_status tq_fit_flats(tq_calibration *c, bool *tried) {
    const tq_examination *e = c->e;
    *tried = e->scan->scan.flats.reader && e->scan->scan.flats.count >= LEAST_FLATS;
    if (!*tried || e->history->fits[TQ_FLAT_PATTERNS] >= FITS)
        return TQ_OK;
    flat_fit f = {.c = c};
    fit(&f);
    tq_pilot_free(e->call, &f.views);
    tq_pilot_free(e->call, &f.flats);
    tq_free(e->call, f.change);
    tq_free(e->call, f.picture);
    tq_free(e->call, f.amount);
    return e->call->status;
}
