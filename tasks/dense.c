#include "tasks/dense.h"

#include "tasks/backend.h"

#include <math.h>

enum { TRANSPOSE, INNER }; /* the meaning of task->index */

static tq_matrix matrix_of(const tq_task *task, int k) {
    return task->operand[k].matrix;
}

static tq_matrix t_after(tq_matrix v, int64_t inner) {
    return tq_by_columns(tq_part(v, 0, v.cols, 0, 0).data, v.type, inner, v.cols);
}

static double area(tq_operand a) {
    return (double)a.matrix.rows * (double)a.matrix.cols;
}

static double width(tq_operand a) {
    return (double)a.matrix.cols;
}

static tq_operand square(tq_operand r) {
    return tq_top(r, r.matrix.cols);
}

static void run_geqrt(const tq_task *task, const tq_worker *worker) {
    tq_matrix a = matrix_of(task, 0);
    worker->backend->geqrt(a, t_after(a, task->index[INNER]), worker->workspace);
}

void tq_task_geqrt(tq_runtime *runtime, int64_t inner, tq_operand a) {
    tq_submit(runtime, &(tq_task){.name = "geqrt",
                                  .kernel = run_geqrt,
                                  .on_device = true,
                                  .operand = {tq_as(TQ_UPDATE, a)},
                                  .flops = (2 * area(a) - 2 * area(square(a)) / 3) * width(a),
                                  .index[INNER] = inner});
}

static void run_tpqrt(const tq_task *task, const tq_worker *worker) {
    tq_matrix a = matrix_of(task, 1);
    worker->backend->tpqrt(matrix_of(task, 0), a, t_after(a, task->index[INNER]),
                           worker->workspace);
}

void tq_task_tpqrt(tq_runtime *runtime, int64_t inner, tq_operand r, tq_operand a) {
    tq_submit(runtime, &(tq_task){.name = "tpqrt",
                                  .kernel = run_tpqrt,
                                  .on_device = true,
                                  .operand = {tq_as(TQ_UPDATE, square(r)), tq_as(TQ_UPDATE, a)},
                                  .flops = 2 * area(a) * width(a),
                                  .index[INNER] = inner});
}

static void run_gemqrt(const tq_task *task, const tq_worker *worker) {
    tq_matrix v = matrix_of(task, 0);
    worker->backend->gemqrt(task->index[TRANSPOSE], v, t_after(v, task->index[INNER]),
                            matrix_of(task, 1), worker->workspace);
}

void tq_task_gemqrt(tq_runtime *runtime, bool transpose, int64_t inner, tq_operand v,
                    tq_operand c) {
    tq_submit(runtime,
              &(tq_task){.name = "gemqrt",
                         .kernel = run_gemqrt,
                         .on_device = true,
                         .operand = {tq_as(TQ_READ, v), tq_as(TQ_UPDATE, tq_top(c, v.matrix.rows))},
                         .flops = (4 * area(v) - 2 * area(square(v))) * width(c),
                         .index = {transpose, inner}});
}

static void run_tpmqrt(const tq_task *task, const tq_worker *worker) {
    tq_matrix v = matrix_of(task, 0);
    worker->backend->tpmqrt(task->index[TRANSPOSE], v, t_after(v, task->index[INNER]),
                            matrix_of(task, 1), matrix_of(task, 2), worker->workspace);
}

void tq_task_tpmqrt(tq_runtime *runtime, bool transpose, int64_t inner, tq_operand v,
                    tq_operand top, tq_operand c) {
    tq_submit(runtime, &(tq_task){.name = "tpmqrt",
                                  .kernel = run_tpmqrt,
                                  .on_device = true,
                                  .operand = {tq_as(TQ_READ, v),
                                              tq_as(TQ_UPDATE, tq_top(top, v.matrix.cols)),
                                              tq_as(TQ_UPDATE, tq_top(c, v.matrix.rows))},
                                  .flops = 4 * area(v) * width(c),
                                  .index = {transpose, inner}});
}

static void run_gemm(const tq_task *task, const tq_worker *worker) {
    worker->backend->gemm(task->scalar, matrix_of(task, 0), matrix_of(task, 1), matrix_of(task, 2),
                          worker->workspace);
}

void tq_task_gemm(tq_runtime *runtime, bool transpose, double alpha, tq_operand a, tq_operand b,
                  tq_operand c) {
    if (transpose)
        a.matrix = tq_transposed(a.matrix);
    tq_submit(runtime,
              &(tq_task){.name = "gemm",
                         .kernel = run_gemm,
                         .on_device = true,
                         .operand = {tq_as(TQ_READ, a), tq_as(TQ_READ, tq_top(b, a.matrix.cols)),
                                     tq_as(TQ_UPDATE, tq_top(c, a.matrix.rows))},
                         .flops = 2 * area(a) * width(c),
                         .scalar = alpha});
}

static void run_band_product(const tq_task *task, const tq_worker *worker) {
    worker->backend->band_product(matrix_of(task, 0).data, matrix_of(task, 1), matrix_of(task, 2),
                                  worker->workspace);
}

void tq_task_band_product(tq_runtime *runtime, tq_tile *a, tq_operand b, tq_operand c) {
    tq_submit(
        runtime,
        &(tq_task){.name = "band product",
                   .kernel = run_band_product,
                   .on_device = true,
                   .operand = {{a, .access = TQ_READ}, tq_as(TQ_READ, b), tq_as(TQ_UPDATE, c)},
                   .flops = 2 * (double)a->bytes / TQ_BYTES_IN_A_NUMBER * width(c)});
}

