/* An axis that leans in the detector's plane, so that the centre moves from row to row. Until the
 * projections are upright, a row's two halves see different layers, and its centre is rough. So the
 * tilt is found in rounds. */
#include "imaging/statistics.h"
#include "jobs/examine/examination.h"
#include "matgen/angles.h"

enum { FIRST_ROWS = 7, TILT_ROWS = 19, LEAST_TILT_ROWS = 4, ROUNDS = 5 };

#define USABLE_CONFIDENCE 0.2

static bool centers_agree(const tq_examination *e) {
    double low = INFINITY, high = -INFINITY;
    for (int64_t k = 0; k < e->sample.slices; k++) {
        tq_stack slice = tq_stack_slice(&e->sample, k);
        tq_center center = tq_center_of_sample(e, &slice);
        if (center.confidence < TQ_POOR_CONFIDENCE)
            return false;
        low = fmin(low, center.index);
        high = fmax(high, center.index);
    }
    return high - low < tq_visible_shift(e->rays.detectors) / 2;
}

/* Returns how many rows show their centre. It uses up the sample. */
static int64_t measure_rows(tq_examination *e, int64_t wanted, double *height, double *center) {
    tq_range rows = e->scan->rows;
    int64_t span = rows.end - rows.first, tried = tq_min(wanted, span), count = 0;
    double middle = 0.5 * (double)(tq_frames_extent(&e->scan->scan.projections, TQ_SLICE) - 1);
    for (int64_t k = 0; k < tried; k++) {
        int64_t row = e->scan->filled.end
                          ? tq_row_of_slice(e->scan, tq_sample_slice(e->scan, k, tried))
                          : rows.first + (2 * k + 1) * span / (2 * tried);
        if (tq_read_sample_slice(e, 0, row))
            break;
        tq_stack slice = tq_stack_slice(&e->sample, 0);
        tq_center found = tq_center_of_sample(e, &slice);
        height[count] = (double)row - middle;
        center[count] = found.index;
        count += found.confidence >= USABLE_CONFIDENCE;
    }
    return count;
}

/* How much the views of the middle slice differ in mass. Those of a true slice do not. */
static tq_status measure_unsteadiness(tq_examination *e, bool slants, double *variance) {
    const tq_stack *s = &e->sample;
    double sum = 0, squares = 0;
    e->scan->corrections.slants = slants;
    TQ_TRY(tq_sinograms_reserve(e->scan));
    TQ_TRY(tq_read_sample_slice(e, 0, e->row[s->slices / 2]));
    for (int64_t v = 0; v < s->views; v++) {
        double mass = tq_mean(tq_stack_row(s, 0, v), s->detectors);
        sum += mass / (double)s->views;
        squares += mass * mass / (double)s->views;
    }
    *variance = squares - sum * sum;
    return TQ_OK;
}

/* A stack whose centre drifts for another reason, or whose slices are not a camera's rows, is only
 * moved along the rows. */
static tq_status add_tilt(tq_examination *e, const tq_line_fit *fit) {
    tq_corrections *c = &e->scan->corrections;
    double level = 0, slanted = 0;
    bool is_first = c->tilt == 0;
    c->tilt += fit->slope;
    c->pivot =
        fmin((double)e->scan->facts.detectors, fmax(0, fit->level - fit->slope * fit->middle));
    if (!is_first && c->slants)
        return tq_sinograms_reserve(e->scan);
    TQ_TRY(measure_unsteadiness(e, false, &level));
    TQ_TRY(measure_unsteadiness(e, true, &slanted));
    c->slants = tq_is_camera_tilt(e->scan, c->tilt) ? slanted < 2 * level : 2 * slanted < level;
    return tq_sinograms_reserve(e->scan);
}

static double span_of(const tq_examination *e) {
    return (double)(e->scan->rows.end - e->scan->rows.first - 1);
}

/* Leaves the tilt in the corrections, and the fit of the last round. Its spread is 0 if too few
 * rows show their centre. */
