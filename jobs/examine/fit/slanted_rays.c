/* Rays that cross the slices: those of a leaning axis, and of a cone whose detector is rolled or
 * raised. */
#include "calibration/common_lines.h"
#include "jobs/examine/fit/calibration.h"
#include "jobs/examine/fit/pilot_reading.h"
#include "matgen/angles.h"

#define SURE 4.0 /* standard errors */

/* ---- A leaning axis ------------------------------------------------------------------------ */

enum { LEAN_ROWS = 48, LEAST_LEAN_ROWS = 12 };

#define LEAST_LEAN_MISFIT 0.002 /* a share of the band */
#define VISIBLE_LEAN 1.0        /* degrees */
#define LEAN_LEAVES 0.25        /* of the mismatch, at most */

static void judge_lean(tq_calibration *c, const tq_pilot *pilot) {
    const tq_examination *e = c->e;
    tq_subject s = tq_subject_of(e, pilot);
    s.beam.center = c->subject.beam.center;
    tq_lean lean = tq_find_lean(&s);
    c->is_explained = fabs(lean.degrees) > VISIBLE_LEAN && lean.left < LEAN_LEAVES;
    if (!c->is_explained)
        return;
    tq_job_report(e->context, "fitted_lean", json_real(round(10 * lean.degrees) / 10));
    tq_warn(e->call, "lean",
            "%s: its axis leans out of the detector's plane, as in laminography, so no slice has "
            "its own sinogram; add --lean %.1f",
            e->name, lean.degrees);
}

tq_status tq_fit_lean(tq_calibration *c, bool *tried) {
    tq_examination *e = c->e;
    tq_range rows = e->scan->rows;
    int64_t height = rows.end - rows.first, bin = tq_ceil_div(height, LEAN_ROWS);
    *tried = e->rays.beam == TQ_PARALLEL && height >= LEAST_LEAN_ROWS &&
             tq_is_whole(&c->subject.outline);
    if (!*tried || !tq_is_lasting(&c->misfit) || c->misfit.lasting_share < LEAST_LEAN_MISFIT)
        return TQ_OK;
    tq_pilot pilot = {0};
    bin = tq_min(bin, 2 * c->band.column_bin);
    tq_pilot_request asked = {tq_min(LEAN_ROWS, (height + 1) / bin - 1), bin, TQ_PILOT_VIEWS / 2,
                              .middle = tq_middle_of(&c->band)};
    if (tq_read_pilot(e, asked, &pilot) == TQ_OK && pilot.rows >= 3)
        judge_lean(c, &pilot);
    tq_pilot_free(e->call, &pilot);
    return e->call->status;
}

/* ---- A cone's detector --------------------------------------------------------------------- */

enum { CONE_ROWS = 15, CONE_ROW_BIN = 8, MOST_FITS = 6 };

#define SHORTEST_STEP 0.25 /* of the way, that a fit is taken to have gone */
#define STEEPEST 12.0      /* degrees of roll */
#define CONE_EXPLAINS 0.2  /* the first of several steps leaves much */

/* Rows by which a wrong plane of the source moves the rim of the image. */
#define VISIBLE_BLUR 0.4

static bool roll_is_open(const tq_examination *e) {
    tq_choice choice = e->options.tilt_choice;
    return choice == TQ_FROM_DATA || (choice == TQ_DEFAULT && tq_center_is_open(e));
}

static bool level_row_is_open(const tq_examination *e) {
    const tq_geometry *stated = e->scan->opened_with.expected;
    return !e->scan->scan.vendor && !e->hindrance && tq_center_is_open(e) &&
           !(stated && !isnan(stated->helix.center_row));
}

/* Once a parameter has been revised, a fifth of what is visible is worth another step. */
static bool is_worth_taking(tq_estimate change, double visible, bool is_revised, bool explains) {
    return is_revised ? fabs(change.amount) > fmax(visible / 5, change.error)
                      : explains && fabs(change.amount) > fmax(visible, SURE * change.error);
}

