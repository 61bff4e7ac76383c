/* What building an operator and applying it share. */
#ifndef TQ_SOLVERS_OPERATOR_STATE_H
#define TQ_SOLVERS_OPERATOR_STATE_H

#include "matgen/model.h"
#include "solvers/operator.h"
#include "tasks/rays.h"

struct tq_operator {
    tq_runtime *runtime;
    tq_call *call;
    tq_operator_config config;
    int64_t rows, cols;
    _Atomic bool has_negative;

    tq_model *model;           /* NULL for a user's matrix, whose columns are their own orbits */
    int element[TQ_LANE_SETS]; /* of each lane set */
    int32_t *twin;             /* the next view that measures the same rays, or 0 */
    int64_t orbits;
    int32_t *pixel; /* [orbit][lane set] */

    int64_t tile_entries, longest; /* bounds on the entries of a tile, and of a row */
    tq_tile *tile;                 /* of rows; those of a subset are adjacent */
    int64_t *first_tile;           /* of each subset, and the end */
    bool backwards; /* passes alternate, so that each starts with what the last left cached */

    /* A batch is `groups` runs of lanes.width slices. Each has X, and `copies` of Z that workers
     * add to side by side. A token tile keeps the tasks on one copy in order. */
    tq_lanes lanes;
    int groups, copies;
    char *memory, *x, *z;
    tq_tile *token;
};

static inline int64_t tq_lanes_size(const tq_operator *a) {
    return a->orbits * tq_lane_bytes(&a->lanes);
}

/* operator_tiles.c. Planning sets the tiles' bounds, and returns an estimate of their bytes.
 * Storing needs a phase, and memory for a draft on each worker. */
int64_t tq_plan_ray_tiles(tq_operator *a);
int64_t tq_draft_room(const tq_operator *a);
void tq_store_ray_tiles(tq_operator *a);

#endif
