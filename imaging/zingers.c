#include "imaging/zingers.h"

#include "imaging/statistics.h"

#include <math.h>
#include <stdlib.h>

enum { MOST_PROBES = 1 << 15, LEAST_PROBES = 24, APART = 6, REACH = 4, DRIFT = 7, RUN = 32 };

/* Of what a dip lacks. A crack gives back a half on each side, and a spot nothing. */
#define FLANK_SHARE 0.1
#define SPREAD_SHARE 0.4

/* How deep a spot must be, below the nearer of the views beside it. */
typedef struct threshold {
    double depth, deviations;
    double disagreement; /* of those views, at most, over the depth */
} threshold;

static const threshold sure = {0.12, 7, 0.5};          /* for the evidence that a scan has spots */
static const threshold likely = {0.02, 3.5, INFINITY}; /* and then for removing one */

/* ---- Noise --------------------------------------------------------------------------------- */

static int level_of(const tq_noise_curve *noise, double value) {
    double level = (value - noise->lowest) / noise->step;
    return level >= TQ_NOISE_LEVELS ? TQ_NOISE_LEVELS - 1 : level > 0 ? (int)level : 0;
}

static double bend_at(const double *value, int64_t step) {
    return value[-step] - 2 * value[0] + value[step];
}

/* Two detectors that lie apart share the beam's flicker, but not the blur of their noise. */
static void probe(const tq_stack *s, int64_t probes, double *level, double *change) {
    int64_t places = s->slices * (s->views - 2) * s->detectors;
    for (int64_t k = 0; k < probes; k++) {
        int64_t at = (int64_t)(fmod((double)k * 0.6180339887498949, 1) * (double)places);
        int64_t row = at / s->detectors;
        const double *value =
            tq_stack_row(s, row / (s->views - 2), 1 + row % (s->views - 2)) + at % s->detectors;
        double three[] = {value[-s->detectors], value[0], value[s->detectors]};
        tq_sort_few(three, TQ_COUNT(three));
        level[k] = three[1]; /* a mean would let spots make levels of their own */
        const double *other = at % s->detectors < APART ? value + APART : value - APART;
        change[k] = (bend_at(value, s->detectors) - bend_at(other, s->detectors)) / sqrt(12);
    }
}

static void fit_curve(int64_t probes, const double *level, const double *change, double *work,
                      tq_noise_curve *noise) {
    for (int64_t k = 0; k < probes; k++)
        work[k] = level[k];
    noise->lowest = tq_quantile(work, probes, 0.005);
    noise->step = fmax(1e-30, (tq_quantile(work, probes, 0.995) - noise->lowest) / TQ_NOISE_LEVELS);
    for (int step = 0; step < TQ_NOISE_LEVELS; step++) {
        int64_t count = 0;
        for (int64_t k = 0; k < probes; k++)
            if (level_of(noise, level[k]) == step)
                work[count++] = change[k];
        double below = step ? noise->deviation[step - 1] : 0;
        noise->deviation[step] = count < LEAST_PROBES ? below : tq_robust_deviation(work, count);
    }
}

tq_status tq_measure_noise(tq_call *call, const tq_stack *s, tq_noise_curve *noise) {
    int64_t probes = tq_min(MOST_PROBES, s->slices * (s->views - 2) * s->detectors);
    double *work = tq_alloc(call, 3 * probes, sizeof *work);
    if (work) {
        probe(s, probes, work, work + probes);
        fit_curve(probes, work, work + probes, work + 2 * probes, noise);
    }
    tq_free(call, work);
    return call->status;
}

/* ---- Spots in projections ------------------------------------------------------------------ */

/* A view, and the nearest two others. */
typedef struct rows {
    double *own;
    const double *before, *after;
    int64_t length;
    int64_t sweep; /* the detectors that a point at the rim crosses from one view to the next, and a
                      few */
} rows;

static rows rows_around(const tq_stack *s, int64_t slice, int64_t view) {
    return (rows){tq_stack_row(s, slice, view), tq_stack_row(s, slice, view ? view - 1 : 2),
                  tq_stack_row(s, slice, view + 1 < s->views ? view + 1 : view - 2), s->detectors,
                  3 + 2 * s->detectors / s->views};
}

static double beside(const rows *r, int64_t k, int64_t distance) {
    bool inside = k + distance >= 0 && k + distance < r->length;
    return r->own[inside ? k + distance : k - distance];
}

