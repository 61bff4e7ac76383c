/* What building an operator and applying it share. */
#ifndef TQ_SOLVERS_OPERATOR_SPARSE_STATE_H
#define TQ_SOLVERS_OPERATOR_SPARSE_STATE_H

#include "matgen/model.h"
#include "solvers/operator/sparse_operator.h"
#include "tasks/rays.h"

typedef struct tq_tile_shape {
    int64_t rows, entries;
} tq_tile_shape;

typedef struct tq_sparse_operator {
    tq_runtime *runtime;
    tq_call *call;
    tq_sparse_config config;
    int64_t rows, cols;
    _Atomic bool has_negative;

    tq_model *model;           /* NULL for a user's matrix, whose columns are their own orbits */
    int element[TQ_LANE_SETS]; /* of each lane set */
    int32_t *twin;             /* the next view that measures the same rays, or 0 */
    int64_t orbits;
    int32_t *pixel; /* [orbit][lane set] */

    int64_t tile_entries, longest; /* bounds on the entries of a tile, and of a row */
    tq_tile *tile;                 /* of rows; those of a subset are adjacent */
    tq_tile_shape *shape;          /* of each */
    int64_t *first_tile;           /* of each subset, and the end */
    bool backwards; /* passes alternate, so that each starts with what the last left cached */

    /* A batch is `groups` runs of lanes.width slices. Each has X, and `copies` of Z that workers
     * add to side by side. A token tile keeps the tasks on one copy in order. */
    tq_lanes lanes;
    int groups, copies;
    char *memory, *x, *z;
    tq_tile *token;

    /* On a device there is one group, with one Z, and Y for a tile. */
    tq_vector_storage storage;
    char *y;
    const int32_t *pixel_there;
} tq_sparse_operator;

static inline int64_t tq_lanes_size(const tq_sparse_operator *a) {
    return a->orbits * tq_lane_bytes(&a->lanes);
}

/* One pass over the tiles [from, to), for `count` slices. X and Z may be NULL. */
typedef struct tq_pass_over_rows {
    tq_sparse_operator *a;
    int count;
    tq_rule rule;
    const double *x, *keep;
    double relax;
    double *z;
    int64_t from, to;
} tq_pass_over_rows;

static inline int64_t tq_tile_of_step(const tq_pass_over_rows *p, int64_t step) {
    return p->a->backwards ? p->to - 1 - step : p->from + step;
}

static inline double tq_pass_flops(const tq_pass_over_rows *p, int64_t tile, int slices) {
    return 2.0 * (double)p->a->shape[tile].entries * p->a->lanes.sets * slices * (!!p->x + !!p->z);
}

/* sparse_products.c. The ray of each lane set. A ray on a mirror line is its own image, and counts
 * once: its repeats are -1. */
void tq_orbit_rays(const tq_sparse_operator *a, int64_t row, int64_t *ray);

void tq_run_sparse_pass(void *self, const tq_pass *pass);

/* sparse_device.c */
int64_t tq_compressed_bytes(const tq_sparse_operator *a, tq_tile_shape shape);
void tq_compress_tile(const tq_sparse_operator *a, const tq_draft *draft, char *tile);
int64_t tq_device_lane_bytes(const tq_sparse_operator *a);
void tq_open_device_lanes(tq_sparse_operator *a);
void tq_pass_on_device(tq_pass_over_rows *p);

/* sparse_tiles.c. Planning sets the tiles' bounds, and returns an estimate of their bytes.
 * Storing needs a phase, and memory for a draft on each worker. */
int64_t tq_plan_ray_tiles(tq_sparse_operator *a);
int64_t tq_draft_room(const tq_sparse_operator *a);
void tq_store_ray_tiles(tq_sparse_operator *a);

#endif
