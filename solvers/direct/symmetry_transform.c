#include "solvers/direct/symmetry_transform.h"

#include "tasks/dense.h"

#include <math.h>

enum { BAND = 32 };
enum { ROW, COL }; /* task->index of the tasks on slabs */
enum { BLOCK, PART, START };

int64_t tq_slab_bytes(const tq_system *system, const tq_port *port, int64_t width) {
    const tq_layout *l = &system->block[0].layout;
    int64_t rows = system->ops ? port->rows : tq_min(l->tall, l->rows);
    return tq_product(rows, width * (int64_t)sizeof(double));
}

void tq_transform_open(tq_symmetry_transform *transform, tq_runtime *runtime,
                       const tq_system *system, const tq_port *port, tq_side side,
                       int64_t slab_width) {
    *transform = (tq_symmetry_transform){runtime, system, port, side, .slab_width = slab_width};
    for (int k = 0; k < TQ_SLABS; k++)
        transform->slab[k].bytes = tq_slab_bytes(system, port, slab_width);
}

static tq_operand next_slab(tq_symmetry_transform *transform, int64_t rows, int64_t width) {
    return (tq_operand){.tile = &transform->slab[transform->used++ % TQ_SLABS],
                        .matrix = tq_port_matrix(transform->port, NULL, rows, width)};
}

/* ---- Between the port and a slab ----------------------------------------------------------- */

static void run_read(const tq_task *task, const tq_worker *worker) {
    (void)worker;
    const tq_symmetry_transform *transform = task->context;
    tq_matrix slab = task->operand[0].matrix;
    int64_t first = task->index[COL];
    if (transform->port->move(transform->port->self, task->index[ROW], first, slab))
        return;
    const tq_model *model = transform->system->model;
    for (int64_t c = 0; c < slab.cols; c++) {
        transform->norm[first + c] = hypot(transform->norm[first + c], tq_matrix_norm(slab, c));
        if (model && transform->side == TQ_ROWS)
            transform->unfit[first + c] =
                sqrt(tq_merge_views(&model->symmetry, tq_cols(slab, c, 1).data));
    }
}

static void run_write(const tq_task *task, const tq_worker *worker) {
    (void)worker;
    const tq_symmetry_transform *transform = task->context;
    const tq_model *model = transform->system->model;
    tq_matrix slab = task->operand[0].matrix;
    for (int64_t c = 0; model && transform->side == TQ_ROWS && c < slab.cols; c++)
        tq_spread_views(&model->symmetry, tq_cols(slab, c, 1).data);
    transform->port->move(transform->port->self, task->index[ROW], task->index[COL], slab);
}

static void move_slab(tq_symmetry_transform *transform, bool read, tq_operand slab, int64_t row,
                      int64_t col) {
    tq_submit(transform->runtime, &(tq_task){.name = read ? "input" : "output",
                                             .kernel = read ? run_read : run_write,
                                             .operand = {tq_as(read ? TQ_WRITE : TQ_READ, slab)},
                                             .on_caller = true,
                                             .context = transform,
                                             .index = {row, col}});
}

/* ---- Between a slab and the blocks --------------------------------------------------------- */

/* row = U' slab, or slab += U row, for one basis vector and every vector of the slab. */
TQ_VECTORISED static void transform_row(bool load, const tq_terms *terms, tq_matrix slab,
                                        double *restrict row) {
    for (int k = 0; k < terms->count; k++) {
        double *restrict values = tq_rows(slab, terms->index[k], 1).data, weight = terms->weight[k];
        if (load)
            for (int64_t c = 0; c < slab.cols; c++)
                row[c] += weight * values[c];
        else
            for (int64_t c = 0; c < slab.cols; c++)
                values[c] += weight * row[c];
    }
}

static void prefetch_terms(const tq_terms *terms, tq_matrix slab) {
    for (int k = 0; k < terms->count; k++)
        for (int64_t c = 0; c < slab.cols; c += TQ_LINE / 8)
            __builtin_prefetch(tq_part(slab, terms->index[k], c, 1, 1).data, 0, 2);
}

static void run_transform(const tq_task *task, const tq_worker *worker) {
    (void)worker;
    const tq_symmetry_transform *transform = task->context;
    tq_matrix slab = task->operand[0].matrix, v = task->operand[1].matrix;
    bool load = task->operand[0].access == TQ_READ;
    double values[BAND * TQ_WIDEST_SLAB];
    tq_terms terms[BAND];
    for (int64_t first = 0; first < v.rows; first += BAND) {
        tq_matrix part = tq_rows(v, first, tq_min(BAND, v.rows - first));
        tq_matrix band = tq_by_rows(values, TQ_FLOAT64, part.rows, part.cols);
        if (load)
            tq_matrix_zero(band);
        else
            tq_matrix_copy(part, band);
        for (int64_t r = 0; r < band.rows; r++) {
            tq_basis_terms(transform->system, (int)task->index[BLOCK], transform->side,
                           (int)task->index[PART], task->index[START] + first + r, &terms[r]);
            prefetch_terms(&terms[r], slab);
        }
        for (int64_t r = 0; r < band.rows; r++)
            transform_row(load, &terms[r], slab, values + r * band.cols);
        if (load)
            tq_matrix_copy(band, part);
    }
}

