/* Exact data give the centre by their centroids, and others by opposite rays. Where those are
 * unsure, ever smoother copies of the data may do better. */
#include "imaging/center.h"

#include "imaging/centroids.h"
#include "imaging/opposite_rays.h"
#include "matgen/coverage.h"

enum { FINE_SMOOTHING = 2, MOST_SMOOTHING = 32, LEAST_SMOOTHED_VIEWS = 18 };

#define GOOD_CONFIDENCE 0.9

/* In columns. On a wide detector, that confidence alone would allow a third of one, and more. */
#define GOOD_ERROR (1.0 / 6)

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
                                int64_t smoothing, bool merges_views) {
    int64_t merged = merges_views ? smoothing * tq_max(1, s->views / s->detectors) : 1;
    merged = tq_clamp(merged, 1, tq_max(1, s->views / LEAST_SMOOTHED_VIEWS));
    tq_geometry coarse = *g;
    tq_circle circle = {0};
    tq_center center = tq_unknown_center();
    coarse.views = s->views / merged;
    int64_t values = s->slices * coarse.views * s->detectors;
    if (8 * (values + 8 * (s->views + s->detectors)) > tq_available(call))
        return tq_unknown_center();
    tq_stack copy = {tq_alloc(call, values, sizeof(double)), s->slices, coarse.views, s->detectors};
    coarse.angle = tq_alloc(call, coarse.views + s->detectors, sizeof(double));
    if (coarse.angle && !tq_circle_of(call, g, &circle)) {
        smooth(s, &circle, smoothing, merged, &copy, coarse.angle, coarse.angle + coarse.views);
        center = tq_match_opposite_rays(call, &coarse, &copy, smoothing);
    }
    tq_free(call, circle.view);
    tq_free(call, coarse.angle);
    tq_free(call, copy.values);
    return center;
}

static tq_center surer(tq_center best, tq_center other) {
    bool wins = other.confidence > best.confidence || (isnan(best.index) && other.confidence > 0);
    return wins ? other : best;
}

tq_center tq_find_center(tq_call *call, const tq_geometry *g, const tq_stack *s) {
    bool is_exact = false;
    tq_center centroid =
        g->beam == TQ_PARALLEL ? tq_fit_centroids(g, s, &is_exact) : tq_unknown_center();
    if (is_exact && centroid.confidence >= GOOD_CONFIDENCE)
        return centroid;
    if (g->views < 3 || g->detectors < 8)
        return is_exact ? centroid : tq_unknown_center();
    tq_center best = tq_match_opposite_rays(call, g, s, 1);

    for (int64_t smoothing = 2; smoothing <= tq_min(MOST_SMOOTHING, g->detectors / 12);
         smoothing *= 2)
        if (best.confidence < GOOD_CONFIDENCE)
            best = surer(best, match_smoothed(call, g, s, smoothing, true));
    /* Merged views blur what turns between them, which a match that is already good would show. */
    if (best.confidence >= GOOD_CONFIDENCE &&
        best.confidence < tq_confidence_for(GOOD_ERROR, g->detectors))
        best = surer(best, match_smoothed(call, g, s, FINE_SMOOTHING, false));
    /* A stripe or a poor flat moves all centroids alike, which their fit cannot see. */
    centroid.confidence *= is_exact ? 1 : GOOD_CONFIDENCE;
    return tq_goes_all_round(call, g) ? best : surer(best, centroid);
}
