/* Long or dense paths that measure too little: beam hardening, metal and starved rays. They show
 * because a view's mass then depends on its direction, which a round, centred object's does not. */
#include "imaging/statistics.h"
#include "jobs/examine/fit/calibration.h"

#define SHARE_EXPLAINED 0.8
#define SURE 4.0            /* standard errors */
#define VISIBLE_CUPPING 0.1 /* the share that the longest path lacks */

/* The share of the corrected data that may be the square's. Squaring also smooths a sharp outline,
 * and so a fit with more has only met the errors of sampling. */
#define MOST_SQUARED 0.7

/* Metal lets less than a twentieth of the beam through, and stands far above the rest. */
#define METAL_INTEGRAL 3.0
#define METAL_CONTRAST 2.5 /* over the median of the object's rays */
#define METAL_MISFIT 0.01

enum { PROBES = 4096 };

static double usual_integral(const tq_calibration *c) {
    const tq_pilot *p = &c->band;
    double values[PROBES];
    int64_t count = 0, all = p->rows * tq_pilot_rays(p);
    for (int64_t k = 0; k < PROBES; k++) {
        values[count] = p->values[(int64_t)(fmod(0.6180339887 * (double)k, 1) * (double)all)];
        count += values[count] > c->subject.outline.peak / 50;
    }
    return count ? tq_median(values, count) : 0;
}

static bool shows_metal(const tq_calibration *c) {
    double peak = c->subject.outline.peak;
    return c->e->scan->values != TQ_VALUES_INTEGRALS && peak > METAL_INTEGRAL &&
           peak > METAL_CONTRAST * usual_integral(c) && tq_is_lasting(&c->misfit) &&
           c->misfit.lasting_share > METAL_MISFIT;
}

/* So that the candidates that follow do not try to explain it. */
static void soften_band(tq_calibration *c, double coefficient, tq_misfit left) {
    const tq_pilot *p = &c->band;
    for (float *value = p->values; value < p->values + p->rows * tq_pilot_rays(p); value++)
        *value += *value > 0 ? (float)coefficient * *value * *value : 0;
    c->hardening = coefficient;
    c->misfit = left;
}

static void take_hardening(const tq_calibration *c, double coefficient, bool is_shown) {
    tq_examination asked = *c->e;
    asked.hindrance = NULL;
    if (!is_shown) {
        tq_note(asked.call,
                "%s shows no beam hardening, as a round, centred object cannot; --hardening takes "
                "a number too",
                asked.name);
        return;
    }
    tq_may_revise(&asked, TQ_BEAM_HARDENING, "hardening", "undoing that", "--hardening C",
                  "its views fit best with a coefficient of beam hardening of %.3g", coefficient);
    c->revision->hardening = coefficient;
}

tq_status tq_fit_hardening(tq_calibration *c, bool *tried) {
    const tq_examination *e = c->e;
    tq_effect effect = tq_hardening_effect(&c->band);
    tq_estimate found;
    tq_misfit left;
    *tried = true;
    if (c->revision->hardening > 0)
        tq_job_report(e->context, "hardening", json_real(c->revision->hardening));
    if (e->options.hardening_choice == TQ_GIVEN || c->revision->hardening > 0)
        return TQ_OK;
    TQ_TRY(tq_fit_beside_geometry(e->call, &c->subject, &effect, 1, &found, &left));
    bool is_asked = e->options.hardening_choice == TQ_FROM_DATA;
    bool is_shown =
        found.amount > SURE * found.error && found.amount * effect.level < MOST_SQUARED &&
        tq_explains(&c->misfit, &left, is_asked ? SHARE_EXPLAINED / 4 : SHARE_EXPLAINED);
    found.amount = tq_hardening_of(&effect, found.amount);
    double excess = found.amount * c->subject.outline.peak, cupping = excess / (1 + excess);
    c->is_explained = !is_asked && shows_metal(c);
    if (is_asked)
        take_hardening(c, found.amount, is_shown);
    else if (c->is_explained)
        tq_warn(e->call, "metal",
                "%s: dense parts, such as metal, let only %.1g%% of the beam through, and their "
                "rays disagree by %.1f%%; expect streaks between them, which --method edges and "
                "--hardening auto lessen",
                e->name, 100 * exp(-c->subject.outline.peak), 100 * c->misfit.lasting_share);
    else if (is_shown && cupping > VISIBLE_CUPPING)
        tq_warn(e->call, "hardening",
                "%s: its longest paths measure %.0f%% too little, as with beam hardening, so the "
                "image will be cupped; add --hardening auto, which finds %.3g",
                e->name, 100 * cupping, found.amount);
    if (is_shown && !is_asked)
        soften_band(c, found.amount, left);
    return TQ_OK;
}
