#include "matgen/cone.h"
#include "matgen/upright.h"

#include <math.h>

tq_geometry tq_cone_fan(const tq_geometry *described) {
    tq_geometry fan = *described;
    fan.beam = described->beam == TQ_PARALLEL ? TQ_PARALLEL : TQ_FAN;
    fan.needs_whole_turn = described->helix.lean != 0;
    fan.helix = tq_geometry_blank("").helix;
    return fan;
}

static tq_status take_rows(tq_call *call, tq_geometry *g, int64_t rows, int64_t bin) {
    tq_helix *h = &g->helix;
    if (rows && h->rows && rows != h->rows)
        return tq_fail(call, TQ_ERR_INPUT,
                       "the scan has %" PRId64 " detector rows, but %s describes %" PRId64
                       "; a cone's array is [row, view, detector] unless --axes says otherwise",
                       rows, g->name, h->rows);
    h->rows = rows ? rows : h->rows;
    if (!h->rows)
        return tq_fail(call, TQ_ERR_INPUT, "%s: [scanner] lacks 'rows'; add it", g->name);
    if (h->rows > TQ_MOST_CONE_ROWS || h->rows < bin)
        return tq_fail(call, TQ_ERR_INPUT,
                       "%s has %" PRId64 " rows, and a cone takes from --bin to %d; change that",
                       g->name, h->rows, TQ_MOST_CONE_ROWS);
    h->center_row = isnan(h->center_row) ? 0.5 * (double)(h->rows - 1) : h->center_row;
    h->center_row = (h->center_row - 0.5 * (double)(bin - 1)) / (double)bin;
    h->rows /= bin;
    h->row_spacing = isnan(h->row_spacing) ? g->spacing : h->row_spacing * (double)bin;
    return TQ_OK;
}

/* By default voxels are cubes, and as many as the rows reach at the axis. A source's plane that is
 * nearly in the middle counts as such. */
static void take_slices(tq_geometry *g) {
    tq_helix *h = &g->helix;
    double rows = (double)h->rows, offset = fabs(h->center_row - (rows - 1) / 2);
    double height = (32 * offset > rows ? rows + 2 * offset : rows) * tq_ray_height(g);
    h->slice_spacing = isnan(h->slice_spacing) ? g->pixel_size : h->slice_spacing;
    h->slices =
        h->slices ? h->slices : (int64_t)fmax(1, fmin(1e9, round(height / h->slice_spacing)));
    h->first_slice = -0.5 * (double)(h->slices - 1) * h->slice_spacing;
}

static tq_status check_cone(tq_call *call, const tq_geometry *g) {
    const tq_helix *h = &g->helix;
    double rows = (double)h->rows,
           farthest = fmax(fabs(h->center_row), fabs(rows - 1 - h->center_row));
    double rows_in_a_slice = h->slice_spacing / tq_ray_height(g);
    bool circles = g->beam == TQ_CONE && !h->is_posed;
    const struct {
        bool refused;
        const char *cause;
    } cases[] = {
        {g->detector_shape != TQ_FLAT, "a cone takes a flat detector; remove detector_shape"},
        {!(fabs(h->tilt) <= 10), "a cone's tilt must be from -10 to 10 degrees"},
        {farthest > 2 * rows + 2,
         "center_row lies far off the detector; give a row's index, from 0"},
        {!(fabs(h->lean) <= TQ_STEEPEST_LEAN), "the lean must be from -80 to 80 degrees"},
        {circles && farthest * h->row_spacing > 2 * g->source_to_detector,
         "the rows reach more than 63 degrees from the source's plane; check row_spacing, and that "
         "all lengths share one unit"},
        {!(rows_in_a_slice > 1e-2 && rows_in_a_slice < 1e3),
         "slice_spacing is out of all proportion to row_spacing; give both in one unit"},
        {h->slices > TQ_MOST_CONE_ROWS ||
             (double)h->slices * rows_in_a_slice > 8 * TQ_MOST_CONE_ROWS,
         "the volume exceeds the limit of 16,384 slices, or reaches far past the rows; lower "
         "'slices', or use --bin"},
        {circles && tq_image_reach(g) > 0.9 * g->source_to_axis,
         "the image nearly reaches the source; lower pixel_size or size"}};
    for (int k = 0; k < TQ_COUNT(cases); k++)
        if (cases[k].refused)
            return tq_fail(call, TQ_ERR_INPUT, "%s: %s", g->name, cases[k].cause);
    return tq_is_plain_cone(g) ? TQ_OK : tq_check_sources(call, g, false);
}

