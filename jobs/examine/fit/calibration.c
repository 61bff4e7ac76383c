/* Fits candidates for what may be wrong with a scan on a pilot, and lets one measure judge them.
 * Those with few parameters come first, since shifts could imitate a part of any. */
#include "jobs/examine/fit/calibration.h"

#include "imaging/statistics.h"
#include "jobs/examine/fit/pilot_reading.h"

#include <stdio.h>
#include <string.h>

enum { BAND_ROWS = 24, LEAST_VIEWS = 24, CENTER_STEPS = 4 };

/* Shares of the data that may stay unexplained. The real scans that we have, with their scatter and
 * hardening, leave less. Of a wide object only the detail is compared, which is far smaller. */
#define SHARE_ALLOWED 0.035
#define SHARE_ALLOWED_IF_WIDE 0.15
#define SHARE_WORTH_SEARCHING 0.01

/* A scintillator gives the pilot up to so many times the variance that its pixels suggest. */
#define BLURRED_NOISE 6.0

/* A step of the centre that is smaller than this is left to the fits, which are linear over it. */
#define SETTLED 0.1   /* columns of the pilot */
#define BY_CHANCE 2.0 /* standard errors */

static const struct {
    tq_candidate_fn *fit;
    const char *cause; /* for the list of those that were ruled out */
} candidates[] = {
    {tq_fit_axes, NULL},
    {tq_fit_flats, "a beam that moves"},
    {tq_fit_sense, "the other sense of rotation"},
    {tq_fit_beam, "another arc or source distance"},
    {tq_fit_lean, "a leaning axis"},
    {tq_fit_cone, "a rolled or raised detector"},
    {tq_fit_hardening, "beam hardening"},
    {tq_fit_shifts, "shifts of the views"},
};

/* ---- The misfit ---------------------------------------------------------------------------- */

/* What is restless counts only as far as the pixels' own noise cannot be the cause. */
static double unexplained_share(const tq_calibration *c, const tq_misfit *m) {
    double noise =
        pow(tq_mean(c->e->noise.deviation, TQ_NOISE_LEVELS), 2) / (double)c->band.column_bin;
    double excess = m->variance > 0 ? fmax(0, 1 - BLURRED_NOISE * noise / m->variance) : 0;
    return hypot(tq_is_lasting(m) ? m->lasting_share : 0, sqrt(excess) * m->restless_share);
}

static bool is_misfit(const tq_calibration *c, const tq_misfit *m) {
    return unexplained_share(c, m) >
           (tq_is_whole(&c->subject.outline) ? SHARE_ALLOWED : SHARE_ALLOWED_IF_WIDE);
}

static void warn_of_misfit(const tq_calibration *c, const bool *tried) {
    char causes[TQ_MESSAGE / 4] = "another centre";
    if (!is_misfit(c, &c->misfit)) {
        tq_warn(c->e->call, "misfit",
                "%s: no image can fit these data with the centre and the tilt that are used, but "
                "one can with others; try --center auto and --tilt auto",
                c->e->name);
        return;
    }
    for (int k = 0; k < TQ_COUNT(candidates); k++)
        if (tried[k] && candidates[k].cause)
            snprintf(causes + strlen(causes), sizeof causes - strlen(causes), ", %s",
                     candidates[k].cause);
    tq_warn(c->e->call, "misfit",
            "%s: no image can fit these data: any leaves %.1f%% of them unexplained. Ruled out as "
            "the cause: %s. Check the angles, the sense of rotation and the order of the views, "
            "and whether the object "
            "changed shape or left the detector; laminography needs --lean",
            c->e->name, 100 * unexplained_share(c, &c->misfit), causes);
}

/* ---- The pilot ----------------------------------------------------------------------------- */

static tq_status measure_as_used(tq_calibration *c) {
    const tq_effect slants[] = {{.kind = TQ_CONE_SLANT}, {.kind = TQ_SLANT}};
    tq_estimate unused[TQ_COUNT(slants)];
    tq_trial *trial = tq_trial_open(c->e->call, &c->subject, TQ_JUDGING_ORDERS);
    c->as_used = trial ? trial->misfit : c->as_used;
    if (trial && c->e->scan->cone)
        tq_trial_fit(trial, slants, TQ_COUNT(slants), unused, &c->as_used);
    tq_trial_close(trial);
    return c->e->call->status;
}

/* The examination's centre may be far off if the scan has a fault. */
static tq_status settle_center(tq_calibration *c) {
    tq_beam *beam = &c->subject.beam;
    for (int step = 0; step < CENTER_STEPS; step++) {
        tq_estimate shift;
        TQ_TRY(tq_fit_beside_geometry(c->e->call, &c->subject, &(tq_effect){.kind = TQ_SIDEWAYS}, 1,
                                      &shift, &c->misfit));
        double moved = beam->center + shift.amount / (double)c->band.column_bin;
        if (fabs(moved - beam->center) < SETTLED || fabs(shift.amount) < BY_CHANCE * shift.error ||
            !(moved > 1 && moved < (double)c->band.columns - 2))
            break;
        beam->center = moved;
    }
    return TQ_OK;
}

/* Line integrals that come with their geometry are searched only if they do not fit it. */
static bool is_worth_searching(const tq_calibration *c) {
    const tq_examination *e = c->e;
    bool is_asked = e->options.align || e->options.hardening_choice == TQ_FROM_DATA ||
                    e->options.tilt_choice == TQ_FROM_DATA;
    return e->rays.views >= LEAST_VIEWS &&
           (is_asked || !e->hindrance || e->options.as_is ||
            unexplained_share(c, &c->as_used) > SHARE_WORTH_SEARCHING);
}

static tq_status calibrate(tq_calibration *c) {
    tq_examination *e = c->e;
    bool tried[TQ_COUNT(candidates)] = {0};
    int64_t middle_of_sample = e->row[e->sample.slices / 2];
    double middle = e->scan->cone ? tq_middle_row(e->scan) : (double)middle_of_sample;
    TQ_TRY(tq_read_pilot(e, (tq_pilot_request){BAND_ROWS, 1, TQ_PILOT_VIEWS, .middle = middle},
                         &c->band));
    if (c->band.rows == 0)
        return TQ_OK;
    c->subject = tq_subject_of(e, &c->band);
    TQ_TRY(measure_as_used(c));
    bool searches = is_worth_searching(c);
    if (searches || is_misfit(c, &c->as_used))
        TQ_TRY(settle_center(c));
    for (int k = 0; searches && k < TQ_COUNT(candidates) && !c->is_explained; k++) {
        TQ_TRY(candidates[k].fit(c, &tried[k]));
        if (e->history->is_revised)
            return TQ_OK;
    }
    bool fits = !is_misfit(c, &c->as_used);
    tq_judge_axes(c, fits);
    c->is_explained |= tq_job_has_warned_of(e->context, "missing_data");
    if (!fits && !c->is_explained && (c->hardening == 0 || is_misfit(c, &c->misfit)))
        warn_of_misfit(c, tried);
    return TQ_OK;
}

tq_status tq_calibrate(tq_examination *e) {
    tq_calibration c = {e, .revision = &e->scan->revision};
    if (!e->is_off_plane)
        calibrate(&c);
    tq_pilot_free(e->call, &c.band);
    return e->call->status;
}
