#include "solvers/direct/cholesky.h"

#include "tasks/dense.h"

/* G(k, j) = sum over i of M(i, k)' M(i, j) */
static void assemble(tq_stream *m, const tq_factor_tiles *f, int64_t from, int64_t to) {
    const tq_layout *l = f->layout;
    for (int64_t j = from; j < to; j++)
        for (int64_t k = tq_col_top(l, j); k <= j; k++)
            tq_task_zero(m->runtime, tq_tile_at(f, k, j));
    for (int64_t i = l->low[from]; i < tq_tiles_down(l, l->height[to - 1]); i++) {
        int64_t begin = tq_row_begin(l, i), end = tq_min(to, tq_row_end(l, i));
        for (int64_t j = tq_max(from, begin); j < end; j++)
            for (int64_t k = begin; k <= j; k++)
                tq_stream_gram(m, i, k, j, tq_tile_at(f, k, j));
    }
    tq_stream_release(m);
}

/* R(k, k)' R(k, j) = G(k, j) - sum over i < k of R(i, k)' R(i, j) */
void tq_cholesky_panel(tq_stream *m, const tq_factor_tiles *f, tq_pass pass) {
    int64_t from = pass.from, to = pass.to;
    tq_runtime *runtime = m->runtime;
    const tq_layout *l = f->layout;
    if (pass.fresh)
        assemble(m, f, from, to);
    for (int64_t k = tq_max(pass.first, tq_col_top(l, from)); k < pass.end; k++) {
        int64_t first = tq_max(from, k);
        for (int64_t i = tq_col_top(l, first); i < k; i++)
            for (int64_t j = first; j < to && i >= tq_col_top(l, j); j++)
                if (j == k)
                    tq_task_syrk(runtime, -1, tq_tile_at(f, i, k), tq_tile_at(f, k, k));
                else
                    tq_task_gemm(runtime, true, -1, tq_tile_at(f, i, k), tq_tile_at(f, i, j),
                                 tq_tile_at(f, k, j));
        for (int64_t j = first; j < to && k >= tq_col_top(l, j); j++) {
            if (j == k)
                tq_task_potrf(runtime, tq_tile_at(f, k, k));
            else
                tq_task_trsm(runtime, true, tq_tile_at(f, k, k), tq_tile_at(f, k, j));
            tq_finish_r(runtime, f, k, j);
        }
    }
}

/* Y(to) -= R(i, j) Y(from), or with R(i, j)'; on the diagonal, a solve. */
static void substitute(tq_runtime *runtime, bool transpose, const tq_factor_tiles *f, int64_t i,
                       int64_t j, tq_batch y) {
    for (const tq_vectors *v = y.bundle; v < y.bundle + y.count; v++)
        if (i == j)
            tq_task_trsm(runtime, transpose, tq_tile_at(f, j, j), tq_vectors_at(v, j));
        else
            tq_task_gemm(runtime, transpose, -1, tq_tile_at(f, i, j),
                         tq_vectors_at(v, transpose ? i : j), tq_vectors_at(v, transpose ? j : i));
}

void tq_solve_r(tq_runtime *runtime, const tq_factor_tiles *f, tq_batch y) {
    for (int64_t j = tq_col_tiles(f->layout); j-- > 0;)
        for (int64_t i = j, top = tq_col_top(f->layout, j); i >= top; i--)
            substitute(runtime, false, f, i, j, y);
}

void tq_solve_rt(tq_runtime *runtime, const tq_factor_tiles *f, tq_batch y) {
    int64_t tiles = tq_col_tiles(f->layout);
    for (int64_t i = 0; i < tiles; i++)
        for (int64_t j = i; j < tiles && i >= tq_col_top(f->layout, j); j++)
            substitute(runtime, true, f, i, j, y);
}
