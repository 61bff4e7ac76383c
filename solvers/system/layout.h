/* How a staircase matrix is cut into tiles, and which tiles of its factor are not zero.
 *
 * Rows are sorted by their first entry, so tile column j ends at height[j]; Householder QR leaves
 * what is below at zero. Entries of columns j and later start in tile row low[j], which keeps a
 * banded matrix banded. Tiles are square down to the diagonal's end, and `tall` rows high below. */
#ifndef TQ_SOLVERS_SYSTEM_LAYOUT_H
#define TQ_SOLVERS_SYSTEM_LAYOUT_H

#include "base/matrix.h"

enum { TQ_LARGEST_TILE = 4096, TQ_TALLEST_TILE = 16384 };

typedef struct tq_layout {
    int64_t rows, cols;
    int64_t tile, tall, inner; /* `inner` is the height of T */
    bool gram;                 /* only R is kept */
    int64_t *height, *low;     /* for each tile column; neither ever falls */
} tq_layout;

/* The columns from `first` to `last` hold all entries of a row. */
typedef struct tq_span {
    int32_t id, first, last;
} tq_span;

/* `span` is sorted by first. NULL means `dense_rows` full rows, then the identity if any remain. */
tq_status tq_layout_create(tq_call *call, tq_layout *layout, int64_t rows, int64_t cols,
                           int64_t tile, const tq_span *span, int64_t dense_rows);
void tq_layout_free(tq_call *call, tq_layout *layout);

/* Whether a layout from a file is one that the functions below can walk. */
bool tq_layout_is_valid(const tq_layout *layout);

static inline int64_t tq_col_tiles(const tq_layout *l) {
    return tq_ceil_div(l->cols, l->tile);
}

static inline int64_t tq_col_width(const tq_layout *l, int64_t j) {
    return tq_min(l->tile, l->cols - j * l->tile);
}

static inline int64_t tq_row_start(const tq_layout *l, int64_t i) {
    return tq_min(l->rows, i * l->tile + tq_max(0, i - tq_col_tiles(l)) * (l->tall - l->tile));
}

static inline int64_t tq_row_height(const tq_layout *l, int64_t i) {
    return tq_row_start(l, i + 1) - tq_row_start(l, i);
}

/* The number of tile rows that hold the first `rows` rows. */
int64_t tq_tiles_down(const tq_layout *layout, int64_t rows);

static inline int64_t tq_row_tiles(const tq_layout *l) {
    return tq_tiles_down(l, l->rows);
}

/* Tile row i of the matrix has entries in tile columns [begin, end). */
int64_t tq_row_begin(const tq_layout *layout, int64_t i);
int64_t tq_row_end(const tq_layout *layout, int64_t i);

/* Tile column j of the factor has tile rows [top, bottom). */
int64_t tq_col_top(const tq_layout *layout, int64_t j);
int64_t tq_col_bottom(const tq_layout *layout, int64_t j);

/* The rows of the factor's tile (i, j), and its numbers, T included. */
int64_t tq_tile_rows(const tq_layout *layout, int64_t i, int64_t j);
int64_t tq_tile_numbers(const tq_layout *layout, int64_t i, int64_t j);

/* The numbers in a largest tile. */
static inline int64_t tq_largest_tile(const tq_layout *l) {
    return (tq_max(l->tile, tq_min(l->tall, l->rows)) + l->inner) * l->tile;
}

typedef struct tq_cost {
    double factor_flops, panel_flops; /* the second are the part in geqrt, tpqrt and potrf */
    double solve_flops;               /* for one right-hand side */
    double numbers;
    int64_t tiles;
    int64_t live_tiles; /* the most of one column that factoring needs at once */
} tq_cost;

tq_cost tq_layout_cost(const tq_layout *layout);

/* The most tiles of column j that factoring needs at once. */
int64_t tq_live_tiles(const tq_layout *layout, int64_t j);

#endif
