#include "matgen/poses.h"

#include "base/math/interval.h"
#include "base/math/space.h"
#include "base/numbers.h"
#include "matgen/angles.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* The sine of the least angle between a pose's steps, and between its rays and its detector. */
#define LEAST_SINE 0.02

/* About the cosine of 45 degrees, beyond which a detector's rows run more up than across. */
#define LEVEL_COSINE 0.7

tq_pose tq_pose_of(const tq_geometry *g, int64_t view) {
    if (g->pose)
        return g->pose[view];
    const tq_helix *h = &g->helix;
    double sine, cosine, rise, level;
    tq_sincos_degrees(g->angle[view], &sine, &cosine);
    tq_sincos_degrees(h->lean, &rise, &level);
    const double across[] = {cosine, sine, 0}, beam[] = {-sine * level, cosine * level, rise},
                 up[] = {sine * rise, -cosine * rise, level};
    bool is_cone = g->beam == TQ_CONE;
    double behind = is_cone ? g->source_to_detector - g->source_to_axis : 0;
    tq_pose p = {.line = view + 1};
    for (int k = 0; k < 3; k++) {
        p.source[k] = is_cone ? -g->source_to_axis * beam[k] : beam[k];
        p.u[k] = g->spacing * across[k];
        p.v[k] = h->row_spacing * up[k];
        p.corner[k] = behind * beam[k] - g->center * p.u[k] - h->center_row * p.v[k];
    }
    return p;
}

void tq_ray_of_pose(const tq_geometry *g, const tq_pose *p, double column, double row,
                    double direction[3], double end[3]) {
    for (int k = 0; k < 3; k++) {
        end[k] = p->corner[k] + column * p->u[k] + row * p->v[k];
        direction[k] = g->beam == TQ_PARALLEL ? p->source[k] : end[k] - p->source[k];
    }
}

static void middle_ray(const tq_geometry *g, const tq_pose *p, double direction[3], double end[3]) {
    tq_ray_of_pose(g, p, (double)(g->detectors - 1) / 2, (double)(g->helix.rows - 1) / 2, direction,
                   end);
}

/* ---- Taking a list ------------------------------------------------------------------------- */

tq_status tq_refuse_pose(tq_call *call, const tq_geometry *g, const tq_pose *pose,
                         const char *cause) {
    if (!g->pose)
        return tq_fail(call, TQ_ERR_INPUT, "%s: %s", g->name, cause);
    return tq_fail(call, TQ_ERR_INPUT, "%s:%" PRId64 ": %s", g->pose_list, pose->line, cause);
}

static const char *fault_of(const tq_geometry *g, const tq_pose *p, const double *numbers) {
    double normal[3], ray[3], end[3];
    for (int k = 0; k < TQ_POSE_NUMBERS; k++)
        if (!(fabs(numbers[k]) < 1e15))
            return "a number of this pose is not finite; correct it";
    tq_cross(p->u, p->v, normal);
    if (!(tq_length(normal) > LEAST_SINE * tq_length(p->u) * tq_length(p->v)))
        return "the steps to the next column and to the next row are parallel, or zero; they are "
               "numbers 7 to 9 and 10 to 12";
    middle_ray(g, p, ray, end);
    if (!(fabs(tq_dot3(ray, normal)) > LEAST_SINE * tq_length(ray) * tq_length(normal)))
        return "the rays run along the detector, or have no direction; the source or the rays' "
               "direction is numbers 1 to 3, and the detector's middle 4 to 6";
    if (g->beam == TQ_CONE && !(tq_dot3(ray, normal) * tq_dot3(p->source, normal) < 0))
        return "the source is in the middle of the volume, or the detector faces away from that; "
               "the volume is centred on (0, 0, 0)";
    return NULL;
}

double tq_beam_sense(const tq_geometry *g, const tq_pose *p) {
    bool is_mirrored = p->u[0] * p->source[1] - p->u[1] * p->source[0] < 0;
    return g->beam == TQ_CONE || is_mirrored ? -1 : 1;
}

/* The direction in which the beam passes the origin. */
static void beam_of(const tq_geometry *g, const tq_pose *p, double beam[3]) {
    double scale = tq_beam_sense(g, p) / tq_length(p->source);
    for (int k = 0; k < 3; k++)
        beam[k] = scale * p->source[k];
}

/* Adds one view's share to the means that describe the circle. */
static void add_to_circle(tq_geometry *g, const tq_pose *p, const double beam[3]) {
    double normal[3], across[3] = {beam[1], -beam[0], 0}, share = 1 / (double)g->views;
    double middle = (double)(g->detectors - 1) / 2, ray[3], end[3];
    tq_cross(p->u, p->v, normal);
    middle_ray(g, p, ray, end);
    bool has_level_rows =
        fabs(tq_dot3(p->u, across)) > LEVEL_COSINE * tq_length(p->u) * tq_length(across);
    double off_axis = has_level_rows ? tq_dot3(end, across) / fabs(tq_dot3(p->u, across)) : 0;
    g->center += share * fmax(0, fmin(2 * middle, middle - off_axis));
    g->spacing += share * tq_length(p->u);
    g->helix.row_spacing += share * tq_length(p->v);
    g->source_to_axis += share * tq_length(p->source);
    g->source_to_detector += share * tq_dot3(ray, normal) / tq_dot3(beam, normal);
}