/* How far a value lies below both other views, less their own difference. */
static inline double depth_of(double own, double before, double after) {
    return (before < after ? before : after) - own - fabs(before - after) / 2;
}

TQ_VECTORISED static bool any_deeper(const double *own, const double *before, const double *after,
                                     int64_t count, double sign, double depth) {
    int64_t found = 0;
    for (int64_t k = 0; k < count; k++)
        found += depth_of(sign * own[k], sign * before[k], sign * after[k]) > depth;
    return found > 0;
}

/* The deepest narrow dip near a detector. */
static double dip_near(const double *row, int64_t length, int64_t k, double sign) {
    double deepest = 0;
    for (int64_t at = tq_max(2, k - DRIFT); at <= tq_min(length - 3, k + DRIFT); at++)
        deepest = fmax(deepest, fmin(sign * row[at - 2], sign * row[at + 2]) - sign * row[at]);
    return deepest;
}

/* A crack moves on from view to view, but does not vanish. */
static bool is_in_other_views(const rows *r, int64_t k, double sign, double depth) {
    return dip_near(r->before, r->length, k, sign) > depth &&
           dip_near(r->after, r->length, k, sign) > depth;
}

/* How far a value lies below the mean of the other views. */
static double lack_at(const rows *r, int64_t k, double sign) {
    return sign * ((r->before[k] + r->after[k]) / 2 - r->own[k]);
}

/* The first detector beyond a dip, in steps of 1 or -1. Adds what the dip lacks on that side. */
static int64_t end_of_dip(const rows *r, int64_t k, int64_t step, double sign, double *lack) {
    int64_t at = k + step;
    for (; tq_within(at, 0, r->length - 1) && llabs(at - k) <= REACH && lack_at(r, at, sign) > 0;
         at += step)
        *lack += lack_at(r, at, sign);
    return at;
}

/* The most that the view has above the others, over any run from `first` on, beyond its noise. */
static double surplus_from(const rows *r, int64_t first, int64_t step, double sign,
                           double deviation) {
    double sum = 0, most = 0;
    for (int64_t count = 1, at = first; count <= r->sweep && tq_within(at, 0, r->length - 1);
         count++, at += step) {
        sum -= lack_at(r, at, sign);
        most = fmax(most, sum - deviation * sqrt(1.5 * (double)count));
    }
    return most;
}

/* A flat crack is deep only in the view that sees it edge on. But it takes the same mass from each
 * view: what this one lacks at the crack, the others lack on both sides of it. */
static bool is_spread_in_other_views(const rows *r, int64_t k, double sign, double deviation) {
    double lack = lack_at(r, k, sign);
    int64_t left = end_of_dip(r, k, -1, sign, &lack), right = end_of_dip(r, k, 1, sign, &lack);
    double on_left = surplus_from(r, left, -1, sign, deviation);
    double on_right = surplus_from(r, right, 1, sign, deviation);
    return fmin(on_left, on_right) > FLANK_SHARE * lack && on_left + on_right > SPREAD_SHARE * lack;
}

/* A sign of 1 looks for a bright spot, and -1 for a dark one. Spots are a few detectors wide. */
static bool is_spot(const rows *r, int64_t k, double sign, threshold t,
                    const tq_noise_curve *noise) {
    double own = sign * r->own[k], depth = depth_of(own, sign * r->before[k], sign * r->after[k]);
    if (depth <= t.depth || fabs(r->before[k] - r->after[k]) > t.disagreement * depth)
        return false;
    double deviation = noise->deviation[level_of(noise, (r->before[k] + r->after[k]) / 2)];
    double left = fmax(sign * beside(r, k, -REACH / 2), sign * beside(r, k, -REACH));
    double right = fmax(sign * beside(r, k, REACH / 2), sign * beside(r, k, REACH));
    return depth > t.deviations * deviation && fmin(left, right) - own > depth / 2 &&
           !is_in_other_views(r, k, sign, fmax(0.3 * depth, 3.5 * deviation)) &&
           !is_spread_in_other_views(r, k, sign, deviation);
}

static double least_depth(const tq_noise_curve *noise, threshold t) {
    double least = INFINITY;
    for (int step = 0; step < TQ_NOISE_LEVELS; step++)
        least = fmin(least, noise->deviation[step]);
    return fmax(t.depth, t.deviations * least);
}

