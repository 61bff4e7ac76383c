/* The operator on a GPU. Its tiles are compressed rows, which go through the device's cache, and
 * its vectors never leave the device. As on the CPU, one ray stands for its whole orbit: X has a
 * column for each element of the group and each slice. */
#include "solvers/operator/sparse_state.h"

#include <string.h>

/* A tile's arrays, by their offsets. cuSPARSE needs them aligned. */
typedef struct offsets {
    int64_t starts, column, value, end; /* the rays come first */
} offsets;

static offsets offsets_of(const tq_sparse_operator *a, tq_tile_shape shape) {
    enum { ALIGNMENT = 256 };
    offsets at = {.starts = tq_round_up(8 * shape.rows * a->lanes.sets, ALIGNMENT)};
    at.column = at.starts + tq_round_up(4 * (shape.rows + 1), ALIGNMENT);
    at.value = at.column + tq_round_up(4 * shape.entries, ALIGNMENT);
    at.end = at.value + tq_type_size(a->lanes.type) * shape.entries;
    return at;
}

int64_t tq_compressed_bytes(const tq_sparse_operator *a, tq_tile_shape shape) {
    return offsets_of(a, shape).end;
}

void tq_compress_tile(const tq_sparse_operator *a, const tq_draft *d, char *tile) {
    offsets at = offsets_of(a, (tq_tile_shape){d->rows, d->entries});
    int64_t *ray = (int64_t *)tile;
    for (int64_t r = 0; r < d->rows; r++)
        tq_orbit_rays(a, d->row[r].index, ray + r * a->lanes.sets);
    tq_draft_compress(d, &a->lanes, (int32_t *)(tile + at.starts), (int32_t *)(tile + at.column),
                      tile + at.value);
}

/* X and Z have a row for each set of each orbit, and Y one for each row of a tile. */
static int64_t lane_rows(const tq_sparse_operator *a) {
    return a->orbits * a->lanes.sets;
}

int64_t tq_device_lane_bytes(const tq_sparse_operator *a) {
    return (2 * lane_rows(a) + TQ_TILE_ROWS) * tq_lane_bytes(&a->lanes) + 4 * lane_rows(a);
}

void tq_open_device_lanes(tq_sparse_operator *a) {
    a->x = tq_storage_alloc(&a->storage, lane_rows(a), tq_lane_bytes(&a->lanes));
    a->z = tq_storage_alloc(&a->storage, lane_rows(a), tq_lane_bytes(&a->lanes));
    a->y = tq_storage_alloc(&a->storage, TQ_TILE_ROWS, tq_lane_bytes(&a->lanes));
    a->pixel_there = tq_storage_mirror(&a->storage, a->pixel, 4 * lane_rows(a));
}

static tq_device_lanes lanes_at(const tq_pass_over_rows *p, void *data) {
    return (tq_device_lanes){data, p->a->lanes.type == TQ_FLOAT32, p->a->lanes.sets, p->count};
}

static tq_matrix matrix_at(const tq_pass_over_rows *p, void *data, int64_t rows) {
    return tq_by_rows(data, p->a->lanes.type, rows, (int64_t)p->a->lanes.sets * p->count);
}

/* Gathering into images leaves Z at zero for the next pass. */
static void gather(const tq_pass_over_rows *p, bool to_images) {
    const tq_sparse_operator *a = p->a;
    tq_gathering g = {lanes_at(p, to_images ? a->z : a->x),
                      to_images ? p->z : (double *)p->x,
                      a->cols,
                      a->orbits,
                      to_images,
                      .pixel = a->pixel_there};
    for (int set = 0; set < a->lanes.sets; set++)
        memcpy(g.turned[set], a->lanes.turned[a->element[set]], sizeof g.turned[set]);
    a->storage.backend->gather(&g, a->storage.work);
}

/* One thread queues these one after the other, so they can share Y and Z. */
static void run_rows(const tq_task *task, const tq_worker *worker) {
    const tq_pass_over_rows *p = task->context;
    const tq_sparse_operator *a = p->a;
    tq_tile_shape shape = a->shape[task->index[0]];
    offsets at = offsets_of(a, shape);
    const char *tile = task->operand[0].matrix.data;
    tq_compressed_rows s = {shape.rows,
                            lane_rows(a),
                            shape.entries,
                            (const int32_t *)(tile + at.starts),
                            (const int32_t *)(tile + at.column),
                            tile + at.value};
    tq_matrix y = matrix_at(p, a->y, s.rows);
    tq_ruling ruling = {lanes_at(p, a->y), p->rule, s.rows, .ray = (const int64_t *)tile};
    if (p->keep)
        memcpy(ruling.keep, p->keep, (size_t)p->count * sizeof *p->keep);

    if (s.entries == 0)
        tq_fill(0, tq_vector_at(&a->storage, (double *)a->y,
                                TQ_TILE_ROWS * tq_lane_bytes(&a->lanes) / 8));
    else if (p->x)
        worker->backend->spmm(false, &s, matrix_at(p, a->x, s.cols), y, worker->workspace);
    worker->backend->rule(&ruling, worker->workspace);
    if (s.entries > 0 && p->z)
        worker->backend->spmm(true, &s, y, matrix_at(p, a->z, s.cols), worker->workspace);
}

void tq_pass_on_device(tq_pass_over_rows *p) {
    tq_sparse_operator *a = p->a;
    if (p->x)
        gather(p, false);
    for (int64_t step = 0; step < p->to - p->from; step++) {
        int64_t k = tq_tile_of_step(p, step);
        tq_submit(a->runtime, &(tq_task){"rows",
                                         run_rows,
                                         {{.tile = &a->tile[k], .access = TQ_READ}},
                                         tq_pass_flops(p, k, p->count),
                                         .on_device = true,
                                         .context = p,
                                         .index = {k}});
    }
    if (tq_wait(a->runtime) || !p->z)
        return;
    tq_fill(0, tq_vector_at(&a->storage, p->z, p->count * a->cols));
    gather(p, true);
}
