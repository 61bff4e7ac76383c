/* A cone's tilt, where the rows' centres do not show it, as for a round object. Only the line that
 * crosses the axis squarely sees one layer from all sides, so its opposite rays match best. */
#include "imaging/opposite_rays.h"
#include "jobs/examine/examination.h"
#include "matgen/angles.h"

enum { MOST_ROUNDS = 16 };

/* Reading at a slant also averages the noise, which alone gains up to a sixth. */
#define CLEARLY_BETTER 0.75

#define STEEPEST (6 * TQ_DEGREE)

typedef struct trial {
    double slope, mismatch;
} trial;

/* Of the mean of the sample's rows. */
static trial try_slope(tq_examination *e, double slope) {
    const tq_stack *s = &e->sample;
    e->scan->corrections.tilt = slope;
    if (tq_sinograms_reserve(e->scan) || tq_read_sample(e))
        return (trial){slope, 1};
    for (int64_t slice = 1; slice < s->slices; slice++)
        for (int64_t k = 0; k < s->views * s->detectors; k++)
            s->values[k] += tq_stack_row(s, slice, 0)[k];
    tq_stack mean = tq_stack_slice(s, 0);
    tq_center match = tq_match_opposite_rays(e->call, &e->rays, &mean, 1);
    return (trial){slope, isnan(match.index) ? 1 : match.mismatch};
}

static trial better(trial a, trial b) {
    return b.mismatch < a.mismatch ? b : a;
}

/* Steps grow while they gain, and shrink when they do not. A steep slant is slow to read, so they
 * start at two rows at the detector's ends. */
static trial search(tq_examination *e, trial best) {
    double half_width = 0.5 * (double)e->sample.detectors, step = 2 / half_width;
    double finest = tq_visible_shift(e->sample.detectors) / 4 / half_width;
    bool has_turned = false;
    for (int round = 0; round < MOST_ROUNDS && step > finest && fabs(best.slope) < STEEPEST;
         round++) {
        trial above = try_slope(e, best.slope + step), below = try_slope(e, best.slope - step);
        trial next = better(better(best, above), below);
        has_turned |= next.slope == best.slope;
        step = has_turned ? step / 2 : fmin(2 * step, TQ_DEGREE);
        best = next;
    }
    return best;
}

tq_status tq_check_cone_tilt(tq_examination *e) {
    tq_sinograms *s = e->scan;
    bool asked = e->options.tilt_choice == TQ_FROM_DATA;
    if (!s->cone || !(asked || (!e->options.tilt_choice && tq_center_is_open(e))))
        return TQ_OK;
    trial start = try_slope(e, s->corrections.tilt), best = search(e, start);
    TQ_TRY(e->call->status);
    double degrees = atan(best.slope) / TQ_DEGREE, gain = start.mismatch / best.mismatch;
    tq_examination judge = *e;
    judge.hindrance = asked ? NULL : e->hindrance;
    bool taken =
        CLEARLY_BETTER * gain > 1 &&
        tq_may_correct(&judge, "tilt", "turning it upright", "--tilt",
                       "opposite rays match %.2g times as well if the axis leans by %.3g degrees",
                       gain, degrees);
    if (taken)
        tq_job_report(e->context, "tilt", json_real(degrees));
    s->corrections.tilt = taken ? best.slope : start.slope;
    TQ_TRY(tq_sinograms_reserve(s));
    return tq_read_sample(e);
}