static tq_status find_tilt(tq_examination *e, int64_t least_rows, tq_line_fit *fit) {
    for (int round = 0; round < ROUNDS; round++) {
        double height[TILT_ROWS], center[TILT_ROWS];
        int64_t count = measure_rows(e, round ? TILT_ROWS : FIRST_ROWS, height, center);
        TQ_TRY(e->call->status);
        *fit = count >= least_rows ? tq_fit_line(height, center, count) : (tq_line_fit){0};
        double total = e->scan->corrections.tilt + fit->slope;
        if (fit->spread == 0 || fabs(total) > tan(TQ_MOST_TILT * TQ_DEGREE))
            return TQ_OK;
        TQ_TRY(add_tilt(e, fit));
        double visible = tq_visible_shift(e->rays.detectors);
        bool is_settled = fit->scatter < visible / 8 ||
                          (round > 0 && fabs(fit->slope) * span_of(e) < visible / 2);
        fit->slope = is_settled ? 0 : fit->slope;
        if (is_settled)
            return TQ_OK;
    }
    return TQ_OK;
}

/* Reports what there is to say, and returns whether the tilt is to be corrected. */
static bool judge_tilt(const tq_examination *e, const tq_line_fit *rest) {
    double slope = e->scan->corrections.tilt, degrees = atan(slope) / TQ_DEGREE,
           shift = slope * span_of(e);
    double unexplained = fmax(3 * rest->scatter, fabs(rest->slope) * span_of(e));
    bool straight = unexplained < 3 * tq_visible_shift(e->rays.detectors) + 0.15 * fabs(shift);
    bool leans = fabs(shift) > 1.5 * tq_visible_shift(e->rays.detectors) &&
                 fabs(slope) * rest->spread > 6 * rest->scatter;
    if (!straight && (leans || unexplained > 6 * tq_visible_shift(e->rays.detectors))) {
        tq_warn(e->call, "tilt",
                "%s: the centre changes between slices, by %.2g columns, and not as by a tilt; "
                "reconstruct parts with --slices and their own --center",
                e->name, fmax(fabs(shift), unexplained));
        return false;
    }
    if (e->options.tilt_choice == TQ_FROM_DATA) {
        tq_corrected(
            e->call, "tilt",
            "%s: the axis leans by %.3g degrees; turning it upright (--tilt overrides that)",
            e->name, degrees);
        return true;
    }
    if (leans && !tq_center_is_open(e)) {
        tq_warn(e->call, "tilt",
                "%s: the axis leans by %.3g degrees, so one centre does not fit all slices; "
                "add --tilt auto",
                e->name, degrees);
        return false;
    }
    return leans && tq_may_correct(e, "tilt", "turning it upright", "--tilt",
                                   "the centre moves by %.2g columns over the slices, so the axis "
                                   "leans by %.3g degrees",
                                   shift, degrees);
}

static bool is_worth_seeking(const tq_examination *e) {
    if (e->options.tilt_choice)
        return e->options.tilt_choice == TQ_FROM_DATA;
    return span_of(e) + 1 >= LEAST_TILT_ROWS && !(e->sample.slices > 1 && centers_agree(e));
}

tq_status tq_check_tilt(tq_examination *e) {
    tq_corrections *c = &e->scan->corrections;
    bool asked = e->options.tilt_choice == TQ_FROM_DATA;
    tq_line_fit rest = {0};
    if (e->scan->cone || !is_worth_seeking(e))
        return e->call->status;
    TQ_TRY(find_tilt(e, asked ? 2 : LEAST_TILT_ROWS, &rest));
    if (asked && rest.spread == 0)
        tq_warn(e->call, "tilt",
                "%s has too few slices that show their centre to find a tilt; give it as "
                "--tilt DEG",
                e->name);
    if (rest.spread > 0 && judge_tilt(e, &rest))
        tq_job_report(e->context, "tilt", json_real(atan(c->tilt) / TQ_DEGREE));
    else
        c->tilt = 0;
    TQ_TRY(tq_sinograms_reserve(e->scan));
    return tq_read_sample(e);
}
