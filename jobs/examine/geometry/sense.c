/* The sense of a cone's rotation. With the wrong one, a ray and its supposed opposite cross the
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
        tq_note(
            e->call,
            "%s does not show its sense of rotation; if edges look doubled, reverse it with --arc",
            e->name);
    reverse(e->rays.angle, e->rays.views);
    return e->call->status;
}