static void sum_up(tq_geometry *g) {
    g->center = g->spacing = g->helix.row_spacing = g->source_to_axis = g->source_to_detector = 0;
    for (int64_t v = 0; v < g->views; v++) {
        double beam[3], before = v > 0 ? g->angle[v - 1] : 0;
        beam_of(g, &g->pose[v], beam);
        g->angle[v] = before + remainder(atan2(-beam[0], beam[1]) / TQ_DEGREE - before, 360);
        add_to_circle(g, &g->pose[v], beam);
    }
    if (g->beam == TQ_PARALLEL)
        g->source_to_axis = g->source_to_detector = NAN;
}

static tq_status check_description(tq_call *call, const tq_geometry *g, const char *name,
                                   int64_t count) {
    const tq_helix *h = &g->helix;
    bool has_circle = !isnan(g->spacing) || !isnan(g->center) || !isnan(g->source_to_axis) ||
                      !isnan(g->source_to_detector) || !isnan(h->row_spacing) ||
                      !isnan(h->center_row) || h->tilt != 0 || h->lean != 0 || g->detector_shape;
    if ((g->beam != TQ_PARALLEL && g->beam != TQ_CONE) || !g->detectors || !h->rows || has_circle)
        return tq_fail(call, TQ_ERR_INPUT,
                       "%s: with poses, [scanner] takes 'beam' (parallel or cone), 'detectors' and "
                       "'rows', and no other key; change it",
                       g->name);
    if (g->angle || tq_spells_arc(g))
        return tq_fail(call, TQ_ERR_INPUT, "%s gives both poses and angles; remove one", g->name);
    if (count < 1 || count > TQ_MOST_VIEWS || (g->views && g->views != count))
        return tq_fail(call, TQ_ERR_INPUT,
                       "%s lists %" PRId64 " poses; give as many as 'count' in %s says, up to %d",
                       name, count, g->name, TQ_MOST_VIEWS);
    return TQ_OK;
}

static tq_status take_poses(tq_call *call, tq_geometry *g, const double *numbers,
                            const int64_t *line) {
    g->pose = calloc((size_t)g->views, sizeof *g->pose);
    g->angle = calloc((size_t)g->views, sizeof *g->angle);
    if (!g->pose || !g->angle)
        return tq_fail(call, TQ_ERR_MEMORY, "out of memory");
    for (int64_t v = 0; v < g->views; v++, numbers += TQ_POSE_NUMBERS) {
        tq_pose *p = &g->pose[v];
        p->line = line ? line[v] : v + 1;
        for (int k = 0; k < 3; k++) {
            p->source[k] = numbers[k];
            p->u[k] = numbers[6 + k];
            p->v[k] = numbers[9 + k];
            p->corner[k] = numbers[3 + k] - (double)(g->detectors - 1) / 2 * p->u[k] -
                           (double)(g->helix.rows - 1) / 2 * p->v[k];
        }
        const char *fault = fault_of(g, p, numbers);
        if (fault)
            return tq_refuse_pose(call, g, p, fault);
    }
    sum_up(g);
    return TQ_OK;
}

tq_status tq_set_poses(tq_call *call, tq_geometry *g, const char *name, int64_t count,
                       const double *numbers, const int64_t *line) {
    TQ_TRY(check_description(call, g, name, count));
    tq_geometry posed = *g;
    snprintf(posed.pose_list, sizeof posed.pose_list, "%s", name);
    posed.views = count;
    posed.helix.is_posed = true;
    if (take_poses(call, &posed, numbers, line))
        tq_geometry_clear(&posed);
    else
        *g = posed;
    return call->status;
}

tq_status tq_read_poses(tq_call *call, tq_geometry *g, const char *path) {
    tq_table table = {0};
    if (tq_read_table(call, path, TQ_POSE_NUMBERS, TQ_POSE_NUMBERS, "a pose", &table) == TQ_OK)
        tq_set_poses(call, g, path, table.rows, table.value, table.line);
    tq_table_free(call, &table);
    return call->status;
}

/* ---- Whether they circle ------------------------------------------------------------------- */

/* Back-projection weighs each view by its angle alone. That holds while every voxel is seen from
 * all the angles, at about one elevation and distance. A helix or a saddle breaks it. */
bool tq_is_orbit(const tq_geometry *g) {
    const double most_degrees = 5, most_travel = 0.25 /* of the detector */, most_ratio = 1.2;
    tq_interval elevation = TQ_EMPTY_INTERVAL, height = elevation, distance = elevation;
    for (int64_t v = 0; v < g->views; v++) {
        tq_pose p = tq_pose_of(g, v);
        double beam[3], ray[3], end[3];
        beam_of(g, &p, beam);
        middle_ray(g, &p, ray, end);
        double to_axis = (end[0] * ray[0] + end[1] * ray[1]) / (ray[0] * ray[0] + ray[1] * ray[1]);
        tq_widen(&elevation, asin(fmax(-1, fmin(1, beam[2]))) / TQ_DEGREE);
        tq_widen(&height, end[2] - to_axis * ray[2]);
        tq_widen(&distance, g->beam == TQ_CONE ? tq_length(p.source) : 1);
    }
    double steepest = fmax(-elevation.low, elevation.high);
    double detector = (double)g->helix.rows * tq_ray_height(g) / cos(steepest * TQ_DEGREE);
    return steepest < TQ_STEEPEST_LEAN + 1e-6 && elevation.high - elevation.low < most_degrees &&
           height.high - height.low <= most_travel * detector &&
           distance.high < most_ratio * distance.low;
}
