/* Every line that is measured twice, from opposite sides, lands on two detectors that mirror each
 * other about the centre. The best centre makes those values agree. Half a turn has such pairs only
 * where its ends meet, and there each end is extrapolated by half a step. Candidates are
 * half-integers, so that no detector is interpolated and noise favours none of them.
 *
 * Where that is unsure, the views' centroids or ever smoother copies of the data may do better. */
#include "imaging/center.h"

#include "imaging/statistics.h"
#include "matgen/angles.h"
#include "matgen/coverage.h"

enum { PROBES = 48, MOST_SMOOTHING = 32, LEAST_SMOOTHED_VIEWS = 18 };

#define GOOD_CONFIDENCE 0.9

static const tq_center unknown = {NAN, 0};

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

static double confidence_for(double error, int64_t detectors) {
    return 1 / (1 + pow(error / tq_visible_shift(detectors), 2));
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
        return unknown;
    double below = mismatch(m, best - 1, 1), above = mismatch(m, best + 1, 1);
    double curve = below + above - 2 * least;
    double between = curve > 0 && isfinite(curve) ? (below - above) / (2 * curve) : 0;
    double error = fabs(between) > 1 ? INFINITY : error_of_match(m, best);
    double doubt = hypot(least / 0.15, doubt_of_angles(m, best) / 0.1);
    return (tq_center){((double)best + fmax(-1, fmin(1, between))) / 2,
                       confidence_for(error, m->g.detectors) / (1 + doubt * doubt)};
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

static tq_center match(tq_call *call, const tq_geometry *g, const tq_stack *s, int64_t smoothing) {
    matcher m = {*g, .sinograms = s->values, .count = s->slices, .smoothing = (double)smoothing};
    tq_center center = unknown;
    m.g.center = 0;
    m.fan = tq_alloc(call, 4 * g->detectors + 1, sizeof *m.fan);
    if (m.fan && !tq_circle_of(call, g, &m.circle)) {
        for (int64_t k = 0; k <= 4 * g->detectors; k++)
            m.fan[k] = tq_fan_angle(&m.g, (double)(k - 2 * g->detectors) / 2) / TQ_DEGREE;
        double step = (m.circle.to - m.circle.from) / (double)g->views;
        m.shortfall = g->beam == TQ_PARALLEL ? 1.5 * step : 10 * TQ_ANGLE_TOLERANCE;
        m.floor = 1e-3 * variance_of(s);
        center = m.floor > 0 ? by_opposite_rays(&m) : unknown;
    }
    tq_free(call, m.circle.view);
    tq_free(call, m.fan);
    return center;
}

/* ---- Smoother copies ----------------------------------------------------------------------- */

/* A running mean of 2 * reach + 1 detectors, with the row's ends repeated. */
static void blur(const double *row, int64_t detectors, int64_t reach, double *blurred) {
    double sum = 0;
    for (int64_t k = -reach - 1; k < reach; k++)
        sum += row[tq_clamp(k, 0, detectors - 1)];
    for (int64_t k = 0; k < detectors; k++) {
        sum += row[tq_min(k + reach, detectors - 1)] - row[tq_max(k - reach - 1, 0)];
        blurred[k] = sum / (double)(2 * reach + 1);
    }
}

/* The merged views are spread so that the first and last ones stay at the ends of the arc. */
static void smooth(const tq_stack *s, const tq_circle *circle, int64_t smoothing, int64_t merged,
                   const tq_stack *copy, double *angle, double *work) {
    for (int64_t v = 0; v < copy->views; v++) {
        const struct tq_circle_view *member =
            circle->view + v * (s->views - merged) / (copy->views - 1);
        for (int64_t k = 0; k < merged; k++)
            angle[v] += member[k].angle / (double)merged;
        for (int64_t slice = 0; slice < s->slices; slice++) {
            double *row = tq_stack_row(copy, slice, v);
            for (int64_t k = 0; k < merged; k++)
                for (int64_t d = 0; d < s->detectors; d++)
                    row[d] += tq_stack_row(s, slice, member[k].view)[d] / (double)merged;
            blur(row, s->detectors, smoothing / 2, work);
            blur(work, s->detectors, smoothing / 2, row);
        }
    }
}

static tq_center match_smoothed(tq_call *call, const tq_geometry *g, const tq_stack *s,
                                int64_t smoothing) {
    int64_t merged = smoothing * tq_max(1, s->views / s->detectors);
    merged = tq_clamp(merged, 1, tq_max(1, s->views / LEAST_SMOOTHED_VIEWS));
    tq_geometry coarse = *g;
    tq_circle circle = {0};
    tq_center center = unknown;
    coarse.views = s->views / merged;
    int64_t values = s->slices * coarse.views * s->detectors;
    if (8 * (values + 8 * (s->views + s->detectors)) > tq_available(call))
        return unknown;
    tq_stack copy = {tq_alloc(call, values, sizeof(double)), s->slices, coarse.views, s->detectors};
    coarse.angle = tq_alloc(call, coarse.views + s->detectors, sizeof(double));
    if (coarse.angle && !tq_circle_of(call, g, &circle)) {
        smooth(s, &circle, smoothing, merged, &copy, coarse.angle, coarse.angle + coarse.views);
        center = match(call, &coarse, &copy, smoothing);
    }
    tq_free(call, circle.view);
    tq_free(call, coarse.angle);
    tq_free(call, copy.values);
    return center;
}

/* ---- Centroids ----------------------------------------------------------------------------- */

static double determinant(const double a[3], const double b[3], const double c[3]) {
    return a[0] * (b[1] * c[2] - b[2] * c[1]) - a[1] * (b[0] * c[2] - b[2] * c[0]) +
           a[2] * (b[0] * c[1] - b[1] * c[0]);
}

/* Of a view, summed over the slices. */
typedef struct moments {
    double mass, first;
    double left, right; /* its ends */
} moments;

static moments moments_of(const tq_stack *s, int64_t view, int64_t end) {
    moments m = {0};
    int64_t n = s->detectors;
    for (int64_t slice = 0; slice < s->slices; slice++) {
        const double *row = tq_stack_row(s, slice, view);
        m.left += tq_mean(row, end);
        m.right += tq_mean(row + n - end, end);
        for (int64_t k = 0; k < n; k++) {
            m.mass += row[k];
            m.first += row[k] * (double)k;
        }
    }
    return m;
}

/* With parallel rays, an object that is wholly in view, and air at zero, each view's centroid is
 * centre + x cos a + y sin a. That is exact however few the views are. Air that is not at zero
 * pulls the centroids, and counts towards the error. */
static tq_center by_centroids(const tq_geometry *g, const tq_stack *s, bool *is_exact) {
    double n = (double)s->detectors, views = (double)s->views;
    double normal[4][4] = {{0}}, mass = 0, left = 0, right = 0, squares = 0;
    double last[2] = {0}, jitter = 0; /* the centroids' noise, from their second differences */
    *is_exact = true;
    for (int64_t v = 0; v < s->views; v++) {
        moments m = moments_of(s, v, tq_clamp(s->detectors / 128, 1, 16));
        double term[4] = {1, 0, 0, m.first / m.mass - n / 2};
        tq_sincos_degrees(g->angle[v], &term[1], &term[2]);
        for (int k = 0; k < 16; k++)
            normal[k / 4][k % 4] += term[k / 4] * term[k % 4] / views;
        jitter += v > 1 ? pow(term[3] - 2 * last[1] + last[0], 2) / (6 * views) : 0;
        last[0] = last[1];
        last[1] = term[3];
        *is_exact &= (fabs(m.left) + fabs(m.right)) * n < 1e-3 * m.mass;
        mass += m.mass / views;
        squares += m.mass * m.mass / views;
        left += m.left / views;
        right += m.right / views;
    }
    double volume = determinant(normal[0], normal[1], normal[2]);
    if (!(volume > 1e-5 && mass > 0 && isfinite(normal[3][3])))
        return unknown;
    const double fit[] = {determinant(normal[3], normal[1], normal[2]) / volume,
                          determinant(normal[0], normal[3], normal[2]) / volume,
                          determinant(normal[0], normal[1], normal[3]) / volume};
    double scatter = fmax(0, normal[3][3] - fit[0] * normal[3][0] - fit[1] * normal[3][1] -
                                 fit[2] * normal[3][2]);
    double gain = (normal[1][1] * normal[2][2] - normal[1][2] * normal[1][2]) / volume;
    double pull = (fabs(left - right) * n / 12 + fabs((left + right) / 2 * fit[0])) * n / mass;
    double cut_off = n / 2 * sqrt(fmax(0, squares / (mass * mass) - 1));
    /* Noise averages over the views, but a wrong model does not. */
    double error =
        pull + sqrt(gain * (scatter / views + fmax(0, scatter - 1.5 * jitter))) + 0.1 * cut_off;
    bool in_air = fmax(fabs(left), fabs(right)) * n < 0.1 * mass;
    return (tq_center){n / 2 + fit[0], in_air ? confidence_for(error, s->detectors) : 0};
}

static tq_center surer(tq_center best, tq_center other) {
    bool wins = other.confidence > best.confidence || (isnan(best.index) && other.confidence > 0);
    return wins ? other : best;
}

tq_center tq_find_center(tq_call *call, const tq_geometry *g, const tq_stack *s) {
    bool is_exact = false;
    tq_center centroid = g->beam == TQ_PARALLEL ? by_centroids(g, s, &is_exact) : unknown;
    if (is_exact && centroid.confidence >= GOOD_CONFIDENCE)
        return centroid;
    if (g->views < 3 || g->detectors < 8)
        return is_exact ? centroid : unknown;
    tq_center best = match(call, g, s, 1);

    for (int64_t smoothing = 2; smoothing <= tq_min(MOST_SMOOTHING, g->detectors / 12);
         smoothing *= 2)
        if (best.confidence < GOOD_CONFIDENCE)
            best = surer(best, match_smoothed(call, g, s, smoothing));
    /* A stripe or a poor flat moves all centroids alike, which their fit cannot see. */
    centroid.confidence *= is_exact ? 1 : GOOD_CONFIDENCE;
    return tq_goes_all_round(call, g) ? best : surer(best, centroid);
}