/* The next spot from `k` on, or the row's length. */
static int64_t next_spot(const rows *r, int64_t k, double sign, threshold t,
                         const tq_noise_curve *noise) {
    double least = least_depth(noise, t);
    for (; k < r->length; k += RUN) {
        int64_t count = tq_min(RUN, r->length - k);
        if (!any_deeper(r->own + k, r->before + k, r->after + k, count, sign, least))
            continue;
        for (int64_t at = k; at < k + count; at++)
            if (is_spot(r, at, sign, t, noise))
                return at;
    }
    return r->length;
}

static void count_in_row(const rows *r, const tq_noise_curve *noise, double air,
                         tq_spot_counts *c) {
    double below_air = air - least_depth(noise, sure);
    for (int64_t k = -1; (k = next_spot(r, k + 1, 1, sure, noise)) < r->length;) {
        c->bright++;
        c->brighter_than_air += r->own[k] < below_air;
    }
    for (int64_t k = -1; (k = next_spot(r, k + 1, -1, sure, noise)) < r->length;)
        c->dark++;
}

tq_spot_counts tq_count_spots(const tq_stack *s, const tq_noise_curve *noise, double air) {
    tq_spot_counts counts = {0};
    for (int64_t slice = 0; slice < s->slices; slice++)
        for (int64_t view = 1; view + 1 < s->views; view++) {
            rows r = rows_around(s, slice, view);
            count_in_row(&r, noise, air, &counts);
        }
    return counts;
}

TQ_VECTORISED static bool any_below(const double *row, int64_t count, double level) {
    int64_t found = 0;
    for (int64_t k = 0; k < count; k++)
        found += row[k] < level;
    return found > 0;
}

/* A spot hides if the next view has one at the same detector, unless it outshines the air. */
static void remove_repeated(const rows *r, double depth) {
    if (!any_below(r->own, r->length, -depth))
        return;
    for (int64_t k = 0; k < r->length; k++) {
        double around = fmin(r->before[k], fmin(beside(r, k, -REACH), beside(r, k, REACH)));
        if (r->own[k] < fmin(0, around) - depth)
            r->own[k] = r->before[k];
    }
}

void tq_remove_zingers(const tq_stack *s, const tq_noise_curve *noise, bool *replaced) {
    for (int64_t view = 0; view < s->views; view++) {
        rows r = rows_around(s, 0, view);
        for (int64_t k = -1; (k = next_spot(&r, k + 1, 1, likely, noise)) < r.length;) {
            double across = (beside(&r, k, -1) + beside(&r, k, 1)) / 2;
            double low = fmin(r.before[k], r.after[k]), high = fmax(r.before[k], r.after[k]);
            r.own[k] = fmin(high, fmax(low, across));
            if (replaced)
                replaced[view * r.length + k] = true;
        }
        remove_repeated(&r, least_depth(noise, sure));
    }
}

/* ---- Spots in flats and darks -------------------------------------------------------------- */

static double range_of(const double *column, int64_t frames, int64_t step) {
    double low = *column, high = *column;
    for (int64_t f = 1; f < frames; f++) {
        low = column[f * step] < low ? column[f * step] : low;
        high = column[f * step] > high ? column[f * step] : high;
    }
    return high - low;
}

/* The lower median, so that of two frames the brighter is the suspect. */
static double ceiling_of(const double *column, int64_t frames, int64_t step, double excess,
                         double *work) {
    for (int64_t f = 0; f < frames; f++)
        work[f] = column[f * step];
    double usual = tq_quantile(work, frames, 0.499);
    return usual + fmax(excess, 0.05 * fabs(usual));
}

int64_t tq_average_fields(const double *fields, int64_t frames, int64_t detectors,
                          double least_excess, bool rejects, double *work, double *mean) {
    for (int64_t k = 0; k < detectors; k++)
        mean[k] = work[k] = range_of(fields + k, frames, detectors);
    double ranges = frames > 3 ? 4 : frames == 3 ? 6 : 10; /* each about 10 deviations */
    double excess = fmax(least_excess, ranges * tq_median(work, detectors));
    int64_t spots = 0;
    for (int64_t k = 0; k < detectors; k++) {
        double ceiling =
            mean[k] > excess ? ceiling_of(fields + k, frames, detectors, excess, work) : INFINITY;
        double sum = 0, used = 0;
        for (int64_t f = 0; f < frames; f++) {
            double value = fields[f * detectors + k];
            spots += value > ceiling;
            if (value > ceiling && rejects)
                continue;
            sum += value;
            used++;
        }
        mean[k] = sum / used;
    }
    return spots;
}
