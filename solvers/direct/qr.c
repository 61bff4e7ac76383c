/* The loops run over tile rows on the outside. A row is made, has its tiles eliminated against the
 * diagonal one after the other, and is then either part of R or finished. So only the tiles between
 * a row's first reflector and the diagonal are live, however tall the matrix is. */
#include "solvers/direct/qr.h"

#include "tasks/dense.h"

/* Applies the reflectors of tile (i, k) to the tiles `top` and `c`, in tile rows k and i. */
static void reflect(tq_runtime *runtime, bool transpose, const tq_factor_tiles *f, int64_t i,
                    int64_t k, tq_operand top, tq_operand c) {
    if (i == k)
        tq_task_gemqrt(runtime, transpose, f->layout->inner, tq_tile_at(f, k, k), c);
    else
        tq_task_tpmqrt(runtime, transpose, f->layout->inner, tq_tile_at(f, i, k), top, c);
}

static void eliminate(tq_runtime *runtime, const tq_factor_tiles *f, int64_t i, int64_t k) {
    if (i == k)
        tq_task_geqrt(runtime, f->layout->inner, tq_tile_at(f, k, k));
    else
        tq_task_tpqrt(runtime, f->layout->inner, tq_tile_at(f, k, k), tq_tile_at(f, i, k));
}

void tq_finish_r(tq_runtime *runtime, const tq_factor_tiles *f, int64_t i, int64_t j) {
    if (i == tq_col_top(f->layout, j))
        tq_task_zero(runtime, tq_norms_at(f, j));
    tq_task_norms(runtime, i == j, tq_tile_at(f, i, j), tq_norms_at(f, j));
    tq_save(runtime, tq_tile_at(f, i, j).tile);
    if (i == j)
        tq_save(runtime, tq_norms_at(f, j).tile);
}

void tq_qr_panel(tq_stream *m, const tq_factor_tiles *f, tq_pass pass) {
    int64_t from = pass.from, to = pass.to;
    tq_runtime *runtime = m->runtime;
    const tq_layout *l = f->layout;
    for (int64_t i = tq_col_top(l, from); i < tq_col_bottom(l, to - 1); i++) {
        for (int64_t j = from; pass.fresh && j < to; j++)
            if (i >= tq_col_top(l, j) && i < tq_col_bottom(l, j))
                tq_stream_expand(m, i, j, tq_tile_at(f, i, j));
        tq_stream_release(m);

        for (int64_t k = tq_max(pass.first, tq_row_begin(l, i)); k < tq_min(i + 1, pass.end); k++) {
            if (k >= from)
                eliminate(runtime, f, i, k);
            for (int64_t j = tq_max(from, k + 1); j < to && k >= tq_col_top(l, j); j++)
                reflect(runtime, true, f, i, k, tq_tile_at(f, k, j), tq_tile_at(f, i, j));
            if (k >= from && i > k)
                tq_save(runtime, tq_tile_at(f, i, k).tile);

            /* Tile row k of R is final once its last reflector has passed. */
            bool last = i + 1 == tq_col_bottom(l, k);
            for (int64_t j = tq_max(from, k); last && j < to && k >= tq_col_top(l, j); j++)
                tq_finish_r(runtime, f, k, j);
        }
    }
}

static void reflect_batch(tq_runtime *runtime, bool transpose, const tq_factor_tiles *f, int64_t i,
                          int64_t k, tq_batch y) {
    for (const tq_vectors *v = y.bundle; v < y.bundle + y.count; v++)
        reflect(runtime, transpose, f, i, k, tq_vectors_at(v, k), tq_vectors_at(v, i));
}

void tq_apply_qt(tq_runtime *runtime, const tq_factor_tiles *f, tq_batch y) {
    const tq_layout *l = f->layout;
    for (int64_t i = 0; i < tq_row_tiles(l); i++)
        for (int64_t k = tq_row_begin(l, i); k < tq_min(i + 1, tq_col_tiles(l)); k++)
            reflect_batch(runtime, true, f, i, k, y);
}

void tq_apply_q(tq_runtime *runtime, const tq_factor_tiles *f, tq_batch y) {
    const tq_layout *l = f->layout;
    for (int64_t i = tq_row_tiles(l); i-- > 0;)
        for (int64_t k = tq_min(i + 1, tq_col_tiles(l)); k-- > tq_row_begin(l, i);)
            reflect_batch(runtime, false, f, i, k, y);
}