static void run_syrk(const tq_task *task, const tq_worker *worker) {
    worker->backend->syrk(task->scalar, matrix_of(task, 0), matrix_of(task, 1), worker->workspace);
}

void tq_task_syrk(tq_runtime *runtime, double alpha, tq_operand a, tq_operand c) {
    tq_submit(runtime, &(tq_task){.name = "syrk",
                                  .kernel = run_syrk,
                                  .on_device = true,
                                  .operand = {tq_as(TQ_READ, a), tq_as(TQ_UPDATE, c)},
                                  .flops = area(a) * width(a),
                                  .scalar = alpha});
}

static void run_trsm(const tq_task *task, const tq_worker *worker) {
    worker->backend->trsm(task->index[TRANSPOSE], matrix_of(task, 0), matrix_of(task, 1),
                          worker->workspace);
}

void tq_task_trsm(tq_runtime *runtime, bool transpose, tq_operand r, tq_operand b) {
    tq_submit(runtime, &(tq_task){.name = "trsm",
                                  .kernel = run_trsm,
                                  .on_device = true,
                                  .operand = {tq_as(TQ_READ, square(r)),
                                              tq_as(TQ_UPDATE, tq_top(b, r.matrix.cols))},
                                  .flops = area(square(r)) * width(b),
                                  .index[TRANSPOSE] = transpose});
}

static void run_potrf(const tq_task *task, const tq_worker *worker) {
    worker->backend->potrf(matrix_of(task, 0), worker->workspace);
}

void tq_task_potrf(tq_runtime *runtime, tq_operand a) {
    tq_submit(runtime, &(tq_task){.name = "potrf",
                                  .kernel = run_potrf,
                                  .on_device = true,
                                  .operand = {tq_as(TQ_UPDATE, a)},
                                  .flops = area(a) * width(a) / 3});
}

static void run_zero(const tq_task *task, const tq_worker *worker) {
    (void)worker;
    tq_matrix_zero(matrix_of(task, 0));
}

void tq_task_zero(tq_runtime *runtime, tq_operand a) {
    tq_submit(runtime,
              &(tq_task){.name = "zero", .kernel = run_zero, .operand = {tq_as(TQ_WRITE, a)}});
}

static void run_copy(const tq_task *task, const tq_worker *worker) {
    (void)worker;
    tq_matrix a = matrix_of(task, 0), b = matrix_of(task, 1);
    tq_matrix_copy(a, tq_rows(b, 0, a.rows));
    tq_matrix_zero(tq_rows(b, a.rows, b.rows - a.rows));
}

void tq_task_copy(tq_runtime *runtime, tq_operand a, tq_operand b) {
    a = tq_top(a, tq_min(a.matrix.rows, b.matrix.rows));
    tq_submit(runtime, &(tq_task){.name = "copy",
                                  .kernel = run_copy,
                                  .operand = {tq_as(TQ_READ, a), tq_as(TQ_WRITE, b)}});
}

static void run_add(const tq_task *task, const tq_worker *worker) {
    (void)worker;
    tq_matrix_add(1, matrix_of(task, 0), matrix_of(task, 1));
}

void tq_task_add(tq_runtime *runtime, tq_operand a, tq_operand b) {
    tq_submit(runtime, &(tq_task){.name = "add",
                                  .kernel = run_add,
                                  .operand = {tq_as(TQ_READ, tq_top(a, b.matrix.rows)),
                                              tq_as(TQ_UPDATE, b)}});
}

/* The matrix in ordinary memory travels as a second operand that has no tile. */
static void run_exchange(const tq_task *task, const tq_worker *worker) {
    (void)worker;
    bool put = task->operand[0].access == TQ_WRITE;
    tq_matrix_copy(matrix_of(task, put), matrix_of(task, !put));
}

void tq_task_put(tq_runtime *runtime, tq_matrix from, tq_operand to) {
    tq_submit(runtime, &(tq_task){.name = "put",
                                  .kernel = run_exchange,
                                  .operand = {tq_as(TQ_WRITE, to), {.matrix = from}}});
}

void tq_task_get(tq_runtime *runtime, tq_operand from, tq_matrix to) {
    tq_submit(runtime, &(tq_task){.name = "get",
                                  .kernel = run_exchange,
                                  .operand = {tq_as(TQ_READ, from), {.matrix = to}}});
}

static void run_norms(const tq_task *task, const tq_worker *worker) {
    (void)worker;
    tq_matrix a = matrix_of(task, 0), norms = matrix_of(task, 1);
    for (int64_t j = 0; j < a.cols; j++) {
        double norm = tq_matrix_norm(task->index[0] ? tq_rows(a, 0, j + 1) : a, j);
        tq_set(norms, j, 0, hypot(tq_get(norms, j, 0), norm));
    }
}

void tq_task_norms(tq_runtime *runtime, bool upper, tq_operand a, tq_operand norms) {
    tq_submit(runtime, &(tq_task){.name = "norms",
                                  .kernel = run_norms,
                                  .operand = {tq_as(TQ_READ, a), tq_as(TQ_UPDATE, norms)},
                                  .index = {upper}});
}
