#include "solvers/system/layout.h"

/* Narrow matrices get high tiles, so that a task still has a full tile's worth of work. */
static void choose_shape(tq_layout *l, int64_t tile) {
    l->tile = tq_min(tile, l->cols);
    l->tall = tq_clamp(tile * tile / l->tile, l->tile, TQ_TALLEST_TILE);
    /* T costs inner / (4 tile) more flops, and narrower blocks slow GEMM down. */
    l->inner = tq_min(l->tile, l->tile < 320 ? 48 : l->tile < 1280 ? 96 : 192);
}

static void fill_from_spans(tq_layout *l, const tq_span *span) {
    int64_t row = 0, reached = 0, tiles = tq_col_tiles(l);
    for (int64_t j = 0; j < tiles; j++) {
        for (; row < l->rows && span[row].first < j * l->tile + tq_col_width(l, j); row++)
            for (; reached <= span[row].last / l->tile; reached++)
                l->low[reached] = tq_tiles_down(l, row + 1) - 1;
        l->height[j] = row;
    }
    for (; reached < tiles; reached++)
        l->low[reached] = tq_row_tiles(l);
}

tq_status tq_layout_create(tq_call *call, tq_layout *l, int64_t rows, int64_t cols, int64_t tile,
                           const tq_span *span, int64_t dense_rows) {
    *l = (tq_layout){.rows = rows, .cols = cols};
    choose_shape(l, tile);
    l->height = tq_alloc(call, tq_col_tiles(l), sizeof *l->height);
    l->low = tq_alloc(call, tq_col_tiles(l), sizeof *l->low);
    if (call->status)
        return call->status;
    if (span)
        fill_from_spans(l, span);
    for (int64_t j = 0; !span && j < tq_col_tiles(l); j++)
        l->height[j] = tq_min(rows, dense_rows + (j + 1) * l->tile);
    return TQ_OK;
}

void tq_layout_free(tq_call *call, tq_layout *layout) {
    tq_free(call, layout->height);
    tq_free(call, layout->low);
    layout->height = layout->low = NULL;
}

bool tq_layout_is_valid(const tq_layout *l) {
    for (int64_t j = 0; j < tq_col_tiles(l); j++)
        if (l->height[j] < tq_max(j ? l->height[j - 1] : 0, j * l->tile + tq_col_width(l, j)) ||
            l->height[j] > l->rows || l->low[j] < (j ? l->low[j - 1] : 0) ||
            l->low[j] > tq_row_tiles(l))
            return false;
    return true;
}

int64_t tq_tiles_down(const tq_layout *l, int64_t rows) {
    int64_t square = tq_min(rows, tq_col_tiles(l) * l->tile);
    return tq_ceil_div(square, l->tile) + tq_ceil_div(rows - square, l->tall);
}

/* The first index of a rising list whose value exceeds `bound`. */
static int64_t first_above(const int64_t *list, int64_t count, int64_t bound) {
    int64_t low = 0, high = count;
    while (low < high) {
        int64_t middle = (low + high) / 2;
        if (list[middle] > bound)
            high = middle;
        else
            low = middle + 1;
    }
    return low;
}

int64_t tq_row_begin(const tq_layout *l, int64_t i) {
    return first_above(l->height, tq_col_tiles(l), tq_row_start(l, i));
}

int64_t tq_row_end(const tq_layout *l, int64_t i) {
    return tq_max(tq_row_begin(l, i), first_above(l->low, tq_col_tiles(l), i));
}

/* Fill-in starts with the first reflector that reaches the column's first entry. */
int64_t tq_col_top(const tq_layout *l, int64_t j) {
    return tq_min(j, tq_row_begin(l, l->low[j]));
}

int64_t tq_col_bottom(const tq_layout *l, int64_t j) {
    return l->gram ? j + 1 : tq_tiles_down(l, l->height[j]);
}

int64_t tq_tile_rows(const tq_layout *l, int64_t i, int64_t j) {
    if (l->gram)
        return tq_col_width(l, i);
    return tq_min(tq_row_height(l, i), l->height[j] - tq_row_start(l, i));
}

int64_t tq_tile_numbers(const tq_layout *l, int64_t i, int64_t j) {
    return (tq_tile_rows(l, i, j) + (i >= j && !l->gram ? l->inner : 0)) * tq_col_width(l, j);
}

/* QR goes row by row, and row i needs the tiles from its first reflector down to the diagonal. */
int64_t tq_live_tiles(const tq_layout *l, int64_t j) {
    int64_t top = tq_col_top(l, j), most = l->gram ? j + 1 - top : 1;
    for (int64_t k = top; !l->gram && k <= j; k++)
        most = tq_max(most, tq_min(j + 2, tq_col_bottom(l, k)) - k);
    return most;
}

/* The flops of applying tile column k's part of the factor to a column that starts in tile row
 * `top`. */
static double update_flops(const tq_layout *l, int64_t k, int64_t top) {
    double width = (double)tq_col_width(l, k);
    if (l->gram)
        return width * (width + 2 * (double)((k - top) * l->tile));
    return width * (4 * (double)(l->height[k] - k * l->tile) - 2 * width);
}

tq_cost tq_layout_cost(const tq_layout *l) {
    tq_cost cost = {0};
    for (int64_t j = 0; j < tq_col_tiles(l); j++) {
        int64_t top = tq_col_top(l, j), bottom = tq_col_bottom(l, j);
        double width = (double)tq_col_width(l, j), above = (double)((j - top) * l->tile);
        double below = l->gram ? width : (double)(l->height[j] - j * l->tile);
        double panel = width * width * (l->gram ? width / 3 : 2 * below - 2 * width / 3);
        cost.panel_flops += panel;
        cost.factor_flops += panel + (l->gram ? above * width * width : 0);
        for (int64_t k = top; k < j; k++)
            cost.factor_flops += update_flops(l, k, top) * width;
        double triangular = width * (width + 2 * above);
        cost.solve_flops += triangular + (l->gram ? triangular : update_flops(l, j, top));
        cost.numbers += width * (above + below + (l->gram ? 0 : (double)((bottom - j) * l->inner)));
        cost.tiles += bottom - top;
        cost.live_tiles = tq_max(cost.live_tiles, tq_live_tiles(l, j));
    }
    return cost;
}
