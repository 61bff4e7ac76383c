/* Counts, transmissions or line integrals. Air is the brightest thing in the first two, and the
 * lowest in the last. */
#include "imaging/air.h"
#include "imaging/statistics.h"
#include "jobs/examine/examination.h"

#include <math.h>

/* Means over the views, but for the last. */
typedef struct profile {
    double low_end, high_end, mean, peak;
    double next_to_high_end; /* the band three further in */
    double least;
} profile;

static profile profile_of(const tq_stack *s, const int64_t margin[2]) {
    int64_t n = s->detectors - margin[0] - margin[1], width = tq_end_width(n);
    int64_t step = 1 + tq_stack_rows(s) / 256;
    double rows = (double)tq_ceil_div(tq_stack_rows(s), step);
    profile p = {.least = INFINITY};
    for (int64_t r = 0; r < tq_stack_rows(s); r += step) {
        const double *row = tq_stack_row(s, 0, r) + margin[0];
        double left = tq_mean(row, width), right = tq_mean(row + n - width, width),
               peak = -INFINITY;
        for (int64_t k = 0; k + 2 * width <= n; k += width) {
            double part = tq_mean(row + k, 2 * width);
            peak = fmax(peak, part);
            p.least = fmin(p.least, part);
        }
        p.low_end += fmin(left, right) / rows;
        p.high_end += fmax(left, right) / rows;
        int64_t inwards = tq_min(3 * width, n - width);
        p.next_to_high_end +=
            tq_mean(left > right ? row + inwards : row + n - width - inwards, width) / rows;
        p.mean += tq_mean(row, n) / rows;
        p.peak += peak / rows;
    }
    return p;
}

static bool is_beyond_integrals(const profile *p) {
    return p->high_end > 50 || fabs(p->high_end - 1) < 0.03;
}

/* One end may be behind the object. But an end near zero is the air of line integrals. */
static bool looks_like_intensities(const profile *p) {
    bool positive = p->least > -0.02 * p->high_end && p->low_end > 0.03 * p->high_end;
    bool air_is_brightest = p->high_end > 1.01 * p->mean && p->high_end > 0.8 * p->peak;
    bool both_ends_bright = p->low_end > p->mean;
    return positive && air_is_brightest && (both_ends_bright || is_beyond_integrals(p));
}

/* A faint object in an uneven beam may leave the ends the darkest. No line integrals are that large
 * and that even. */
static bool looks_like_even_counts(const profile *p, int64_t detectors) {
    return p->low_end > 4 * (double)detectors && p->low_end > 0.6 * p->peak;
}

static bool looks_like_integrals(const profile *p) {
    return p->high_end < 0.7 * p->mean && p->low_end < 0.3 * p->peak;
}

static bool looks_negated(const profile *p) {
    return p->mean < 0 && fabs(p->high_end) < -0.2 * p->mean && p->peak < -0.5 * p->mean;
}

static tq_values values_of(const profile *p, int64_t detectors, tq_values presumed) {
    if (looks_like_even_counts(p, detectors))
        return TQ_VALUES_COUNTS;
    if (looks_like_intensities(p))
        return p->peak < 1.25 && presumed != TQ_VALUES_COUNTS ? TQ_VALUES_TRANSMISSION
                                                              : TQ_VALUES_COUNTS;
    return looks_like_integrals(p) ? TQ_VALUES_INTEGRALS : presumed;
}

/* Counts with dark margins have low ends, as line integrals do. But they jump to level air. */
static tq_status look_inside_margins(const tq_examination *e, profile *p) {
    int64_t margin[2] = {0};
    TQ_TRY(tq_find_margins(e, margin));
    if (margin[0] + margin[1] == 0)
        return TQ_OK;
    profile inside = profile_of(&e->sample, margin);
    bool is_level = fabs(inside.next_to_high_end - inside.high_end) < 0.05 * inside.high_end;
    if (is_level && inside.high_end > 0.9 * inside.peak && is_beyond_integrals(&inside))
        *p = inside;
    return TQ_OK;
}

/* Programs that must write flats and darks, but have none, write ones and zeros. */
static bool has_true_references(const tq_examination *e) {
    const tq_scan *scan = &e->scan->scan;
    for (int64_t k = 0; k < e->sample.detectors; k++)
        if (e->open_beam[k] + e->dark[k] < 0.999 || e->open_beam[k] > 1.001 || e->dark[k] != 0)
            return tq_has_open_beam(scan) || scan->darks.reader;
    return false;
}

tq_status tq_check_values(tq_examination *e) {
    static const char *const names[] = {"", "counts", "transmissions", "line integrals"};
    static const char *const cures[] = {"", "reading them as counts",
                                        "reading them as transmissions",
                                        "reading them as line integrals"};
    tq_sinograms *s = e->scan;
    if (has_true_references(e))
        return TQ_OK;
    const int64_t stated[] = {s->corrections.left_margin, s->corrections.right_margin};
    profile p = profile_of(&e->sample, stated);
    if (stated[0] + stated[1] == 0)
        TQ_TRY(look_inside_margins(e, &p));
    tq_values found = values_of(&p, e->sample.detectors, s->values);
    if (s->values == TQ_VALUES_INTEGRALS && looks_negated(&p))
        tq_warn(e->call, "values",
                "%s has %.4g at the detector's ends and %.4g on average, so the image will be "
                "negative; if these are logarithms of transmissions, change their sign",
                e->name, p.high_end, p.mean);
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

/* After the logarithm, counts that are brighter behind the object than beside it. */
tq_status tq_check_sign(tq_examination *e) {
    if (e->scan->values == TQ_VALUES_INTEGRALS)
        return TQ_OK;
    profile p = profile_of(&e->sample, (const int64_t[]){0, 0});
    if (p.mean < -0.05 && looks_negated(&p))
        tq_warn(e->call, "values",
                "%s is brighter behind the object than beside it, so the image will be negative; "
                "if the pictures were inverted, undo that, or if they hold absorption, say "
                "--values integrals",
                e->name);
    return TQ_OK;
}
