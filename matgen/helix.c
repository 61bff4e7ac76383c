#include "matgen/helix.h"

#include "matgen/angles.h"

#include <stdlib.h>

#define LARGEST_PITCH 2.0
#define LARGEST_STEP 15.0 /* degrees between views */

double tq_index_in(const double *list, int64_t count, double value) {
    double rise = list[count - 1] - list[0];
    double guess = (double)(count - 1) * (value - list[0]) / rise;
    if (!(guess > 0 && guess < (double)(count - 1)))
        return guess > 0 ? (double)(count - 1) : 0;
    int64_t k = (int64_t)guess; /* nearly even lists need no search */
    while (k > 0 && (value - list[k]) * rise < 0)
        k--;
    while (k + 2 < count && (value - list[k + 1]) * rise > 0)
        k++;
    return (double)k + (list[k + 1] != list[k] ? (value - list[k]) / (list[k + 1] - list[k]) : 0);
}

double tq_value_at(const double *list, int64_t count, double index) {
    int64_t k = tq_clamp((int64_t)index, 0, count - 2);
    return list[k] + (index - (double)k) * (list[k + 1] - list[k]);
}

static double angle_at_position(const tq_geometry *g, double z) {
    return tq_value_at(g->angle, g->views, tq_index_in(g->helix.position, g->views, z));
}

static double position_at_angle(const tq_geometry *g, double degrees) {
    return tq_value_at(g->helix.position, g->views, tq_index_in(g->angle, g->views, degrees));
}

void tq_angles_between(const tq_geometry *g, double z_low, double z_high, double *low,
                       double *high) {
    *low = fmin(angle_at_position(g, z_low), angle_at_position(g, z_high));
    *high = fmax(angle_at_position(g, z_low), angle_at_position(g, z_high));
}

static double degrees_turned(const tq_geometry *g) {
    return g->angle[g->views - 1] - g->angle[0];
}

double tq_views_per_turn(const tq_geometry *g) {
    return 360 * (double)(g->views - 1) / fabs(degrees_turned(g));
}

double tq_collimation(const tq_geometry *g) {
    return (double)g->helix.rows * g->helix.row_spacing * g->source_to_axis / g->source_to_detector;
}

double tq_pitch(const tq_geometry *g) {
    return fabs(g->helix.feed) / tq_collimation(g);
}

double tq_cone_angle(const tq_geometry *g) {
    const tq_helix *h = &g->helix;
    double rows = fmax(h->center_row, (double)(h->rows - 1) - h->center_row) + 0.5;
    return atan(rows * h->row_spacing / g->source_to_detector);
}

double tq_view_reach(const tq_geometry *g) {
    return fmax(g->source_to_axis * tan(tq_cone_angle(g)), 1.001 * g->helix.half_feed);
}

double tq_detector_distance(const tq_geometry *g, double bin) {
    return g->source_to_detector / (g->detector_shape == TQ_CURVED ? 1 : cos(tq_fan_angle(g, bin)));
}

tq_geometry tq_helix_fan(const tq_geometry *described, const tq_geometry *complete) {
    tq_geometry fan = *complete;
    fan.beam = TQ_FAN;
    fan.helix = tq_geometry_blank("").helix;
    fan.views = 4 * (int64_t)round(tq_views_per_turn(complete) / 4);
    fan.angle = NULL;
    fan.first = 0;
    fan.arc = 360;
    fan.step = NAN;
    fan.size = described->size;
    fan.pixel_size = described->pixel_size;
    return fan;
}

/* ---- Settling what was left open ----------------------------------------------------------- */

static tq_status take_rows(tq_call *call, tq_geometry *g) {
    tq_helix *h = &g->helix;
    if (!h->rows || isnan(h->row_spacing) || (isnan(h->feed) && !h->position))
        return tq_fail(call, TQ_ERR_INPUT,
                       "%s: a helical beam needs 'rows', 'row_spacing' and 'table_feed' in "
                       "[scanner]; add them",
                       g->name);
    h->center_row = isnan(h->center_row) ? 0.5 * (double)(h->rows - 1) : h->center_row;
    if (h->rows > TQ_MOST_ROWS ||
        fabs(2 * h->center_row + 1 - (double)h->rows) > (double)h->rows / 2 + 1)
        return tq_fail(call, TQ_ERR_INPUT,
                       "%s: center_row must lie in the middle half of at most %d rows; correct it",
                       g->name, TQ_MOST_ROWS);
    return TQ_OK;
}

