#include "solvers/harmonic/block_tiles.h"

#include "tasks/low_rank/band.h"

enum { TALLEST_BAND = 512, MOST_NUMBERS_IN_A_TILE = 1 << 20, EXACT_BLOCKS = 4 };
#define WORST_CONDITION_IN_SINGLE 4e3

/* Measured, in flops of GEMM: a flop of the factorisation, and the integrals and the compression of
 * one entry. */
#define FACTORING_SLOWNESS 1.35
#define ENTRY_COST 900.0
#define COMPRESSION_COST 400.0

int64_t tq_widest_block_panel(const tq_polar_model *m) {
    return tq_max(m->rings, tq_block_rows(m));
}

/* Heights are even, so that a fan's pairs of rows stay together. */
int64_t tq_band_height(const tq_polar_model *m, int64_t wish) {
    int64_t rows = tq_block_rows(m);
    int64_t most = tq_clamp(MOST_NUMBERS_IN_A_TILE / tq_widest_block_panel(m), 16, TALLEST_BAND);
    if (wish)
        return tq_round_up(tq_min(wish, rows), 2);
    return tq_round_up(tq_ceil_div(rows, tq_ceil_div(rows, most + 16)), 16);
}

/* The lowest blocks hold most of the data, so each stands for itself. The others take turns to be
 * odd and even, which see different faults. */
int64_t tq_residual_share(const tq_polar_model *m, int64_t q) {
    if (q < EXACT_BLOCKS)
        return 1;
    int octave = 63 - __builtin_clzll((uint64_t)q);
    int64_t from = (int64_t)1 << octave, to = tq_min(2 * from, tq_block_count(m));
    return q == tq_min(to - 1, from + (to - from) / 4 * 2 - (octave % 2 && to - from >= 4))
               ? to - from
               : 0;
}

/* A block's order of least magnitude is q itself. */
int64_t tq_panel_count(const tq_polar_model *m, int64_t q) {
    bool shown = q <= tq_top_order(m, m->shown_rings - 1), sampled = tq_residual_share(m, q) > 0;
    return shown || sampled ? tq_order_count(m, q) + sampled : 0;
}

tq_panel tq_panel_of(const tq_polar_model *m, int64_t q, int64_t panel) {
    if (panel == tq_order_count(m, q))
        return (tq_panel){true, 0, tq_block_rows(m), tq_block_rows(m)};
    int64_t order = tq_lowest_order(m, q) + panel * m->views, first = tq_first_ring(order);
    return (tq_panel){false, order, m->rings - first, tq_max(0, m->shown_rings - first)};
}

tq_operand tq_block_tile(const tq_harmonic *f, int64_t q, int64_t panel, int64_t band) {
    tq_tile *tile = &f->tile[f->first_tile[q] + panel * tq_band_count(f) + band];
    int64_t columns = tq_panel_of(&f->model, q, panel).kept;
    return (tq_operand){tile,
                        .matrix = tq_by_columns(NULL, f->type, tq_band_rows(f, band), columns)};
}

void tq_append_tile(tq_harmonic *f, tq_tile *tile, int64_t bytes) {
    *tile = (tq_tile){bytes, &f->store, .offset = f->end};
    f->end += bytes ? tq_record_size(bytes) : 0;
}

tq_status tq_harmonic_place_tiles(tq_call *call, tq_harmonic *f) {
    int64_t blocks = tq_block_count(&f->model);
    f->first_tile = tq_alloc(call, blocks + 1, sizeof *f->first_tile);
    if (!f->first_tile)
        return call->status;
    for (int64_t q = 0; q < blocks; q++)
        f->first_tile[q + 1] = f->first_tile[q] + tq_block_tile_count(f, q);
    f->tile = tq_alloc(call, f->first_tile[blocks], sizeof *f->tile);
    f->end = TQ_STORE_START;
    f->store.grows = tq_is_compressed(f);
    for (int64_t q = 0; f->tile && !tq_is_compressed(f) && q < blocks; q++)
        for (int64_t k = 0; k < tq_block_tile_count(f, q); k++) {
            tq_operand a = tq_nth_block_tile(f, q, k);
            tq_append_tile(f, a.tile, a.matrix.rows * a.matrix.cols * tq_type_size(f->type));
        }
    return call->status;
}

void tq_forget_uncommitted(tq_harmonic *f) {
    for (int64_t k = f->first_tile[tq_block_count(&f->model)]; k-- > f->first_tile[f->committed];) {
        f->end = f->tile[k].bytes ? f->tile[k].offset : f->end;
        f->tile[k] = (tq_tile){0};
    }
}

void tq_harmonic_free(tq_call *call, tq_harmonic *f) {
    tq_store_close(&f->store);
    tq_free(call, f->first_tile);
    tq_free(call, f->tile);
    *f = (tq_harmonic){0};
}

tq_type tq_working_type(const tq_harmonic *f, int64_t q) {
    return tq_block_condition(&f->model, q) > WORST_CONDITION_IN_SINGLE ? TQ_FLOAT64 : f->type;
}

tq_harmonic_cost tq_cost_of_blocks(const tq_harmonic *f, int64_t first, int64_t end) {
    const tq_polar_model *m = &f->model;
    double rows = (double)tq_block_rows(m);
    tq_harmonic_cost cost = {0};
    for (int64_t q = first; q < end; q++) {
        double columns = 0, kept = 0;
        for (int64_t k = 0; k < tq_panel_count(m, q); k++) {
            tq_panel panel = tq_panel_of(m, q, k);
            columns += panel.is_residual ? 0 : (double)panel.columns;
            kept += (double)panel.kept;
        }
        double flops = kept > 0 ? rows * rows * (columns + rows / 3 + 2 * kept) : 0;
        double slowness = FACTORING_SLOWNESS * (tq_working_type(f, q) == TQ_FLOAT64 ? 2 : 1);
        cost.factor_flops += flops;
        cost.factor_work += flops * slowness + ENTRY_COST * columns * (double)m->bins;
        cost.factor_work += tq_is_compressed(f) ? COMPRESSION_COST * rows * kept : 0;
        cost.entries += rows * kept;
    }
    return cost;
}

/* A fit to measured factors. The pieces' ranks rise with the digits that are asked for, and their
 * best side rises with the root of the width. */
static double bytes_in_an_entry(const tq_harmonic *f) {
    double digits = -log10(f->tolerance);
    return fmin(4, 6.5 * digits / sqrt((double)f->model.bins));
}

int64_t tq_harmonic_bytes(const tq_harmonic *f) {
    int64_t blocks = tq_block_count(&f->model);
    if (f->tile && (!tq_is_compressed(f) || f->committed == blocks))
        return f->end;
    double each = tq_is_compressed(f) ? bytes_in_an_entry(f) : (double)tq_type_size(f->type);
    int64_t tiles = 0;
    for (int64_t q = 0; q < blocks; q++)
        tiles += tq_block_tile_count(f, q);
    return (int64_t)(each * tq_cost_of_blocks(f, 0, blocks).entries) +
           (tiles + 1) * TQ_PAGE * 2 / 3;
}

/* Each number meets the real and the imaginary part. */
double tq_harmonic_solve_flops(const tq_harmonic *f) {
    double entries = tq_cost_of_blocks(f, 0, tq_block_count(&f->model)).entries;
    return 4 * (tq_is_compressed(f)
                    ? fmin(entries, (double)tq_harmonic_bytes(f) / TQ_BYTES_IN_A_NUMBER)
                    : entries);
}