tq_status tq_cone_complete(tq_call *call, const tq_geometry *described, const tq_geometry *fan,
                           int64_t rows, int64_t bin, tq_geometry *g) {
    *g = *fan;
    g->beam = described->beam;
    g->helix = described->helix;
    TQ_TRY(take_rows(call, g, rows, tq_max(1, bin)));
    take_slices(g);
    return check_cone(call, g);
}

/* A height is magnified most on the image's side that faces the source, and least on the other. */
tq_range tq_cone_rows_between(const tq_geometry *g, double low, double high) {
    double scale = g->source_to_detector / g->helix.row_spacing, reach = tq_image_reach(g);
    double most = scale / (g->source_to_axis - reach), least = scale / (g->source_to_axis + reach);
    return (tq_range){(int64_t)floor(g->helix.center_row + fmin(low * most, low * least)) - 1,
                      (int64_t)ceil(g->helix.center_row + fmax(high * most, high * least)) + 2, 1};
}

tq_range tq_cone_rows_for(const tq_geometry *g, tq_range slices) {
    if (!tq_is_plain_cone(g))
        return (tq_range){0, g->helix.rows, 1};
    double half = g->helix.slice_spacing / 2;
    tq_range rows = tq_cone_rows_between(g, tq_slice_position(g, slices.first) - half,
                                         tq_slice_position(g, tq_last_of(slices)) + half);
    rows.first = tq_clamp(rows.first, 0, g->helix.rows - 1);
    rows.end = tq_clamp(rows.end, rows.first + 1, g->helix.rows);
    return rows;
}

tq_range tq_cone_slices_for(const tq_geometry *g, tq_range rows) {
    const tq_helix *h = &g->helix;
    if (!tq_is_plain_cone(g))
        return (tq_range){0, h->slices, 1};
    double scale = h->row_spacing / g->source_to_detector, reach = tq_image_reach(g);
    double most = scale * (g->source_to_axis + reach), least = scale * (g->source_to_axis - reach);
    double low = (double)rows.first - 0.5 - h->center_row,
           high = (double)rows.end - 0.5 - h->center_row;
    return (tq_range){
        llround((fmin(low * most, low * least) - h->first_slice) / h->slice_spacing),
        llround((fmax(high * most, high * least) - h->first_slice) / h->slice_spacing) + 1, 1};
}

tq_status tq_require_narrow_cone(tq_call *call, const tq_geometry *g, tq_range slices,
                                 const char *method) {
    if (!tq_is_plain_cone(g))
        return tq_fail(call, TQ_ERR_INPUT,
                       "%s has %s, so its rays cross from slice to slice, and %s solves each slice "
                       "alone; use fbp, lsqr or another iterative method",
                       g->name, g->helix.is_posed ? "poses" : "a lean", method);
    double middle = 0.5 * (double)(g->helix.slices - 1),
           allowed = g->source_to_axis / tq_image_reach(g);
    double farthest = fmax(middle - (double)slices.first, (double)tq_last_of(slices) - middle);
    if (farthest <= allowed)
        return TQ_OK;
    return tq_fail(call, TQ_ERR_INPUT,
                   "%s is too wide a cone for %s, which solves each slice as a fan: rays would "
                   "leave a slice by %.3g slices, and the limit is 1; reconstruct it by fbp, lsqr "
                   "or edges, or only --slices %.0f:%.0f",
                   g->name, method, farthest / allowed, ceil(middle - allowed),
                   floor(middle + allowed) + 1);
}

double tq_cone_updates(const tq_geometry *g, int64_t slices) {
    return (double)tq_pixel_count(g) * (g->support == TQ_DISC ? M_PI / 4 : 1) * (double)slices *
           (double)g->views;
}