/* A bundle may be longer than the side that it stands for: a solution lies on top of Q'b. */
static int64_t rows_in_use(const tq_symmetry_transform *transform, const tq_vectors *v, int64_t i,
                           int64_t length) {
    int64_t end = transform->side == TQ_COLS ? v->layout->cols : length;
    return tq_clamp(end - tq_vectors_start(v, i), 0, tq_vectors_at(v, i).matrix.rows);
}

static void transform_slab(tq_symmetry_transform *transform, bool load, tq_operand slab,
                           int64_t col, const tq_vectors *const v[]) {
    tq_access to_bundle = col == 0 ? TQ_WRITE : TQ_UPDATE;
    for (int b = 0; b < transform->system->blocks; b++)
        for (int part = 0; part < transform->system->block[b].parts; part++)
            for (int64_t i = 0; i < v[b][part].count; i++) {
                const tq_vectors *bundle = &v[b][part];
                int64_t rows = rows_in_use(transform, bundle, i, bundle->layout->rows);
                tq_operand piece =
                    tq_operand_part(tq_vectors_at(bundle, i), 0, col, rows, slab.matrix.cols);
                if (rows > 0)
                    tq_submit(transform->runtime,
                              &(tq_task){.name = load ? "gather" : "scatter",
                                         .kernel = run_transform,
                                         .operand = {tq_as(load ? TQ_READ : TQ_UPDATE, slab),
                                                     tq_as(load ? to_bundle : TQ_READ, piece)},
                                         .context = transform,
                                         .index = {b, part, tq_vectors_start(bundle, i)}});
            }
}

/* Terms are scattered all over a vector. With the vectors side by side, each fills cache lines. */
static tq_operand turned(tq_symmetry_transform *transform, tq_operand slab, bool side_by_side) {
    if (transform->port->by_rows || slab.matrix.cols == 1)
        return slab;
    tq_operand copy = next_slab(transform, slab.matrix.rows, slab.matrix.cols);
    if (side_by_side)
        copy.matrix = tq_by_rows(NULL, TQ_FLOAT64, slab.matrix.rows, slab.matrix.cols);
    tq_task_copy(transform->runtime, slab, copy);
    tq_drop(transform->runtime, slab.tile);
    return copy;
}

static void move_transformed(tq_symmetry_transform *transform, bool load, int64_t first,
                             int64_t col, const tq_vectors *const v[]) {
    tq_operand slab = next_slab(transform, transform->port->rows,
                                tq_min(transform->slab_width, v[0]->width - col));
    if (load) {
        move_slab(transform, true, slab, 0, first + col);
        slab = turned(transform, slab, true);
        transform_slab(transform, true, slab, col, v);
    } else {
        slab.matrix = tq_by_rows(NULL, TQ_FLOAT64, slab.matrix.rows, slab.matrix.cols);
        tq_task_zero(transform->runtime, slab);
        transform_slab(transform, false, slab, col, v);
        slab = turned(transform, slab, false);
        move_slab(transform, false, slab, 0, first + col);
    }
    tq_drop(transform->runtime, slab.tile);
}

static void move_unchanged(tq_symmetry_transform *transform, bool load, int64_t first,
                           const tq_vectors *v) {
    tq_runtime *runtime = transform->runtime;
    for (int64_t i = 0; i < v->count; i++) {
        int64_t rows = rows_in_use(transform, v, i, transform->port->rows);
        if (rows == 0) {
            if (load)
                tq_task_zero(runtime, tq_vectors_at(v, i));
            continue;
        }
        tq_operand slab = next_slab(transform, rows, v->width);
        if (!load)
            tq_task_copy(runtime, tq_vectors_at(v, i), slab);
        move_slab(transform, load, slab, tq_vectors_start(v, i), first);
        if (load)
            tq_task_copy(runtime, slab, tq_vectors_at(v, i));
        tq_drop(runtime, slab.tile);
    }
}

/* The slabs of the identity are as wide as the bundles. */
void tq_transform_move(tq_symmetry_transform *transform, bool load, int64_t first, int64_t col,
                       const tq_vectors *const v[]) {
    if (transform->system->ops)
        move_transformed(transform, load, first, col, v);
    else
        move_unchanged(transform, load, first, v[0]);
}
