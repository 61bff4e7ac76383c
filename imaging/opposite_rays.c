/* Every line that is measured twice, from opposite sides, lands on two detectors that mirror each
 * other about the centre. The best centre makes those values agree. Half a turn has such pairs only
 * where its ends meet, and there each end is extrapolated by half a step. Candidates are
 * half-integers, so that no detector is interpolated and noise favours none of them. */
#include "imaging/opposite_rays.h"

#include "imaging/statistics.h"
#include "matgen/angles.h"
#include "matgen/coverage.h"

enum { PROBES = 48 };

/* Sums over the pairs of opposite rays. */
typedef struct agreement {
    double pairs, difference, sum, squares;
    double shared_slope,
        other_slope; /* squared: what both rays' slopes have, and what only one has */
} agreement;

typedef struct matcher {
    tq_geometry g;
    tq_circle circle;
    const double *sinograms;
    int64_t count;
    double *fan;      /* in degrees, for each half-bin offset from the centre */
    double floor;     /* keeps air from matching air */
    double smoothing; /* over how many detectors */
    double shortfall; /* degrees by which the views may miss half a turn */
} matcher;

/* The two views around a direction, and the second one's share. */
typedef struct blend {
    int64_t low, high;
    double share;
} blend;

/* Beyond the ends of an open arc it extrapolates. */
static blend blend_at(const matcher *m, double degrees) {
    const tq_circle *c = &m->circle;
    double angle = c->closed && (degrees > c->to + 1e-6 || degrees < c->from - 1e-6)
                       ? tq_circle_angle(c, degrees)
                       : degrees;
    int64_t low = 0, high = c->count - 1;
    while (high - low > 1) {
        int64_t middle = (low + high) / 2;
        *(c->view[middle].angle <= angle ? &low : &high) = middle;
    }
    double gap = c->view[high].angle - c->view[low].angle;
    return (blend){c->view[low].view, c->view[high].view,
                   gap > TQ_ANGLE_TOLERANCE ? (angle - c->view[low].angle) / gap : 0};
}

static double sample(const matcher *m, int64_t slice, blend at, int64_t bin) {
    const double *column = m->sinograms + slice * tq_ray_count(&m->g) + bin;
    return column[at.low * m->g.detectors] * (1 - at.share) +
           column[at.high * m->g.detectors] * at.share;
}

static double slope(const matcher *m, int64_t slice, blend at, int64_t bin) {
    int64_t last = m->g.detectors - 1;
    return (sample(m, slice, at, tq_min(bin + 1, last)) -
            sample(m, slice, at, tq_max(bin - 1, 0))) /
           2;
}

/* Directions that are spread over the arc, and those `turn` degrees later. */
typedef struct probe_list {
    double turn;
    int64_t count;
    blend here[PROBES], there[PROBES];
} probe_list;

static void list_probes(const matcher *m, double turn, probe_list *list) {
    const tq_circle *c = &m->circle;
    double room = c->closed ? 360 : c->to - c->from - turn;
    list->turn = turn;
    list->count = room > -m->shortfall
                      ? tq_clamp((int64_t)(room / (c->to - c->from) * (double)c->count), 1, PROBES)
                      : 0;
    for (int64_t p = 0; p < list->count; p++) {
        double angle = c->from + room * ((double)p + 0.5) / (double)list->count;
        list->here[p] = blend_at(m, angle);
        list->there[p] = blend_at(m, angle + turn);
    }
}

/* `twice` is twice the candidate. */
static agreement compare_opposites(const matcher *m, int64_t twice, int64_t stride,
                                   bool with_slopes) {
    probe_list probes = {.turn = NAN};
    agreement t = {0};
    for (int64_t k = tq_max(0, twice - m->g.detectors + 1); k <= tq_min(twice, m->g.detectors - 1);
         k += stride) {
        double turn = 180 - 2 * m->fan[2 * k - twice + 2 * m->g.detectors];
        if (turn != probes.turn)
            list_probes(m, turn, &probes);
        for (int64_t p = 0; p < probes.count; p++) {
            blend here = probes.here[p], there = probes.there[p];
            for (int64_t slice = 0; slice < m->count; slice++, t.pairs++) {
                double a = sample(m, slice, here, k), b = sample(m, slice, there, twice - k);
                t.difference += (a - b) * (a - b);
                t.sum += a + b;
                t.squares += a * a + b * b;
                if (!with_slopes)
                    continue;
                double rise = slope(m, slice, here, k), fall = slope(m, slice, there, twice - k);
                t.shared_slope -= rise * fall;
                t.other_slope += (rise + fall) * (rise + fall) / 2;
            }
        }
    }
    return t;
}

/* The squared difference of the pairs over their variance: near 0 for the right centre, and near 1
 * for unrelated values. */
static double mismatch(const matcher *m, int64_t twice, int64_t stride) {
    agreement t = compare_opposites(m, twice, stride, false);
    double floor = m->floor * t.pairs;
    return t.pairs < 4
               ? INFINITY
               : (t.difference + floor) / (t.squares - t.sum * t.sum / (2 * t.pairs) + floor);
}

/* The standard error of a shift that is fitted by least squares. Smoothing makes neighbours' errors
 * alike, and so does extrapolating over a gap. */
