/* An object that is wider than the detector. It is taken to go on as a cylinder, whose part
 * outside the image is then subtracted from each view. */
#include "imaging/air.h"
#include "imaging/statistics.h"
#include "jobs/examine/examination.h"
#include "matgen/even_turn.h"
#include "solvers/harmonic/polar_model.h"

#include <math.h>

#define WIDEST 3.0 /* the cylinder's radius, over the detector's reach */

/* Beside an axis near the edge, the opposite rays see what an end cuts off. */
static bool is_outer_end(const tq_examination *e, bool right) {
    tq_even_turn turn;
    if (!tq_is_far_off_centre(&e->rays) || tq_find_even_turn(e->call, &e->rays, &turn) ||
        turn.gap > 160)
        return true;
    return right == (tq_axis_offset(&e->rays) < 0);
}

/* The value just beyond an end. Towards a curved edge it is the square that falls in a line, so an
 * object that only fills the view comes to zero. */
static double beyond_end(const double *row, int64_t count, bool right, double air) {
    int64_t width = tq_outermost_bins(count);
    double outer = tq_mean(right ? row + count - width : row, width) - air;
    double inner = tq_mean(right ? row + count - 2 * width : row + width, width) - air;
    return fmin(outer, sqrt(fmax(0, 2 * outer * outer - inner * inner)));
}

static double share_cut_off(const tq_examination *e, const bool outer[2]) {
    const tq_stack *s = &e->sample;
    int64_t n = s->detectors, rows = tq_stack_rows(s), cut = 0;
    double air = isnan(e->air) ? 0 : e->air, peak = tq_mean_peak(s) - air;
    double level = 0.12 * peak + 4 * tq_noise_of_air(e) / sqrt((double)tq_outermost_bins(n));
    for (int64_t r = 0; r < rows; r++) {
        const double *row = tq_stack_row(s, 0, r);
        cut += (outer[0] && beyond_end(row, n, false, air) > level) ||
               (outer[1] && beyond_end(row, n, true, air) > level);
    }
    return peak > 0 ? (double)cut / (double)rows : 0;
}

static double offset_of(const tq_geometry *g, double bin) {
    return tq_ray_line(g, 0, bin).s;
}

/* A cylinder's squared projection falls in a line with the squared offset, to zero at its radius.
 */
static double fit_radius(const tq_examination *e, double *offsets, double *heights) {
    const tq_stack *s = &e->sample;
    int64_t n = s->detectors, rows = tq_stack_rows(s);
    for (int64_t r = 0; r < rows; r++)
        for (int64_t k = 0; k < n; k++)
            heights[k] += tq_stack_row(s, 0, r)[k] / (double)rows;
    for (int64_t k = 0; k < n; k++) {
        offsets[k] = pow(offset_of(&e->rays, (double)k), 2);
        heights[k] *= heights[k];
    }
    tq_line_fit fit = tq_fit_line(offsets, heights, n);
    double reach = fmax(tq_image_reach(e->geometry), sqrt(fmax(offsets[0], offsets[n - 1])));
    double radius = fit.slope < 0 ? sqrt(fit.middle - fit.level / fit.slope) : INFINITY;
    return fmin(WIDEST * reach, fmax(1.1 * reach, radius));
}

static double half_chord(double radius, double offset) {
    return sqrt(fmax(0, radius * radius - offset * offset));
}

/* The offsets of the outermost rays that hold data. Margins beyond them repeat their values. */
typedef struct ends {
    double left, right;
    bool outer[2];
} ends;

/* The cylinder beyond the radius `inside`. Each end sets its density: on its own side, so that both
 * come to zero, or else `evenly`. */
static void tabulate(const tq_geometry *g, double radius, double inside, ends at, bool evenly,
                     double *table) {
    for (int64_t k = 0; k < g->detectors; k++) {
        double s = fmax(at.left, fmin(at.right, offset_of(g, (double)k)));
        double outside = fmax(0, half_chord(radius, s) - half_chord(inside, s));
        double along = evenly ? 0.5 : (s - at.left) / (at.right - at.left);
        double share = !at.outer[0] ? 1 : !at.outer[1] ? 0 : along;
        table[k] = outside * (1 - share) / half_chord(radius, at.left);
        table[g->detectors + k] = outside * share / half_chord(radius, at.right);
    }
}

/* What stays is the disc that all views see, or for the harmonic method its wider rings. The radius
 * lies beyond the rays that hold data, so no chord at an end is zero. */
static void tabulate_both(const tq_examination *e, double radius, const bool outer[2]) {
    const tq_geometry *g = e->geometry;
    tq_corrections *c = &e->scan->corrections;
    double bin = (double)tq_max(1, e->options.bin), last = (double)(e->rays.detectors - 1);
    double inset = 0.5 * (bin * (double)tq_outermost_bins(g->detectors) - 1);
    ends at = {offset_of(&e->rays, inset), offset_of(&e->rays, last - inset), {outer[0], outer[1]}};
    double left = -offset_of(g, -0.5), right = offset_of(g, (double)g->detectors - 0.5);
    double always_seen = fmin(outer[0] ? left : INFINITY, outer[1] ? right : INFINITY);
    tabulate(g, radius, fmin(tq_image_reach(g), always_seen), at, false, c->outside);
    tabulate(g, radius, 0.9 * TQ_WIDE_OBJECT * fmax(left, right), at, true, c->far_outside);
}

static tq_status subtract_outside(tq_examination *e, const bool outer[2]) {
    tq_corrections *c = &e->scan->corrections;
    double *work = tq_alloc(e->call, 2 * e->sample.detectors, sizeof *work);
    c->outside = tq_alloc(e->call, 2 * e->geometry->detectors, sizeof(double));
    c->far_outside = tq_alloc(e->call, 2 * e->geometry->detectors, sizeof(double));
    if (work && c->outside && c->far_outside)
        tabulate_both(e, fit_radius(e, work, work + e->sample.detectors), outer);
    tq_free(e->call, work);
    return e->call->status;
}

tq_status tq_check_truncation(tq_examination *e) {
    const tq_geometry *g = e->geometry;
    const bool outer[] = {is_outer_end(e, false), is_outer_end(e, true)};
    double share = share_cut_off(e, outer);
    double seen = fmax(-offset_of(g, -0.5), offset_of(g, (double)g->detectors - 0.5));
    e->is_truncated = share >= 0.1;
    if (!e->is_truncated)
        return e->call->status;
    if (tq_image_reach(g) > 1.05 * seen) {
        tq_warn(e->call, "truncated",
                "%s: the object is wider than the detector in %.0f%% of the views, so values "
                "have an offset, and are wrong where the detector does not reach; a smaller --size "
                "leaves that out",
                e->name, 100 * share);
        return TQ_OK;
    }
    if (!tq_may_correct(e, "truncated", "taking out the bright rim and the cupping", "--as-is",
                        "the object is wider than the detector in %.0f%% of the views, so values "
                        "have an unknown offset",
                        100 * share))
        return TQ_OK;
    return subtract_outside(e, outer);
}
