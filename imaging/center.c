/* Every line that is measured twice, from opposite sides, lands on two detectors that mirror each
 * other about the centre. The best centre makes those values agree. Half a turn has such pairs only
 * where its ends meet, and there each end is extrapolated by half a step. Candidates are
 * half-integers, so that no detector is interpolated and noise favours none of them. */
#include "imaging/center.h"

#include "matgen/angles.h"
#include "matgen/coverage.h"

enum { PROBES = 48 };

typedef struct matcher {
    tq_geometry g;
    tq_circle circle;
    const double *sinograms;
    int64_t count;
    double *fan;  /* in degrees, for each half-bin offset from the centre */
    double floor; /* keeps air from matching air */
} matcher;

/* The two views around a direction, and the second one's share. */
typedef struct blend {
    int64_t low, high;
    double share;
} blend;

static blend blend_at(const matcher *m, double degrees) {
    const tq_circle *c = &m->circle;
    double angle =
        degrees > c->to + 1e-6 || degrees < c->from - 1e-6 ? tq_circle_angle(c, degrees) : degrees;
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

/* The squared difference of the pairs over their variance: near 0 for the right centre, and near 1
 * for unrelated values. `twice` is twice the candidate. */
static double mismatch(const matcher *m, int64_t twice, int64_t stride) {
    const tq_circle *c = &m->circle;
    double difference = 0, sum = 0, squares = 0, pairs = 0;
    for (int64_t k = tq_max(0, twice - m->g.detectors + 1); k <= tq_min(twice, m->g.detectors - 1);
         k += stride) {
        double turn = 180 - 2 * m->fan[2 * k - twice + 2 * m->g.detectors];
        double room = c->closed ? 360 : c->to - c->from - turn;
        int64_t probes =
            tq_clamp((int64_t)(room / (c->to - c->from) * (double)c->count), 1, PROBES);
        for (int64_t p = 0; room > -10 * TQ_ANGLE_TOLERANCE && p < probes; p++) {
            double angle = c->from + room * ((double)p + 0.5) / (double)probes;
            blend here = blend_at(m, angle), there = blend_at(m, room < 0 ? c->to : angle + turn);
            for (int64_t slice = 0; slice < m->count; slice++, pairs++) {
                double a = sample(m, slice, here, k), b = sample(m, slice, there, twice - k);
                difference += (a - b) * (a - b);
                sum += a + b;
                squares += a * a + b * b;
            }
        }
    }
    return pairs < 4 ? INFINITY
                     : (difference + m->floor * pairs) /
                           (squares - sum * sum / (2 * pairs) + m->floor * pairs);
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

static double by_opposite_rays(const matcher *m) {
    int64_t span = 2 * (m->g.detectors - 1), stride = 1 + m->g.detectors / 400;
    int64_t margin =
        m->circle.closed ? span / 25 : span / 6; /* only a full turn allows an offset detector */
    double least;
    int64_t coarse = best_between(m, margin, span - margin, stride, &least);
    int64_t best = best_between(m, tq_max(1, coarse - 2 * stride),
                                tq_min(span - 1, coarse + 2 * stride), 1, &least);
    double below = mismatch(m, best - 1, 1), above = mismatch(m, best + 1, 1),
           curve = below + above - 2 * least;
    if (!(least < 0.5))
        return NAN;
    return ((double)best +
            (curve > 0 && isfinite(curve) ? fmax(-1, fmin(1, (below - above) / (2 * curve))) : 0)) /
           2;
}

static double determinant(const double a[3], const double b[3], const double c[3]) {
    return a[0] * (b[1] * c[2] - b[2] * c[1]) - a[1] * (b[0] * c[2] - b[2] * c[0]) +
           a[2] * (b[0] * c[1] - b[1] * c[0]);
}

/* With parallel rays, an object that is wholly in view, and air at zero, each view's centroid is
 * centre + x cos a + y sin a. That is exact however few the views are. NaN if it does not apply. */
static double by_centroids(const matcher *m) {
    int64_t detectors = m->g.detectors;
    double normal[4][3] = {{0}};
    for (int64_t v = 0; v < m->g.views; v++) {
        double mass = 0, moment = 0, edges = 0, term[4] = {1};
        for (int64_t slice = 0; slice < m->count; slice++) {
            const double *row = m->sinograms + (slice * m->g.views + v) * detectors;
            edges += fabs(row[0]) + fabs(row[detectors - 1]);
            for (int64_t k = 0; k < detectors; k++) {
                mass += row[k];
                moment += row[k] * (double)k;
            }
        }
        if (!(edges * (double)detectors < 1e-3 * mass))
            return NAN;
        tq_sincos_degrees(m->g.angle[v], &term[1], &term[2]);
        term[3] = moment / mass;
        for (int k = 0; k < 12; k++)
            normal[k / 3][k % 3] += term[k / 3] * term[k % 3] / (double)m->g.views;
    }
    double volume = determinant(normal[0], normal[1], normal[2]);
    return volume > 1e-5 ? determinant(normal[3], normal[1], normal[2]) / volume : NAN;
}

double tq_find_center(tq_call *call, const tq_geometry *g, const double *sinograms, int64_t count) {
    matcher m = {*g, .sinograms = sinograms, .count = count};
    double center = g->beam == TQ_PARALLEL ? by_centroids(&m) : NAN;
    if (isfinite(center) || g->views < 3 || g->detectors < 8)
        return center;
    m.g.center = 0;
    m.fan = tq_alloc(call, 4 * g->detectors + 1, sizeof *m.fan);
    if (m.fan && !tq_circle_of(call, g, &m.circle)) {
        for (int64_t k = 0; k <= 4 * g->detectors; k++)
            m.fan[k] = tq_fan_angle(&m.g, (double)(k - 2 * g->detectors) / 2) / TQ_DEGREE;
        double sum = 0, squares = 0, values = (double)(count * tq_ray_count(g));
        for (int64_t k = 0; k < count * tq_ray_count(g); k++) {
            sum += sinograms[k];
            squares += sinograms[k] * sinograms[k];
        }
        m.floor = 1e-3 * (squares - sum * sum / values) / values;
        center = m.floor > 0 ? by_opposite_rays(&m) : NAN;
    }
    tq_free(call, m.circle.view);
    tq_free(call, m.fan);
    return center;
}
