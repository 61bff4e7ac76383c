/* An end of a view is air if it is level. An object that covers it rises inwards. */
#include "imaging/air.h"

#include "imaging/correct.h"
#include "imaging/statistics.h"

#include <math.h>

enum { MOST_ENDS = 16, MOST_VIEWS = 128 };

#define LEAST_WANDERING 0.005 /* of the level; scatter from the object moves true air by less */

typedef struct end {
    double level, rise;
} end;

/* Spots and stripes must not count, and so the windows are medians. */
static double window_at(const double *row, int64_t width) {
    double values[16];
    for (int64_t k = 0; k < width; k++)
        values[k] = row[k];
    return tq_median(values, width);
}

static end end_of(const tq_stack *s, int64_t which, int64_t view) {
    const double *row = tq_stack_row(s, which / 2, view);
    int64_t width = tq_end_width(s->detectors);
    bool right = which % 2;
    double outer = window_at(right ? row + s->detectors - width : row, width);
    double inner = window_at(right ? row + s->detectors - 2 * width : row + width, width);
    return (end){outer, inner - outer};
}

static double mean_of_view(const tq_stack *s, int64_t view) {
    double sum = 0;
    for (int64_t slice = 0; slice < s->slices; slice++)
        sum += tq_mean(tq_stack_row(s, slice, view), s->detectors);
    return sum / (double)s->slices;
}

static double score_of(end e) {
    return e.level + 2 * fabs(e.rise);
}

/* The mean of the ends that are as low as the lowest, and their rise. Of several slices' ends, the
 * very lowest may be a bright spot. */
static end lowest_ends(const tq_stack *s, int64_t view, double tolerance) {
    int count = (int)tq_min(2 * s->slices, MOST_ENDS);
    end ends[MOST_ENDS], sum = {0};
    double scores[MOST_ENDS] = {0}, members = 0;
    for (int k = 0; k < count; k++) {
        ends[k] = end_of(s, k, view);
        scores[k] = score_of(ends[k]);
    }
    tq_sort_few(scores, count);
    double lowest = scores[count > 2];
    for (int k = 0; k < count; k++) {
        bool is_member = fabs(score_of(ends[k]) - lowest) <= tolerance;
        sum.level += is_member ? ends[k].level : 0;
        sum.rise += is_member ? ends[k].rise : 0;
        members += is_member;
    }
    return (end){sum.level / members, sum.rise / members};
}

/* The rise for each detector inwards, over a band at one end, as a mean of all views. */
static double lasting_slope(const tq_stack *s, bool right, int64_t band) {
    int64_t half = band / 2, rows = tq_stack_rows(s);
    double rise = 0;
    for (int64_t r = 0; r < rows; r++) {
        const double *first = tq_stack_row(s, 0, r) + (right ? s->detectors - 2 * half : 0);
        rise += tq_mean(first + half, half) - tq_mean(first, half);
    }
    return (right ? -rise : rise) / (double)(rows * half);
}

/* A very wide object rises gently, but from the outermost detectors on, and at both ends. */
static bool rises_gently(const tq_stack *s, double height, double noise) {
    int64_t narrow = 2 * tq_end_width(s->detectors), wide = tq_max(2 * narrow, s->detectors / 12);
    double least = 0.4 * height / (double)s->detectors + 3 * noise / pow((double)wide, 1.5);
    double left = lasting_slope(s, false, wide), right = lasting_slope(s, true, wide);
    double outermost = lasting_slope(s, false, narrow) + lasting_slope(s, true, narrow);
    return fmin(left, right) > least && outermost > 0.4 * (left + right);
}

/* Returns the share of the views with level ends. The others get NaN. */
static double read_levels(const tq_stack *s, double noise, double *level, double *mean,
                          double *rise) {
    double width = (double)tq_end_width(s->detectors), error = 1.6 * noise / sqrt(width);
    double height = 0; /* of the object above its ends */
    for (int64_t v = 0; v < s->views; v++) {
        end low = lowest_ends(s, v, 4 * error);
        mean[v] = mean_of_view(s, v);
        level[v] = low.level;
        rise[v] = low.rise;
        height += (mean[v] - low.level) / (double)s->views;
    }
    height = fmax(fabs(height), 0.15 * fabs(tq_mean(level, s->views))); /* a slice may be empty */
    /* The ends of a wide cylinder rise by six times this. */
    double slope = height * width / (double)s->detectors;
    int64_t level_ends = 0;
    double lasting_rise = 0;
    for (int64_t v = 0; v < s->views; v++) {
        bool is_level = fabs(rise[v]) <= 2 * slope + 3 * error;
        level[v] = is_level ? level[v] : NAN;
        lasting_rise += is_level ? rise[v] : 0;
        level_ends += is_level;
    }
    bool covered = lasting_rise > (double)level_ends * (1.5 * slope + 0.5 * error);
    return covered || rises_gently(s, height, noise) ? 0 : (double)level_ends / (double)s->views;
}

