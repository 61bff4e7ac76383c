#include "matgen/upright.h"

#include "base/math/interval.h"
#include "matgen/helix.h"

/* No voxel may be magnified more than ten times as much as the origin. */
#define LEAST_DEPTH 0.0999

/* A steeper ray passes several voxels in each column, and would skip some. Its slope is 50 degrees.
 */
#define STEEPEST_ALONG_Z 1.2

/* In radians: a beam this close to an axis has no bearing about it that could be relied on. */
#define LEAST_ANGLE_TO_AXIS 1e-3

/* In pixels: a real detector that is this close to the upright one takes its place. */
#define NEGLIGIBLE_WARP 0.01

/* Interpolating widens a pixel. Upright pixels this much finer leave it about as wide as a real
 * one. */
#define FINENESS 1.5

/* ---- The grid ------------------------------------------------------------------------------ */

/* Which of x, y and z are the turned axes. Rows run against y, so it changes its sign as the third.
 */
static const struct {
    int of[3];
    double sign;
} turns[TQ_UPRIGHT_AXES] = {{{0, 1, 2}, 1}, {{0, 2, 1}, -1}, {{1, 2, 0}, 1}};

static void turn(tq_upright_axis axis, double vector[3]) {
    const double old[] = {vector[0], vector[1], vector[2]};
    for (int k = 0; k < 3; k++)
        vector[k] = old[turns[axis].of[k]] * (k == 2 ? turns[axis].sign : 1);
}

tq_range tq_columns_inside(const tq_grid *grid, int64_t row) {
    tq_range all = grid->region.columns;
    int64_t margin = tq_support_margin(grid->g, grid->region.rows.first + row);
    int64_t first = tq_clamp(margin, all.first, all.end);
    int64_t end = tq_clamp(grid->g->size - margin, first, all.end);
    return (tq_range){first - all.first, end - all.first, 1};
}

tq_turned_grid tq_turn_grid(const tq_grid *grid, tq_upright_axis axis) {
    const tq_geometry *g = grid->g;
    const tq_region *r = &grid->region;
    double middle = (double)(g->size - 1) / 2, h = g->pixel_size;
    const int64_t count[] = {tq_length_of(r->columns), tq_length_of(r->rows),
                             tq_length_of(grid->slices)};
    const int64_t stride[] = {1, count[0], count[0] * count[1]};
    tq_turned_grid t = {
        .first = {((double)r->columns.first - middle) * h, (middle - (double)r->rows.first) * h,
                  tq_slice_position(g, grid->slices.first)},
        .step = {h, -h, (double)tq_max(1, grid->slices.step) * g->helix.slice_spacing},
        .reach = axis == TQ_ALONG_Z ? tq_image_reach(g) : INFINITY};
    turn(axis, t.first);
    turn(axis, t.step);
    for (int k = 0; k < 3; k++) {
        t.count[k] = count[turns[axis].of[k]];
        t.stride[k] = stride[turns[axis].of[k]];
    }
    return t;
}

/* The outer face of the first voxel along an axis, or of the last. */
static double face_of(const tq_turned_grid *grid, int axis, bool is_last) {
    return grid->first[axis] +
           grid->step[axis] * (is_last ? (double)grid->count[axis] - 0.5 : -0.5);
}

/* Of t, and of s / w. Both the grid's corners and the support's circle bound them. */
static void find_extents(const tq_upright_view *v, const tq_turned_grid *grid, tq_interval *along,
                         tq_interval *across) {
    *along = *across = TQ_EMPTY_INTERVAL;
    for (int corner = 0; corner < 4; corner++) {
        double x = face_of(grid, 0, corner & 1), y = face_of(grid, 1, corner & 2);
        double t = y * v->cosine - x * v->sine, w = 1 + t * v->nearness;
        tq_widen(along, t);
        tq_widen(across, w > 0 ? (x * v->cosine + y * v->sine) / w : -INFINITY);
        tq_widen(across, w > 0 ? across->high : INFINITY);
    }
    double reach = grid->reach, sine = reach * v->nearness;
    double widest = sine < 1 ? reach / sqrt(1 - sine * sine) : INFINITY;
    *along = tq_common_part(*along, (tq_interval){-reach, reach});
    *across = tq_common_part(*across, (tq_interval){-widest, widest});
}

static tq_range pixels_around(tq_interval places) {
    return (tq_range){(int64_t)floor(places.low) - 1, (int64_t)ceil(places.high) + 2, 1};
}

