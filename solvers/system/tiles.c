#include "solvers/system/tiles.h"

#include "tasks/dense.h"

tq_status tq_factor_tiles_create(tq_call *call, tq_factor_tiles *f, const tq_layout *l,
                                 tq_type type, const tq_store *store, int64_t start) {
    *f = (tq_factor_tiles){.layout = l, .type = type, .end = start};
    int64_t count = 0;
    for (int64_t j = 0; j < tq_col_tiles(l); j++)
        count += tq_col_bottom(l, j) - tq_col_top(l, j) + 1;
    f->tile = tq_alloc(call, count, sizeof *f->tile);
    f->origin = tq_alloc(call, tq_col_tiles(l), sizeof *f->origin);
    for (int64_t j = 0; !call->status && j < tq_col_tiles(l); j++) {
        int64_t top = tq_col_top(l, j), bottom = tq_col_bottom(l, j);
        f->origin[j] = f->count - top;
        for (int64_t i = top; i <= bottom; i++) {
            int64_t bytes = i < bottom ? tq_tile_numbers(l, i, j) * tq_type_size(type)
                                       : tq_col_width(l, j) * (int64_t)sizeof(double);
            f->tile[f->count++] = (tq_tile){.bytes = bytes, .store = store, .offset = f->end};
            f->end += tq_record_size(bytes);
        }
    }
    return call->status;
}

void tq_factor_tiles_free(tq_runtime *runtime, tq_factor_tiles *f) {
    tq_retire(runtime, f->tile, f->count);
    tq_free(tq_runtime_call(runtime), f->tile);
    tq_free(tq_runtime_call(runtime), f->origin);
    *f = (tq_factor_tiles){0};
}

tq_operand tq_tile_at(const tq_factor_tiles *f, int64_t i, int64_t j) {
    const tq_layout *l = f->layout;
    return (tq_operand){
        .tile = &f->tile[f->origin[j] + i],
        .matrix = tq_by_columns(NULL, f->type, tq_tile_rows(l, i, j), tq_col_width(l, j))};
}

tq_operand tq_norms_at(const tq_factor_tiles *f, int64_t j) {
    return (tq_operand){.tile = &f->tile[f->origin[j] + tq_col_bottom(f->layout, j)],
                        .matrix = tq_by_columns(NULL, TQ_FLOAT64, tq_col_width(f->layout, j), 1)};
}

static int64_t rows_at(const tq_vectors *v, int64_t i) {
    return v->side == TQ_ROWS ? tq_row_height(v->layout, i) : tq_col_width(v->layout, i);
}

tq_status tq_vectors_create(tq_call *call, tq_vectors *v) {
    int64_t count = v->side == TQ_ROWS ? tq_row_tiles(v->layout) : tq_col_tiles(v->layout);
    v->tile = tq_alloc(call, count, sizeof *v->tile);
    for (v->count = 0; v->tile && v->count < count; v->count++)
        v->tile[v->count].bytes = rows_at(v, v->count) * v->width * tq_type_size(v->type);
    return call->status;
}

void tq_vectors_free(tq_runtime *runtime, tq_vectors *v) {
    tq_retire(runtime, v->tile, v->count);
    tq_free(tq_runtime_call(runtime), v->tile);
    v->tile = NULL;
    v->count = 0;
}

int64_t tq_vectors_start(const tq_vectors *v, int64_t i) {
    return v->side == TQ_ROWS ? tq_row_start(v->layout, i) : i * v->layout->tile;
}

tq_operand tq_vectors_at(const tq_vectors *v, int64_t i) {
    return (tq_operand){.tile = &v->tile[i],
                        .matrix = (v->side_by_side ? tq_by_rows : tq_by_columns)(
                            NULL, v->type, rows_at(v, i), v->width)};
}

void tq_batch_zero(tq_runtime *runtime, tq_batch v) {
    for (int c = 0; c < v.count; c++)
        for (int64_t i = 0; i < v.bundle[c].count; i++)
            tq_task_zero(runtime, tq_vectors_at(&v.bundle[c], i));
}

void tq_batch_drop(tq_runtime *runtime, tq_batch v) {
    for (int c = 0; c < v.count; c++)
        for (int64_t i = 0; i < v.bundle[c].count; i++)
            tq_drop(runtime, &v.bundle[c].tile[i]);
}

void tq_batch_copy(tq_runtime *runtime, tq_batch from, tq_batch to) {
    for (int c = 0; c < to.count; c++)
        for (int64_t i = 0; i < to.bundle[c].count; i++) {
            tq_operand target = tq_vectors_at(&to.bundle[c], i);
            if (i < from.bundle[c].count)
                tq_task_copy(runtime, tq_vectors_at(&from.bundle[c], i), target);
            else
                tq_task_zero(runtime, target);
        }
}

void tq_batch_add(tq_runtime *runtime, tq_batch from, tq_batch to) {
    for (int c = 0; c < to.count; c++)
        for (int64_t i = 0; i < to.bundle[c].count; i++)
            tq_task_add(runtime, tq_vectors_at(&from.bundle[c], i),
                        tq_vectors_at(&to.bundle[c], i));
}

void tq_vectors_put(tq_runtime *runtime, tq_matrix from, const tq_vectors *to) {
    for (int64_t i = 0; i < to->count; i++)
        tq_task_put(runtime, tq_rows(from, tq_vectors_start(to, i), rows_at(to, i)),
                    tq_vectors_at(to, i));
}

tq_status tq_vectors_get(tq_runtime *runtime, const tq_vectors *from, tq_matrix to) {
    for (int64_t i = 0; i < from->count; i++)
        tq_task_get(runtime, tq_vectors_at(from, i),
                    tq_rows(to, tq_vectors_start(from, i), rows_at(from, i)));
    return tq_wait(runtime);
}