/* A plate seen face on is level too. But the mass of a view changes less without its true air. */
static bool steadies_mass(const double *level, double *mean, int64_t views, double noise) {
    double before = tq_variance(mean, views);
    for (int64_t v = 0; v < views; v++)
        mean[v] -= level[v];
    double allowed = 0.03 * tq_mean(mean, views) + noise;
    return tq_variance(mean, views) <= 1.2 * before + allowed * allowed;
}

/* A change of the beam moves the whole view. An end that goes its own way lies behind an object.
 * Both are judged by how they bend over some views, since the mass of a wide object changes slowly.
 */
static bool moves_alone(const double *level, const double *mean, int64_t views, double error) {
    int64_t lag = tq_max(1, views / 12);
    double of_mean = 0, of_rest = 0, count = (double)(views - 2 * lag);
    for (int64_t v = lag; v + lag < views; v++) {
        double bend = mean[v - lag] - 2 * mean[v] + mean[v + lag];
        of_mean += fabs(bend) / count;
        of_rest += fabs(bend - (level[v - lag] - 2 * level[v] + level[v + lag])) / count;
    }
    return of_rest > of_mean + 2 * error + LEAST_WANDERING * fabs(tq_mean(level, views));
}

tq_status tq_find_air(tq_call *call, const tq_stack *s, double noise, double *level,
                      double *share) {
    double *mean = tq_alloc(call, 2 * s->views, sizeof *mean);
    if (!mean)
        return call->status;
    *share = read_levels(s, noise, level, mean, mean + s->views);
    tq_bridge_gaps(level, s->views);
    double error = noise / sqrt((double)tq_end_width(s->detectors));
    if (moves_alone(level, mean, s->views, error) || !steadies_mass(level, mean, s->views, noise))
        *share = 0;
    tq_free(call, mean);
    return TQ_OK;
}

tq_slice_end tq_measure_end(const tq_stack *slice, int64_t margin, bool right) {
    int64_t views = tq_min(slice->views, MOST_VIEWS), width = tq_end_width(slice->detectors);
    int64_t first = right ? slice->detectors - margin - width : margin;
    double level[MOST_VIEWS], rise[MOST_VIEWS];
    for (int64_t k = 0; k < views; k++) {
        const double *band = tq_stack_row(slice, 0, k * slice->views / views) + first;
        level[k] = window_at(band, width);
        rise[k] = window_at(right ? band - width : band + width, width) - level[k];
    }
    double scatter = tq_quantile(level, views, 0.75) - tq_quantile(level, views, 0.25);
    return (tq_slice_end){tq_median(level, views), tq_median(rise, views), scatter};
}

bool tq_is_air(tq_slice_end e, double limit, double scatter) {
    return fabs(e.level) <= limit && e.scatter <= scatter && fabs(e.rise) <= 0.1 * limit;
}

double tq_mean_peak(const tq_stack *s) {
    int64_t rows = tq_stack_rows(s), width = tq_end_width(s->detectors), step = 1 + rows / 256;
    double sum = 0;
    for (int64_t r = 0; r < rows; r += step) {
        double peak = -INFINITY;
        for (int64_t k = 0; k + width <= s->detectors; k += width)
            peak = fmax(peak, tq_mean(tq_stack_row(s, 0, r) + k, width));
        sum += peak;
    }
    return sum / (double)tq_ceil_div(rows, step);
}

int64_t tq_unlit_margin(const double *light, int64_t step, int64_t count, double beam,
                        bool must_be_sharp) {
    int64_t margin = 0, blur = 2 + count / 100;
    while (margin < count / 2 && light[margin * step] < TQ_UNLIT * beam)
        margin++;
    if (margin == 0 || margin + blur >= count / 2)
        return 0;
    double inside = light[(margin + blur) * step];
    if (must_be_sharp && inside < 0.5 * beam)
        return 0;
    while (light[margin * step] < 0.8 * inside)
        margin++;
    return margin;
}