tq_region tq_shadow_of(const tq_upright_view *v, const tq_turned_grid *grid, double low,
                       double high) {
    tq_interval along, across, rows = TQ_EMPTY_INTERVAL;
    find_extents(v, grid, &along, &across);
    for (int corner = 0; corner < 4; corner++) {
        double t = corner & 1 ? along.high : along.low, z = corner & 2 ? high : low;
        tq_widen(&rows,
                 v->center_row + (z - t * v->slope) / ((1 + t * v->nearness) * v->row_pitch));
    }
    tq_interval columns = {v->center + across.low / v->pitch, v->center + across.high / v->pitch};
    return (tq_region){pixels_around(columns), pixels_around(rows)};
}

/* ---- From a pose --------------------------------------------------------------------------- */

static void face_the_source(const tq_geometry *g, const tq_pose *p, tq_upright_view *v) {
    double level = hypot(p->source[0], p->source[1]);
    double scale = tq_beam_sense(g, p) / level;
    v->sine = -scale * p->source[0];
    v->cosine = scale * p->source[1];
    v->slope = scale * p->source[2];
    v->nearness = g->beam == TQ_CONE ? 1 / level : 0;
}

/* From (s, z) in the upright plane to the real detector's column and row. */
static tq_matrix3 plane_to_real(const tq_geometry *g, const tq_pose *p, const tq_upright_view *v) {
    const double across[] = {v->cosine, v->sine, 0}, up[] = {0, 0, 1};
    bool is_cone = g->beam == TQ_CONE;
    double third[3], origin[3];
    for (int k = 0; k < 3; k++) {
        third[k] = is_cone ? p->corner[k] - p->source[k] : p->source[k];
        origin[k] = is_cone ? -p->source[k] : -p->corner[k];
    }
    tq_matrix3 map =
        tq_times(tq_inverse(tq_of_columns(p->u, p->v, third)), tq_of_columns(across, up, origin));
    for (int k = 0; k < 3 && !is_cone; k++)
        map.row[2][k] = k == 2;
    return map;
}

/* The length in the plane that moves a point by one real pixel. */
static double pitch_at(const tq_matrix3 *map, tq_mapped at, int axis) {
    return at.depth / hypot(map->row[0][axis] - at.x * map->row[2][axis],
                            map->row[1][axis] - at.y * map->row[2][axis]);
}

static void set_warp(tq_upright_view *v, tq_matrix3 map) {
    tq_matrix3 to_plane = {{{v->pitch, 0, -v->center * v->pitch},
                            {0, v->row_pitch, -v->center_row * v->row_pitch},
                            {0, 0, 1}}};
    v->to_real = tq_times(map, to_plane);
    v->to_upright = tq_inverse(v->to_real);
}

/* Finds where the real detector's corners lie, and whether that is anywhere else than on it. */
static void find_corners(const tq_geometry *g, tq_upright_view *v, tq_interval extent[2]) {
    extent[0] = extent[1] = TQ_EMPTY_INTERVAL;
    for (int corner = 0; corner < 4; corner++) {
        double column = corner & 1 ? (double)g->detectors - 1 : 0;
        double row = corner & 2 ? (double)g->helix.rows - 1 : 0;
        tq_mapped at = tq_map_point(&v->to_upright, column, row);
        v->is_warped |= !(at.depth > 0 && hypot(at.x - column, at.y - row) < NEGLIGIBLE_WARP);
        for (int side = -1; side <= 1; side += 2) {
            tq_widen(&extent[0], at.depth > 0 ? at.x : side * HUGE_VAL);
            tq_widen(&extent[1], at.depth > 0 ? at.y : side * HUGE_VAL);
        }
    }
}

/* Whether the warp only mirrors or transposes, and so need not interpolate. */
static bool keeps_pixels(const tq_geometry *g, const tq_upright_view *v) {
    tq_mapped first = tq_map_point(&v->to_upright, 0, 0);
    bool keeps = true;
    for (int corner = 1; corner < 4; corner++) {
        double column = corner & 1 ? (double)g->detectors - 1 : 0;
        double row = corner & 2 ? (double)g->helix.rows - 1 : 0;
        tq_mapped at = tq_map_point(&v->to_upright, column, row);
        double across = fabs(at.x - first.x), up = fabs(at.y - first.y);
        keeps &= fmin(hypot(across - column, up - row), hypot(across - row, up - column)) <
                 NEGLIGIBLE_WARP;
    }
    return keeps;
}

/* What the real detector covers, but no more than twice the shadow. */
static tq_range trimmed(tq_interval covered, tq_range shadow) {
    double margin = (double)tq_length_of(shadow) / 2;
    tq_interval room = {(double)shadow.first - margin, (double)shadow.end + margin};
    tq_interval kept = tq_common_part(covered, room);
    return pixels_around(kept.low <= kept.high ? kept : (tq_interval){room.low, room.low});
}

/* The pixels have the real ones' size where the middle one lies, and one lies just there. So a
 * detector that is only mirrored or transposed is not blurred. False if its rays miss the plane. */