static void take_roll(const tq_calibration *c, tq_estimate change, bool explains) {
    const tq_examination *e = c->e;
    double visible = 2 * tq_visible_shift(e->rays.detectors) / (double)e->rays.detectors;
    /* The noise in an effect shortens its steps. The last one shows by how much. */
    double *last = e->history->last_roll,
           share = c->revision->has_tilt && last[1] != 0 ? (last[0] - change.amount) / last[1] : 1;
    last[0] = change.amount;
    last[1] = change.amount / fmin(1, fmax(SHORTEST_STEP, share));
    double degrees = atan(e->scan->corrections.tilt + last[1]) / TQ_DEGREE;
    bool is_asked = e->options.tilt_choice == TQ_FROM_DATA, is_revised = c->revision->has_tilt;
    bool is_wanted =
        is_asked && !is_revised
            ? change.error < visible || is_worth_taking(change, visible, false, explains)
            : is_worth_taking(change, visible, is_revised, explains);
    if (!is_wanted || !(fabs(degrees) < STEEPEST) || e->history->fits[TQ_CONE_ROLL] >= MOST_FITS) {
        if (is_asked && !is_revised)
            tq_warn(e->call, "tilt", "%s does not show its tilt; give it as --tilt DEG", e->name);
        return;
    }
    tq_examination allowed = *e;
    allowed.hindrance = is_asked ? NULL : e->hindrance;
    if (!tq_may_revise(&allowed, TQ_CONE_ROLL, "tilt", "turning it upright", "--tilt",
                       "its views fit best if the axis leans by %.3g degrees", degrees))
        return;
    c->revision->has_tilt = true;
    c->revision->tilt = degrees;
}

/* Rays that all rise by m more than was thought have left the source m D lower. */
static void take_level_row(const tq_calibration *c, tq_estimate slant, bool explains) {
    const tq_examination *e = c->e;
    double distance = e->rays.source_to_detector / e->rays.spacing,
           row = tq_middle_row(e->scan) - slant.amount * distance;
    double visible = 2 * VISIBLE_BLUR / (double)e->rays.detectors;
    bool is_on_detector =
        row > 0 && row < (double)tq_frames_extent(&e->scan->scan.projections, TQ_SLICE);
    if (!is_on_detector || e->history->fits[TQ_LEVEL_ROW] >= MOST_FITS ||
        !is_worth_taking(slant, visible, c->revision->has_level_row, explains))
        return;
    tq_may_revise(e, TQ_LEVEL_ROW, "cone", "taking that row", "center_row in a geometry",
                  "its views fit best if the source's plane lies in row %.1f", row);
    c->revision->has_level_row = true;
    c->revision->level_row = row;
}

/* Both are fitted together, since on a short scan each can imitate the other. */
static tq_status judge_cone(const tq_calibration *c, const tq_pilot *pilot) {
    const tq_examination *e = c->e;
    const tq_effect effects[] = {
        {.kind = TQ_SIDEWAYS}, {.kind = TQ_CONE_SLANT}, {.kind = TQ_ROLL}, {.kind = TQ_SLANT}};
    tq_subject s = tq_subject_of(e, pilot);
    tq_estimate found[TQ_COUNT(effects)] = {0};
    tq_misfit before = {0}, after = {0};
    s.beam.center = c->subject.beam.center;
    s.rows = (tq_range){tq_max(1, s.rows.first), tq_min(pilot->rows - 1, s.rows.end), 1};
    tq_trial *trial = s.rows.first < s.rows.end
                          ? tq_trial_open(e->call, &s, 2 * (int64_t)TQ_JUDGING_ORDERS)
                          : NULL;
    if (trial && tq_trial_fit(trial, effects, 2, found, &before) == TQ_OK)
        tq_trial_fit(trial, effects, TQ_COUNT(effects), found, &after);
    tq_trial_close(trial);
    TQ_TRY(e->call->status);
    bool explains = tq_explains(&before, &after, CONE_EXPLAINS);
    if (roll_is_open(e))
        take_roll(c, trial ? found[2] : (tq_estimate){0, INFINITY}, explains);
    if (level_row_is_open(e))
        take_level_row(c, found[3], explains);
    return TQ_OK;
}

tq_status tq_fit_cone(tq_calibration *c, bool *tried) {
    tq_examination *e = c->e;
    tq_pilot pilot = {0};
    *tried = e->scan->cone && (roll_is_open(e) || level_row_is_open(e));
    if (!*tried)
        return TQ_OK;
    int64_t height = e->scan->rows.end - e->scan->rows.first;
    int64_t bin =
        tq_clamp((height + 1) / (CONE_ROWS + 1), tq_min(2, 1 + height / CONE_ROWS), CONE_ROW_BIN);
    if (tq_read_pilot(e,
                      (tq_pilot_request){tq_min(CONE_ROWS, (height + 1) / bin - 1), bin,
                                         TQ_PILOT_VIEWS, .middle = tq_middle_row(e->scan)},
                      &pilot) == TQ_OK &&
        pilot.rows > 0)
        judge_cone(c, &pilot);
    tq_pilot_free(e->call, &pilot);
    return e->call->status;
}
