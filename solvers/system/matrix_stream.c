#include "solvers/system/matrix_stream.h"

#include "tasks/dense.h"
#include "tasks/sparse.h"
#include "tasks/strip.h"

static tq_strip strip_shape(const tq_system *system, int block, const tq_layout *l, int64_t i) {
    tq_strip shape = {
        .rows = tq_row_height(l, i), .tile = l->tile, .first_tile = tq_row_begin(l, i)};
    shape.tiles = tq_row_end(l, i) - shape.first_tile;
    const int32_t *id = system->block[block].order + tq_row_start(l, i);
    for (int64_t r = 0; r < shape.rows; r++)
        shape.capacity += system->ops->bound(system, block, id[r]);
    return shape;
}

int64_t tq_stream_bytes(const tq_system *system, int block, const tq_layout *l) {
    if (!system->ops)
        return tq_largest_tile(l) * (int64_t)sizeof(double);
    int64_t most = 0;
    for (int64_t i = 0; i < tq_row_tiles(l); i++) {
        tq_strip shape = strip_shape(system, block, l, i);
        most = tq_max(most, tq_strip_bytes(&shape));
    }
    return most;
}

int64_t tq_stream_workspace(const tq_system *system, const tq_layout *l) {
    int64_t tracing = system->row_room * (int64_t)(sizeof(double) + sizeof(int32_t)) +
                      (tq_col_tiles(l) + 1) * (int64_t)sizeof(int32_t);
    return tq_max(tracing, tq_sparse_workspace(l->tile));
}

/* How much of the bound on its length an average row uses. */
static double fill(const tq_system *system) {
    if (!system->model)
        return 1;
    const tq_geometry *g = system->model->geometry;
    return (g->support == TQ_DISC ? 0.71 : 0.85) * (g->projector == TQ_JOSEPH ? 1 : 0.66);
}

double tq_stream_row_entries(const tq_system *system, int block, int64_t row) {
    return fill(system) *
           (double)system->ops->bound(system, block, system->block[block].order[row]);
}

double tq_stream_entries(const tq_system *system, int block) {
    double entries = 0;
    for (int64_t r = 0; r < system->block[block].layout.rows; r++)
        entries += tq_stream_row_entries(system, block, r);
    return entries;
}

void tq_stream_open(tq_stream *m, tq_runtime *runtime, const tq_system *system, int block) {
    *m = (tq_stream){runtime, system, block, &system->block[block].layout, .row = -1};
    int64_t bytes = tq_stream_bytes(system, block, m->layout);
    for (int k = 0; k < TQ_STREAM_SLOTS; k++)
        m->slot[k].bytes = bytes;
}

void tq_stream_close(tq_stream *m) {
    if (m->runtime)
        tq_retire(m->runtime, m->slot, TQ_STREAM_SLOTS);
}

static tq_tile *newest_slot(tq_stream *m) {
    return &m->slot[m->made % TQ_STREAM_SLOTS];
}

void tq_stream_release(tq_stream *m) {
    if (m->row >= 0)
        tq_drop(m->runtime, newest_slot(m));
    m->row = -1;
}

/* ---- Making tiles -------------------------------------------------------------------------- */

static void run_trace(const tq_task *task, const tq_worker *worker) {
    const tq_stream *m = task->context;
    const tq_system *system = m->system;
    tq_strip *strip = task->operand[0].matrix.data;
    *strip = strip_shape(system, m->block, m->layout, task->index[0]);
    const int32_t *id = system->block[m->block].order + tq_row_start(m->layout, task->index[0]);
    double *value = worker->workspace;
    int32_t *column = (int32_t *)(value + system->row_room), *counts = column + system->row_room;
    for (int64_t r = 0; r < strip->rows && !worker->call->status; r++) {
        int64_t count = system->ops->row(system, m->block, id[r], column, value);
        tq_strip_append(strip, r, count, column, value, counts);
    }
}

static tq_operand strip(tq_stream *m, int64_t i) {
    bool fresh = m->row != i;
    if (fresh) {
        tq_stream_release(m);
        m->made++;
        m->row = i;
    }
    tq_operand operand = {newest_slot(m), {.rows = tq_row_height(m->layout, i)}, 0, TQ_WRITE};
    if (fresh) {
        tq_strip shape = strip_shape(m->system, m->block, m->layout, i);
        m->entries = fill(m->system) * (double)shape.capacity / (double)shape.tiles;
        tq_submit(m->runtime, &(tq_task){.name = "trace",
                                         .kernel = run_trace,
                                         .operand = {operand},
                                         .context = m,
                                         .index = {i}});
    }
    return operand;
}

