/* Any view, as one on an upright detector: a plane through the origin that faces the source, and
 * whose columns are parallel to one axis of the volume. Each run of voxels along that axis then
 * falls on one column, in even steps, and one fast kernel serves every pose. Where the real
 * detector is not upright, a warp in two dimensions leads from one to the other. This is the
 * shear-warp factorisation (Lacroute and Levoy 1994). */
#ifndef TQ_MATGEN_UPRIGHT_H
#define TQ_MATGEN_UPRIGHT_H

#include "base/math/space.h"
#include "matgen/poses.h"

/* Some voxels of a volume, stored as [slice][row][column]. The slices may lie beyond it. */
typedef struct tq_grid {
    const tq_geometry *g;
    tq_region region;
    tq_range slices;
} tq_grid;

/* With all the pixels of its slices. */
static inline tq_grid tq_grid_of(const tq_geometry *g, tq_range slices) {
    return (tq_grid){g, {{0, g->size, 1}, {0, g->size, 1}}, slices};
}

static inline int64_t tq_grid_pixels(const tq_grid *grid) {
    return tq_length_of(grid->region.columns) * tq_length_of(grid->region.rows);
}

/* The columns in one of the grid's rows that lie inside the support. Both count within the grid. */
tq_range tq_columns_inside(const tq_grid *grid, int64_t row);

typedef enum tq_upright_axis {
    TQ_ALONG_Z,
    TQ_ALONG_Y,
    TQ_ALONG_X,
    TQ_UPRIGHT_AXES
} tq_upright_axis;

/* The grid, turned so that the upright axis is its third. Positions rise along that one. */
typedef struct tq_turned_grid {
    int64_t count[3], stride[3];
    double first[3], step[3]; /* of the voxels' middles */
    double reach;             /* of the support from the upright axis; infinite if it is turned */
} tq_turned_grid;

tq_turned_grid tq_turn_grid(const tq_grid *grid, tq_upright_axis axis);

/* In the turned grid, a point lies at s = x cosine + y sine across the beam and at t = y cosine -
 * x sine along it. With w = 1 + t nearness, it falls on
 *
 *     column = center + s / (w pitch),    row = center_row + (z - t slope) / (w row_pitch). */
typedef struct tq_upright_view {
    tq_upright_axis axis;
    double cosine, sine;
    double nearness; /* 1 over the source's distance from the axis; 0 for a parallel beam */
    double slope;    /* of the ray through the origin */
    double pitch, row_pitch, center, center_row;
    int64_t columns, rows;

    bool is_warped;
    tq_matrix3 to_real, to_upright; /* from a place on one detector to that on the other */
} tq_upright_view;

/* For each view; free the list with tq_free(). Each takes the axis that suits it, but FDK
 * needs z for all. */
tq_upright_view *tq_upright_views(tq_call *call, const tq_grid *grid, bool for_fdk);

/* Fails if some view has none, since its source is in the volume or too near it. */
tq_status tq_check_sources(tq_call *call, const tq_geometry *g, bool for_fdk);

/* The columns and rows that a grid's voxels from height `low` to `high` may fall on, with their
 * neighbours. They may lie off the detector. */
tq_region tq_shadow_of(const tq_upright_view *view, const tq_turned_grid *grid, double low,
                       double high);

#endif
