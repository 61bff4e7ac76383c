/* Counts, transmissions or line integrals. Air is the brightest thing in the first two, and the
 * lowest in the last. */
#include "imaging/air.h"
#include "imaging/statistics.h"
#include "jobs/examine/examination.h"

#include <math.h>

/* Means over the views, but for the last. */
typedef struct profile {
    double low_end, high_end, mean, peak;
    double least;
} profile;

static profile profile_of(const tq_examination *e) {
    const tq_stack *s = &e->sample;
    const tq_corrections *c = &e->scan->corrections;
    int64_t n = s->detectors - c->left_margin - c->right_margin, width = tq_end_width(n);
    int64_t step = 1 + tq_stack_rows(s) / 256;
    double rows = (double)tq_ceil_div(tq_stack_rows(s), step);
    profile p = {.least = INFINITY};
    for (int64_t r = 0; r < tq_stack_rows(s); r += step) {
        const double *row = tq_stack_row(s, 0, r) + c->left_margin;
        double left = tq_mean(row, width), right = tq_mean(row + n - width, width),
               peak = -INFINITY;
        for (int64_t k = 0; k + 2 * width <= n; k += width) {
            double part = tq_mean(row + k, 2 * width);
            peak = fmax(peak, part);
            p.least = fmin(p.least, part);
        }
        p.low_end += fmin(left, right) / rows;
        p.high_end += fmax(left, right) / rows;
        p.mean += tq_mean(row, n) / rows;
        p.peak += peak / rows;
    }
    return p;
}

/* One end may be behind the object. But an end near zero is the air of line integrals. */
static bool looks_like_intensities(const profile *p) {
    bool positive = p->least > -0.02 * p->high_end && p->low_end > 0.03 * p->high_end;
    bool air_is_brightest = p->high_end > 1.01 * p->mean && p->high_end > 0.8 * p->peak;
    bool both_ends_bright = p->low_end > p->mean;
    bool beyond_integrals = p->high_end > 50 || fabs(p->high_end - 1) < 0.03;
    return positive && air_is_brightest && (both_ends_bright || beyond_integrals);
}

static bool looks_like_integrals(const profile *p) {
    return p->high_end < 0.7 * p->mean && p->low_end < 0.3 * p->peak;
}

static tq_values values_of(const profile *p, tq_values presumed) {
    if (looks_like_intensities(p))
        return p->peak < 1.25 && presumed != TQ_VALUES_COUNTS ? TQ_VALUES_TRANSMISSION
                                                              : TQ_VALUES_COUNTS;
    return looks_like_integrals(p) ? TQ_VALUES_INTEGRALS : presumed;
}

tq_status tq_check_values(tq_examination *e) {
    static const char *const names[] = {"", "counts", "transmissions", "line integrals"};
    static const char *const cures[] = {"", "reading them as counts",
                                        "reading them as transmissions",
                                        "reading them as line integrals"};
    tq_sinograms *s = e->scan;
    if (tq_has_open_beam(&s->scan) || s->scan.darks.reader)
        return TQ_OK;
    profile p = profile_of(e);
    tq_values found = values_of(&p, s->values);
    if ((found == TQ_VALUES_INTEGRALS) == (s->values == TQ_VALUES_INTEGRALS))
        return TQ_OK;
    if (s->options.values)
        tq_warn(e->call, "values",
                "%s looks like %s, with %.4g at the detector's ends and %.4g on average; "
                "check --values or --raw",
                e->name, names[found], p.high_end, p.mean);
    else if (tq_may_correct(
                 e, "values", cures[found], "--values",
                 "its values look like %s, with %.4g at the detector's ends and %.4g on average",
                 names[found], p.high_end, p.mean))
        s->values = found;
    return TQ_OK;
}