static void run_read(const tq_task *task, const tq_worker *worker) {
    (void)worker;
    const tq_system *system = task->context;
    tq_matrix a = task->operand[0].matrix;
    int64_t row = task->index[0], col = task->index[1];
    int64_t from_file = tq_clamp(system->rows - row, 0, a.rows);
    if (from_file > 0)
        system->dense->move(system->dense->self, row, col, tq_rows(a, 0, from_file));
    tq_matrix_zero(tq_rows(a, from_file, a.rows - from_file));
    for (int64_t r = from_file; r < a.rows; r++) {
        int64_t diagonal = row + r - system->rows - col;
        if (diagonal >= 0 && diagonal < a.cols)
            tq_set(a, r, diagonal, tq_mu(system));
    }
}

/* The caller drops it. */
static tq_operand dense_tile(tq_stream *m, int64_t i, int64_t j) {
    const tq_layout *l = m->layout;
    m->made++;
    tq_operand operand = {
        newest_slot(m),
        tq_port_matrix(m->system->dense, NULL, tq_row_height(l, i), tq_col_width(l, j)), 0,
        TQ_WRITE};
    tq_submit(m->runtime, &(tq_task){.name = "read",
                                     .kernel = run_read,
                                     .operand = {operand},
                                     .on_caller = true,
                                     .context = (void *)m->system,
                                     .index = {tq_row_start(l, i), j * l->tile}});
    return operand;
}

/* ---- Using them ---------------------------------------------------------------------------- */

void tq_stream_expand(tq_stream *m, int64_t i, int64_t j, tq_operand a) {
    if (j < tq_row_begin(m->layout, i) || j >= tq_row_end(m->layout, i)) {
        tq_task_zero(m->runtime, a);
    } else if (m->system->ops) {
        tq_task_expand(m->runtime, strip(m, i), j, a);
    } else {
        tq_operand tile = dense_tile(m, i, j);
        tq_task_copy(m->runtime, tile, a);
        tq_drop(m->runtime, tile.tile);
    }
}

/* A dense tile in the factor's precision. */
static tq_operand rounded_tile(tq_stream *m, int64_t i, int64_t j) {
    tq_operand exact = dense_tile(m, i, j), rounded = exact;
    if (m->system->type == TQ_FLOAT64)
        return exact;
    m->made++;
    rounded.tile = newest_slot(m);
    rounded.matrix.type = TQ_FLOAT32;
    tq_task_copy(m->runtime, exact, rounded);
    tq_drop(m->runtime, exact.tile);
    return rounded;
}

void tq_stream_gram(tq_stream *m, int64_t i, int64_t k, int64_t j, tq_operand g) {
    if (m->system->ops) {
        tq_operand tiles = strip(m, i);
        tq_task_spgram(m->runtime, tiles, k, j, m->entries, g);
        return;
    }
    tq_operand left = rounded_tile(m, i, k);
    if (k == j) {
        tq_task_syrk(m->runtime, 1, left, g);
    } else {
        tq_operand right = rounded_tile(m, i, j);
        tq_task_gemm(m->runtime, true, 1, left, right, g);
        tq_drop(m->runtime, right.tile);
    }
    tq_drop(m->runtime, left.tile);
}

static void multiply(tq_stream *m, bool transpose, int64_t i, double alpha, tq_batch x,
                     tq_batch y) {
    bool sparse = m->system->ops != NULL;
    for (int64_t j = tq_row_begin(m->layout, i), end = tq_row_end(m->layout, i); j < end; j++) {
        tq_operand tile = sparse ? strip(m, i) : dense_tile(m, i, j);
        for (int c = 0; c < x.count; c++) {
            tq_operand at_col = tq_vectors_at(&x.bundle[c], j),
                       at_row = tq_vectors_at(&y.bundle[c], i);
            tq_operand from = transpose ? at_row : at_col, to = transpose ? at_col : at_row;
            if (sparse)
                tq_task_spmm(m->runtime, transpose, alpha, tile, j, m->entries, from, to);
            else
                tq_task_gemm(m->runtime, transpose, alpha, tile, from, to);
        }
        if (!sparse)
            tq_drop(m->runtime, tile.tile);
    }
}

void tq_stream_forward(tq_stream *m, int64_t i, double alpha, tq_batch x, tq_batch y) {
    multiply(m, false, i, alpha, x, y);
}

void tq_stream_adjoint(tq_stream *m, int64_t i, double alpha, tq_batch y, tq_batch x) {
    multiply(m, true, i, alpha, x, y);
}