static bool lay_pixels(const tq_geometry *g, const tq_turned_grid *grid, tq_matrix3 map,
                       double fineness, tq_upright_view *v) {
    int64_t column = g->detectors / 2, row = g->helix.rows / 2;
    tq_matrix3 back = tq_inverse(map);
    tq_mapped middle = tq_map_point(&back, (double)column, (double)row);
    if (!(middle.depth > 0))
        return false;
    v->pitch = pitch_at(&map, tq_map_point(&map, middle.x, middle.y), 0) / fineness;
    v->row_pitch = pitch_at(&map, tq_map_point(&map, middle.x, middle.y), 1) / fineness;
    v->center = (double)column - middle.x / v->pitch;
    v->center_row = (double)row - middle.y / v->row_pitch;
    v->columns = g->detectors;
    v->rows = g->helix.rows;
    set_warp(v, map);
    tq_interval covered[2];
    find_corners(g, v, covered);
    if (!v->is_warped)
        return true;
    tq_region shadow = tq_shadow_of(v, grid, face_of(grid, 2, false), face_of(grid, 2, true));
    tq_range columns = trimmed(covered[0], shadow.columns), rows = trimmed(covered[1], shadow.rows);
    v->center -= (double)columns.first;
    v->center_row -= (double)rows.first;
    v->columns = tq_length_of(columns);
    v->rows = tq_length_of(rows);
    set_warp(v, map);
    return true;
}

/* Returns the slope of the middle ray, or infinity if this axis cannot serve. */
static double try_axis(const tq_grid *whole, tq_pose p, tq_upright_axis axis, bool for_fdk,
                       tq_upright_view *v) {
    const tq_geometry *g = whole->g;
    tq_turned_grid grid = tq_turn_grid(whole, axis);
    double ray[3], end[3], *vectors[] = {p.source, p.corner, p.u, p.v};
    tq_interval along, across;
    for (int k = 0; k < TQ_COUNT(vectors); k++)
        turn(axis, vectors[k]);
    *v = (tq_upright_view){.axis = axis};
    if (!(hypot(p.source[0], p.source[1]) > LEAST_ANGLE_TO_AXIS * fabs(p.source[2])))
        return INFINITY;
    face_the_source(g, &p, v);
    find_extents(v, &grid, &along, &across);
    tq_matrix3 map = plane_to_real(g, &p, v);
    if (1 + along.low * v->nearness < LEAST_DEPTH || !lay_pixels(g, &grid, map, 1, v))
        return INFINITY;
    if (!for_fdk && !keeps_pixels(g, v))
        lay_pixels(g, &grid, map, FINENESS, v);
    tq_ray_of_pose(g, &p, (double)g->detectors / 2, (double)g->helix.rows / 2, ray, end);
    return fabs(ray[2]) / hypot(ray[0], ray[1]);
}

static tq_status find_view(tq_call *call, const tq_grid *grid, int64_t view, bool for_fdk,
                           tq_upright_view *best) {
    tq_pose pose = tq_pose_of(grid->g, view);
    double least = try_axis(grid, pose, TQ_ALONG_Z, for_fdk, best);
    bool z_will_do = for_fdk || tq_is_plain_cone(grid->g) || least <= STEEPEST_ALONG_Z;
    for (tq_upright_axis axis = TQ_ALONG_Y; axis < TQ_UPRIGHT_AXES && !z_will_do; axis++) {
        tq_upright_view other;
        double slope = try_axis(grid, pose, axis, false, &other);
        *best = slope < least ? other : *best;
        least = fmin(least, slope);
    }
    if (isfinite(least))
        return TQ_OK;
    return tq_refuse_pose(call, grid->g, &pose,
                          for_fdk
                              ? "the source passes over the volume, which fbp cannot take; lower "
                                "'size' or 'pixel_size' in [image], or use lsqr"
                              : "the source is inside the volume, or nearly; lower 'size', "
                                "'pixel_size' or 'slices' in [image], or correct the pose");
}

tq_upright_view *tq_upright_views(tq_call *call, const tq_grid *grid, bool for_fdk) {
    tq_upright_view *views = tq_alloc(call, grid->g->views, sizeof *views);
    for (int64_t v = 0; v < grid->g->views && !call->status; v++)
        find_view(call, grid, v, for_fdk, &views[v]);
    return views;
}

tq_status tq_check_sources(tq_call *call, const tq_geometry *g, bool for_fdk) {
    tq_grid grid = tq_grid_of(g, (tq_range){0, g->helix.slices, 1});
    tq_upright_view view;
    for (int64_t v = 0; v < g->views; v++)
        TQ_TRY(find_view(call, &grid, v, for_fdk, &view));
    return TQ_OK;
}