static double error_of_match(const matcher *m, int64_t twice) {
    agreement t = compare_opposites(m, twice, 1, true);
    double alike = m->circle.closed ? 2 * m->smoothing : 4 * m->smoothing;
    double variance = alike * t.difference / t.pairs * (t.shared_slope + t.other_slope);
    return t.shared_slope > 0 ? sqrt(variance) / t.shared_slope / 2 : INFINITY;
}

/* The mean squared difference of views this many degrees apart, in a full turn. */
static double difference_over(const matcher *m, int64_t twice, double degrees) {
    double sum = 0, pairs = 0;
    for (int64_t p = 0; p < PROBES; p++) {
        double angle = m->circle.view[p * m->circle.count / PROBES].angle;
        blend here = blend_at(m, angle), there = blend_at(m, angle + degrees);
        for (int64_t k = tq_max(0, twice - m->g.detectors + 1);
             k <= tq_min(twice, m->g.detectors - 1); k++)
            for (int64_t slice = 0; slice < m->count; slice++, pairs++)
                sum += pow(sample(m, slice, here, k) - sample(m, slice, there, k), 2);
    }
    return sum / pairs;
}

/* A round object matches itself fairly well whatever the angles. With the right ones, opposite
 * views are as alike as neighbours, and far more so than any others. Near 0 if so, and near 1 if
 * not. */
static double doubt_of_angles(const matcher *m, int64_t twice) {
    if (!m->circle.closed)
        return 0;
    agreement t = compare_opposites(m, twice, 1, true);
    double neighbours = difference_over(m, twice, 360 / (double)m->circle.count);
    double excess =
        (t.difference - 0.5 * fabs(t.shared_slope) - 2 * t.other_slope) / t.pairs - neighbours;
    double others = fmax(difference_over(m, twice, 90), difference_over(m, twice, 180));
    return fmax(0, excess) / (others + 5 * m->floor);
}

static int64_t best_between(const matcher *m, int64_t from, int64_t to, int64_t stride,
                            double *least) {
    int64_t best = from;
    *least = INFINITY;
    for (int64_t twice = from; twice <= to; twice += stride) {
        double cost = mismatch(m, twice, stride);
        best = cost < *least ? twice : best;
        *least = fmin(*least, cost);
    }
    return best;
}

static tq_center by_opposite_rays(const matcher *m) {
    int64_t span = 2 * (m->g.detectors - 1), stride = 1 + m->g.detectors / 400;
    /* Only a full turn allows an offset detector. */
    int64_t margin = m->circle.closed ? tq_min(span / 25, tq_max(4, span / 100)) : span / 6;
    double least;
    int64_t coarse = best_between(m, margin, span - margin, stride, &least);
    int64_t best = best_between(m, tq_max(1, coarse - 2 * stride),
                                tq_min(span - 1, coarse + 2 * stride), 1, &least);
    if (!(least < 0.5))
        return tq_unknown_center();
    double below = mismatch(m, best - 1, 1), above = mismatch(m, best + 1, 1);
    double curve = below + above - 2 * least;
    double between = curve > 0 && isfinite(curve) ? (below - above) / (2 * curve) : 0;
    double error = fabs(between) > 1 ? INFINITY : error_of_match(m, best);
    double doubt = hypot(least / 0.15, doubt_of_angles(m, best) / 0.1);
    return (tq_center){((double)best + fmax(-1, fmin(1, between))) / 2,
                       tq_confidence_for(error, m->g.detectors) / (1 + doubt * doubt), least};
}

/* Of some views that are spread over all slices. */
static double variance_of(const tq_stack *s) {
    int64_t rows = tq_stack_rows(s), count = tq_min(rows, 256);
    double sum = 0, squares = 0;
    for (int64_t k = 0; k < count; k++) {
        const double *row = tq_stack_row(s, 0, k * rows / count);
        double mean = tq_mean(row, s->detectors);
        sum += mean / (double)count;
        squares += (mean * mean + tq_variance(row, s->detectors)) / (double)count;
    }
    return squares - sum * sum;
}

tq_center tq_match_opposite_rays(tq_call *call, const tq_geometry *g, const tq_stack *s,
                                 int64_t smoothing) {
    matcher m = {*g, .sinograms = s->values, .count = s->slices, .smoothing = (double)smoothing};
    tq_center center = tq_unknown_center();
    m.g.center = 0;
    m.fan = tq_alloc(call, 4 * g->detectors + 1, sizeof *m.fan);
    if (m.fan && !tq_circle_of(call, g, &m.circle)) {
        for (int64_t k = 0; k <= 4 * g->detectors; k++)
            m.fan[k] = tq_fan_angle(&m.g, (double)(k - 2 * g->detectors) / 2) / TQ_DEGREE;
        double step = (m.circle.to - m.circle.from) / (double)g->views;
        m.shortfall = g->beam == TQ_PARALLEL ? 1.5 * step : 10 * TQ_ANGLE_TOLERANCE;
        m.floor = 1e-3 * variance_of(s);
        center = m.floor > 0 ? by_opposite_rays(&m) : tq_unknown_center();
    }
    tq_free(call, m.circle.view);
    tq_free(call, m.fan);
    return center;
}
