/* A cone's tilt. Its rows are no fans, and their own centres mislead. So the projections are turned
 * until the opposite rays of three rows match best about one centre. */
#include "imaging/opposite_rays.h"
#include "jobs/examine/examination.h"
#include "matgen/angles.h"
#include "matgen/even_turn.h"

enum { MOST_ROUNDS = 6 };

#define STEEPEST (8 * TQ_DEGREE)
#define CLEAR_RISE 1.03 /* of the mismatch, on both sides of a minimum */

static double half_width(const tq_examination *e) {
    return 0.5 * (double)e->sample.detectors;
}

/* Reading at a slant averages the noise, which flatters a match. So no trial is quite level. */
static double mismatch_at(tq_examination *e, double slope, int64_t apart) {
    tq_sinograms *s = e->scan;
    int64_t count = e->sample.slices, middle = e->row[count / 2];
    s->corrections.tilt = copysign(fmax(fabs(slope), 0.5 / half_width(e)), slope);
    if (tq_sinograms_reserve(s))
        return 1;
    for (int64_t k = 0; k < count; k++)
        tq_read_sample_slice(e, k, middle + (k - count / 2) * apart);
    tq_center match = tq_match_opposite_rays(e->call, &e->rays, &e->sample, 1);
    return isnan(match.index) ? 1 : match.mismatch;
}

/* Rows far apart show a tilt best. But there opposite rays cross different layers of the object,
 * and where those differ, a short scan would match best at a false tilt. */
static int64_t distance_of_rows(tq_examination *e, double slope) {
    tq_range rows = e->scan->rows;
    int64_t middle = e->row[e->sample.slices / 2];
    int64_t far = 3 * tq_min(middle - rows.first, rows.end - 1 - middle) / 5;
    int64_t near = tq_min(far, 1);
    tq_even_turn turn;
    if (tq_find_even_turn(e->call, &e->rays, &turn) || turn.closed)
        return far;
    double near_mismatch = mismatch_at(e, slope, near);
    return mismatch_at(e, slope, far) < 3 * near_mismatch ? far : near;
}

/* By a parabola through trials one and three steps to each side. NaN if there is no minimum. */
static double find_slope(tq_examination *e, double slope) {
    double finest = fmin(TQ_DEGREE, tq_visible_shift(e->sample.detectors) * 2 / half_width(e));
    double step = finest;
    int64_t apart = distance_of_rows(e, slope);
    for (int round = 0; round < MOST_ROUNDS && fabs(slope) < STEEPEST; round++) {
        double at[4];
        for (int k = 0; k < 4; k++)
            at[k] = mismatch_at(e, slope + (2 * k - 3) * step, apart);
        double outer = at[0] + at[3], inner = at[1] + at[2];
        double rise = (3 * (at[3] - at[0]) + at[2] - at[1]) / 20, bend = (outer - inner) / 16;
        bool is_within = fabs(rise) < 6 * bend;
        double steps = is_within ? -rise / (2 * bend) : copysign(3, -rise);
        bool is_clear = is_within && outer > CLEAR_RISE * inner;
        slope += steps * step;
        if (is_clear && fabs(steps) < 0.5)
            return slope;
        step = is_clear ? fmax(finest, step / 2) : fmin(TQ_DEGREE, 2 * step);
    }
    return NAN;
}

/* Far from the source's plane, or with few opposite rays, a level scan may match best aslant. */
static bool can_be_trusted(const tq_examination *e) {
    if (e->is_off_plane)
        return false;
    double center = tq_match_opposite_rays(e->call, &e->rays, &e->sample, 1).index;
    return !(fabs(center - half_width(e)) > half_width(e) / 3);
}

/* Returns whether the slope that was found is to replace the one that is described. */
static bool judge(const tq_examination *e, double described, double slope) {
    double degrees = atan(slope) / TQ_DEGREE;
    bool asked = e->options.tilt_choice == TQ_FROM_DATA;
    if (asked && isnan(slope))
        tq_warn(e->call, "tilt", "%s does not show its tilt; give it as --tilt DEG", e->name);
    else if (asked)
        tq_corrected(
            e->call, "tilt",
            "%s: the axis leans by %.3g degrees; turning it upright (--tilt overrides that)",
            e->name, degrees);
    if (asked || isnan(slope))
        return !isnan(slope);
    return fabs(slope - described) * half_width(e) > tq_visible_shift(e->sample.detectors) &&
           tq_may_correct(e, "tilt", "turning it upright", "--tilt",
                          "opposite rays match best if the axis leans by %.3g degrees", degrees);
}

tq_status tq_check_cone_tilt(tq_examination *e) {
    tq_sinograms *s = e->scan;
    tq_choice choice = e->options.tilt_choice;
    if (!s->cone || choice == TQ_GIVEN || (choice == TQ_DEFAULT && !tq_center_is_open(e)))
        return TQ_OK;
    if (choice == TQ_DEFAULT && !can_be_trusted(e))
        return e->call->status;
    double described = s->corrections.tilt, slope = find_slope(e, described);
    TQ_TRY(e->call->status);
    s->corrections.tilt = judge(e, described, slope) ? slope : described;
    if (s->corrections.tilt != 0)
        tq_job_report(e->context, "tilt", json_real(atan(s->corrections.tilt) / TQ_DEGREE));
    TQ_TRY(tq_sinograms_reserve(s));
    return tq_read_sample(e);
}
