/* What a cone's description may have backwards: the sense of rotation, and the end of the detector
 * from which its central row counts. With the wrong one, a ray and its supposed opposite cross the
 * object along different lines. */

#include "imaging/opposite_rays.h"
#include "jobs/examine/examination.h"

#define CLEARLY_BETTER 0.9 /* a ratio of mismatches, against a scanner's file */
#define BEYOND_DOUBT 0.7   /* and against the user */

static void reverse(double *angle, int64_t count) {
    for (int64_t v = 0; v < count; v++)
        angle[v] = -angle[v];
}

static double mismatch_of(const tq_examination *e) {
    tq_center match = tq_match_opposite_rays(e->call, &e->rays, &e->sample, 1);
    return isnan(match.index) ? 1 : match.mismatch;
}

/* ---- The central row ----------------------------------------------------------------------- */

/* How badly the opposite rays of three rows match, in the better sense. NaN if they show nothing.
 * It uses up the sample. */
static double mismatch_near(tq_examination *e, double row) {
    tq_range rows = e->scan->rows;
    int64_t first = llround(row) - e->sample.slices / 2;
    if (first < rows.first || first + e->sample.slices > rows.end)
        return NAN;
    for (int64_t k = 0; k < e->sample.slices; k++)
        tq_read_sample_slice(e, k, first + k);
    double stated = mismatch_of(e);
    reverse(e->rays.angle, e->rays.views);
    double least = fmin(stated, mismatch_of(e));
    reverse(e->rays.angle, e->rays.views);
    return least < 1 ? least : NAN;
}

/* Below 1 if `row` matches better than `other`. If that lies in the air, the rows halfway to it and
 * as far beyond stand in. */
static double advantage_of(tq_examination *e, double row, double other) {
    double rival = mismatch_near(e, other), step = (other - row) / 2;
    if (isnan(rival))
        rival = fmin(mismatch_near(e, row + step), mismatch_near(e, row - step));
    return mismatch_near(e, row) / rival;
}

tq_status tq_check_central_row(tq_examination *e) {
    tq_cone_scan *cone = e->scan->cone;
    if (!cone || isnan(cone->rival_row))
        return TQ_OK;
    double taken = tq_level_row(cone), rival = cone->rival_row;
    if (advantage_of(e, rival, taken) < CLEARLY_BETTER) {
        tq_take_rival_row(cone);
        tq_note(e->call, "%s: opposite rays put the source's plane in row %g, and not %g", e->name,
                rival, taken);
    } else if (!(advantage_of(e, taken, rival) < CLEARLY_BETTER)) {
        tq_note(e->call,
                "%s does not show whether the source's plane lies in row %g or %g; taking the "
                "first (center_row in a geometry file overrides that)",
                e->name, taken, rival);
    }
    e->is_off_plane = false;
    tq_spread_sample(e);
    TQ_TRY(tq_renew_sample(e));
    return tq_check_filled_slices(e);
}

/* ---- The sense ----------------------------------------------------------------------------- */

tq_status tq_check_sense(tq_examination *e) {
    tq_sinograms *s = e->scan;
    if (!s->cone)
        return TQ_OK;
    double stated = mismatch_of(e);
    reverse(e->rays.angle, e->rays.views);
    double ratio = e->is_off_plane ? 1 : mismatch_of(e) / stated;
    bool is_users = !s->scan.vendor || e->described->angle || tq_spells_arc(e->described) ||
                    s->options.angles || s->options.arc != 0;
    if (is_users && ratio < BEYOND_DOUBT)
        tq_warn(e->call, "angles",
                "%s: opposite rays match %.2g times as well if it turns the other way; change the "
                "sign of the step or the angles",
                e->name, 1 / ratio);
    if (!is_users && ratio < CLEARLY_BETTER &&
        tq_may_correct(e, "angles", "reversing the angles", "--angles or --arc",
                       "opposite rays match %.2g times as well if it turns the other way",
                       1 / ratio)) {
        reverse(s->scan.angle, s->facts.views);
        return e->call->status;
    }
    if (!is_users && ratio >= CLEARLY_BETTER && ratio * CLEARLY_BETTER <= 1)
        tq_note(e->call,
                "%s does not show its sense of rotation, so the volume may be mirrored; check it "
                "on a known feature, and if edges look doubled, reverse the sense with --arc",
                e->name);
    reverse(e->rays.angle, e->rays.views);
    return e->call->status;
}