static tq_status unwrap_angles(tq_call *call, tq_geometry *g) {
    for (int64_t v = 1; v < g->views; v++) {
        g->angle[v] -= 360 * round((g->angle[v] - g->angle[v - 1]) / 360);
        double step = g->angle[v] - g->angle[v - 1];
        if (!(step * (g->angle[1] - g->angle[0]) > 0 && fabs(step) <= LARGEST_STEP))
            return tq_fail(call, TQ_ERR_INPUT,
                           "%s: view %" PRId64
                           " lies %g degrees from the one before; a helix turns "
                           "one way, by at most %g a view. Check for missing or misplaced views",
                           g->name, v, step, LARGEST_STEP);
    }
    if (fabs(degrees_turned(g)) < 360)
        return tq_fail(
            call, TQ_ERR_INPUT,
            "%s turns only %g degrees, and a helical slice takes 360; give the 'step' or "
            "'arc' of all views",
            g->name, fabs(degrees_turned(g)));
    tq_snap_to_even_steps(g->angle, g->views);
    return TQ_OK;
}

static tq_status take_positions(tq_call *call, tq_geometry *g) {
    tq_helix *h = &g->helix;
    double turns = fabs(degrees_turned(g)) / 360;
    if (!h->position) {
        double first = isnan(h->first_position) ? -h->feed * turns / 2 : h->first_position;
        if (!(h->position = calloc((size_t)g->views, sizeof *h->position)))
            return tq_fail(call, TQ_ERR_MEMORY, "out of memory");
        for (int64_t v = 0; v < g->views; v++)
            h->position[v] = first + h->feed * fabs(g->angle[v] - g->angle[0]) / 360;
    }
    h->feed = (h->position[g->views - 1] - h->position[0]) / turns;
    if (!(tq_pitch(g) >= 0.01 && tq_pitch(g) <= LARGEST_PITCH))
        return tq_fail(call, TQ_ERR_INPUT,
                       "%s has a pitch of %g, outside 0.01 to %g; check the table's feed and "
                       "row_spacing. An axial (circular) cone-beam scan is not modelled",
                       g->name, tq_pitch(g), LARGEST_PITCH);
    for (int64_t v = 0; v < g->views; v++) {
        double ahead = position_at_angle(g, g->angle[v] + copysign(180, degrees_turned(g)));
        h->half_feed = fmax(h->half_feed, fabs(ahead - h->position[v]));
    }
    for (int64_t v = 1; v < g->views; v++)
        if ((h->position[v] - h->position[v - 1]) * h->feed < 0)
            return tq_fail(call, TQ_ERR_INPUT,
                           "%s: the table moves back at view %" PRId64
                           "; a shuttle scan is not modelled, so give one pass",
                           g->name, v);
    return TQ_OK;
}

/* A slice needs the half turn before it and the half turn after. */
static tq_status take_slices(tq_call *call, tq_geometry *g) {
    tq_helix *h = &g->helix;
    double half_turn = copysign(180, degrees_turned(g));
    double begin = position_at_angle(g, g->angle[0] + half_turn);
    double end = position_at_angle(g, g->angle[g->views - 1] - half_turn);
    double low = fmin(begin, end), high = fmax(begin, end), slack = 1e-6 * tq_collimation(g);
    if (isnan(h->slice_spacing))
        h->slice_spacing = tq_collimation(g) / (double)h->rows;
    double room = high + slack - (isnan(h->first_slice) ? low : h->first_slice);
    if (!h->slices)
        h->slices = 1 + (int64_t)fmax(0, fmin(1e9, room / h->slice_spacing));
    if (isnan(h->first_slice))
        h->first_slice = (low + high - (double)(h->slices - 1) * h->slice_spacing) / 2;
    if (h->first_slice < low - slack || tq_slice_position(g, h->slices - 1) > high + slack)
        return tq_fail(
            call, TQ_ERR_INPUT,
            "%s: the slices run from %g to %g, but the scan covers only %g to %g; change "
            "first_slice, slice_spacing or slices in [image]",
            g->name, h->first_slice, tq_slice_position(g, h->slices - 1), low, high);
    if (h->slices > TQ_MOST_VIEWS)
        return tq_fail(call, TQ_ERR_INPUT, "%s: more than %d slices; raise slice_spacing", g->name,
                       TQ_MOST_VIEWS);
    return TQ_OK;
}

tq_status tq_helix_complete(tq_call *call, const tq_geometry *described, const tq_scan_facts *scan,
                            const tq_scan_options *options, tq_geometry *g) {
    tq_scan_options whole = {.center_choice = options->center_choice,
                             .center = options->center,
                             .image_size = options->image_size};
    if (!tq_geometry_fill_defaults(call, described, scan, &whole, g) && !take_rows(call, g) &&
        !unwrap_angles(call, g) && !take_positions(call, g))
        take_slices(call, g);
    return call->status;
}
