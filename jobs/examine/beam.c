/* A beam that differs from the flats, and the bright spots that it leaves. */
#include "imaging/air.h"
#include "imaging/statistics.h"
#include "jobs/examine/examination.h"

#include <math.h>

#define LEAST_AIR_SHARE 0.4 /* of the views */
#define MOST_UNEVEN 0.3 /* in line integrals; an end that is further off is taken for an object */

/* Smaller offsets are those of any real scan, and do not show unless the object is faint. */
#define VISIBLE_LEVEL 0.02
#define VISIBLE_SHARE 0.03 /* of the mean line integral */

static bool is_visible(const tq_examination *e, const double *level) {
    const tq_stack *s = &e->sample;
    double mean = tq_mean(s->values, tq_stack_rows(s) * s->detectors) - e->air;
    double error = 1.3 * tq_noise_of_air(e) / sqrt((double)tq_end_width(s->detectors));
    double squares = e->air * e->air + tq_variance(level, s->views), worst = 0;
    for (int64_t v = 0; v < s->views; v++)
        worst = fmax(worst, fabs(level[v]));
    double for_faint_object = fmax(VISIBLE_LEVEL / 10, 0.07 * (tq_mean_peak(s) - e->air));
    double visible = fmax(fmin(VISIBLE_LEVEL, for_faint_object), VISIBLE_SHARE * mean);
    return sqrt(squares) > hypot(visible, 1.5 * error) || worst > 4 * visible + 6 * error;
}

/* Changes from view to view that noise explains would only add to it. */
static void calm(const tq_examination *e, const double *level, double *calmed) {
    int64_t views = e->sample.views;
    double error =
        tq_noise_of_air(e) / sqrt((double)(tq_end_width(e->sample.detectors) * e->sample.slices));
    for (int64_t v = 0; v < views; v++) {
        double sum = 0, count = 0;
        for (int64_t near = tq_max(0, v - 4); near < tq_min(views, v + 5); near++) {
            bool alike = fabs(level[near] - level[v]) <= 3 * error;
            sum += alike ? level[near] : 0;
            count += alike;
        }
        calmed[v] = sum / count;
    }
}

static tq_status judge_air(tq_examination *e, double *level) {
    int64_t views = e->sample.views;
    double share, low = INFINITY, high = -INFINITY;
    TQ_TRY(tq_find_air(e->call, &e->sample, tq_noise_of_air(e), level, &share));
    if (share < LEAST_AIR_SHARE)
        return TQ_OK;
    e->air = tq_mean(level, views);
    if (!is_visible(e, level))
        return TQ_OK;
    for (int64_t v = 0; v < views; v++) {
        low = fmin(low, level[v]);
        high = fmax(high, level[v]);
    }
    if (!tq_may_correct(e, "beam", "scaling each view by its air", "--as-is",
                        "the air beside the object has line integrals from %.2g to %.2g, not 0",
                        low, high))
        return TQ_OK;
    e->scan->corrections.air = tq_alloc(e->call, views, sizeof *level);
    TQ_TRY(e->call->status);
    calm(e, level, e->scan->corrections.air);
    e->air = 0;
    return tq_renew_sample(e);
}

tq_status tq_check_air(tq_examination *e) {
    double *level = tq_alloc(e->call, e->sample.views, sizeof *level);
    tq_status status = level ? judge_air(e, level) : e->call->status;
    tq_free(e->call, level);
    return status;
}

/* The level that lies furthest from zero, of the slices in which that end is air. */
static double farthest_air(const tq_examination *e, bool right, double scatter) {
    double farthest = 0;
    for (int64_t k = 0; k < e->sample.slices; k++) {
        tq_stack slice = tq_stack_slice(&e->sample, k);
        tq_slice_end end = tq_measure_end(&slice, 0, right);
        double limit = fmin(MOST_UNEVEN, 2 * fabs(end.level));
        if (tq_is_air(end, limit, scatter))
            farthest = fmax(farthest, fabs(end.level));
    }
    return farthest;
}

tq_status tq_check_uneven_air(tq_examination *e) {
    const tq_stack *s = &e->sample;
    tq_corrections *c = &e->scan->corrections;
    if (isnan(e->air) || (e->air != 0 && e->hindrance) || e->scan->values == TQ_VALUES_INTEGRALS)
        return TQ_OK;
    double error = tq_noise_of_air(e) / sqrt((double)tq_end_width(s->detectors));
    double scatter = 3 * error + VISIBLE_LEVEL;
    double visible =
        error + fabs(e->air) +
        fmax(VISIBLE_LEVEL, VISIBLE_SHARE * tq_mean(s->values, tq_stack_rows(s) * s->detectors));
    double left = farthest_air(e, false, scatter), right = farthest_air(e, true, scatter);
    if (fmax(left, right) <= visible)
        return TQ_OK;
    /* Beside an axis near the edge, a centred object's end is as level and as steady as air. */
    double center = tq_find_center(e->call, &e->rays, s).index / (double)s->detectors;
    c->has_air[0] = center > 0.35;
    c->has_air[1] = 1 - center > 0.35;
    double worst = fmax(c->has_air[0] ? left : 0, c->has_air[1] ? right : 0);
    if (worst <= visible ||
        !tq_may_correct(e, "beam", "levelling each slice by the air at its ends", "--as-is",
                        "the air differs between rows or ends by %.2g in line integrals", worst))
        return e->call->status;
    c->air_limit = fmin(MOST_UNEVEN, 3 * worst);
    c->air_scatter = scatter;
    return tq_read_sample(e);
}

tq_status tq_check_zingers(tq_examination *e) {
    tq_corrections *c = &e->scan->corrections;
    double air = isnan(e->air) ? 0 : e->air;
    tq_spot_counts spots = tq_count_spots(&e->sample, &e->noise, air - 0.05);
    bool one_sided = spots.bright >= 6 + 4 * spots.dark && tq_noise_of_air(e) > 0;
    if (!one_sided && spots.brighter_than_air <= spots.dark / 8)
        return TQ_OK;
    c->noise = e->noise;
    c->zingers =
        tq_may_correct(e, "zingers", "replacing them by their neighbours", "--as-is",
                       "%" PRId64 " values in a sample of %" PRId64 " slices are bright spots",
                       spots.bright, e->sample.slices);
    return c->zingers ? tq_read_sample(e) : TQ_OK;
}
