/* The body of the packed kernels. The file that includes it defines `real`, VECTOR_BYTES, the
 * register block (VECTORS down and COLUMNS across), and how many of those PANELS make a block. */
#include "tasks/cpu/packed.h"

#include <string.h>

typedef real vector __attribute__((vector_size(VECTOR_BYTES)));
typedef vector unaligned __attribute__((aligned(sizeof(real)), may_alias));

enum {
    LANES = VECTOR_BYTES / sizeof(real),
    PANEL = VECTORS * LANES, /* rows of the register block */
    BLOCK = PANELS * PANEL,  /* reflectors at once: V and V' then fit the second-level cache */
    LINE = TQ_LINE / sizeof(real),
    LINES = PANEL / LINE,
    TALLEST = TQ_PACKED_MOST_ROWS + PANEL
};

static real *at(tq_matrix a, int64_t row, int64_t col) {
    return (real *)a.data + tq_index(a, row, col);
}

/* Packs alpha A into panels of PANEL rows, column after column, with zeros below the last row. */
static void pack(real alpha, tq_matrix a, real *restrict packed) {
    for (int64_t i = 0; i < a.rows; i += PANEL, packed += PANEL * a.cols) {
        const real *restrict from = at(a, i, 0);
        int64_t rows = tq_min(PANEL, a.rows - i);
        if (rows < PANEL)
            memset(packed, 0, (size_t)(PANEL * a.cols) * sizeof(real));
        if (rows == PANEL && a.row_step == 1)
            for (int64_t k = 0; k < a.cols; k++)
                for (int v = 0; v < VECTORS; v++)
                    ((unaligned *)packed)[k * VECTORS + v] =
                        alpha * ((const unaligned *)(from + k * a.col_step))[v];
        else if (rows == PANEL)
            for (int64_t k = 0; k < a.cols; k++)
#pragma GCC unroll 16
                for (int64_t r = 0; r < PANEL; r++)
                    packed[k * PANEL + r] = alpha * from[r * a.row_step + k * a.col_step];
        else
            for (int64_t k = 0; k < a.cols; k++)
                for (int64_t r = 0; r < rows; r++)
                    packed[k * PANEL + r] = alpha * from[r * a.row_step + k * a.col_step];
    }
}

/* C = panel B, or C += that, in registers, for one panel and a few columns. */
TQ_SPECIALISED void multiply_panel(bool add, int columns, int64_t depth, const real *panel,
                                   const real *b, int64_t b_step, real *c, int64_t c_step) {
    vector sum[COLUMNS][VECTORS];
#pragma GCC unroll 8
    for (int j = 0; j < columns; j++)
#pragma GCC unroll 8
        for (int v = 0; v < VECTORS; v++)
            sum[j][v] = add ? ((unaligned *)(c + j * c_step))[v] : (unaligned){0};
#pragma GCC unroll 8
    for (int64_t k = 0; k < depth; k++) {
        vector a[VECTORS];
#pragma GCC unroll 8
        for (int v = 0; v < VECTORS; v++)
            a[v] = ((const unaligned *)panel)[k * VECTORS + v];
#pragma GCC unroll 8
        for (int j = 0; j < columns; j++)
#pragma GCC unroll 8
            for (int v = 0; v < VECTORS; v++)
                sum[j][v] += a[v] * b[j * b_step + k];
    }
#pragma GCC unroll 8
    for (int j = 0; j < columns; j++)
#pragma GCC unroll 8
        for (int v = 0; v < VECTORS; v++)
            ((unaligned *)(c + j * c_step))[v] = sum[j][v];
}

/* On its own, the loop above gets the registers that it needs. */
__attribute__((noinline)) static void multiply_block(bool add, int64_t columns, int64_t depth,
                                                     const real *panel, const real *b,
                                                     int64_t b_step, real *c, int64_t c_step) {
    if (columns == COLUMNS) {
        multiply_panel(add, COLUMNS, depth, panel, b, b_step, c, c_step);
        return;
    }
    int64_t j = 0;
    for (; j + 2 <= columns; j += 2)
        multiply_panel(add, 2, depth, panel, b + j * b_step, b_step, c + j * c_step, c_step);
    if (j < columns)
        multiply_panel(add, 1, depth, panel, b + j * b_step, b_step, c + j * c_step, c_step);
}

/* C += packed B, for at most COLUMNS columns. C's next columns are fetched meanwhile. */
static void update(int64_t columns, int64_t rows, int64_t depth, const real *packed, const real *b,
                   real *c, int64_t c_step) {
    int64_t i = 0;
    for (; i + PANEL <= rows; i += PANEL) {
        for (int64_t k = 0; k < (int64_t)COLUMNS * LINES; k++)
            __builtin_prefetch(c + (COLUMNS + k / LINES) * c_step + i + k % LINES * LINE, 1, 2);
        multiply_block(true, columns, depth, packed + i * depth, b, BLOCK, c + i, c_step);
    }
    if (i == rows)
        return;
    real edge[COLUMNS * PANEL];
    multiply_block(false, columns, depth, packed + i * depth, b, BLOCK, edge, PANEL);
    for (int64_t j = 0; j < columns; j++)
        for (int64_t r = 0; i + r < rows; r++)
            c[j * c_step + i + r] += edge[j * PANEL + r];
}

/* Up to BLOCK reflectors, packed: V', T' and -V. V has an explicit head, or none. */
typedef struct block {
    _Alignas(TQ_LINE) real across[BLOCK * TALLEST], down[TALLEST * BLOCK], t[BLOCK * BLOCK];
    int64_t width, rows;
} block;

static real *packed_at(real *packed, int64_t depth, int64_t row, int64_t col) {
    return packed + row / PANEL * PANEL * depth + col * PANEL + row % PANEL;
}

static void pack_block(tq_matrix v, bool has_head, tq_matrix t, block *p) {
    p->width = v.cols;
    p->rows = v.rows;
    pack(1, tq_transposed(v), p->across);
    pack(-1, v, p->down);
    pack(1, tq_transposed(t), p->t);
    for (int64_t j = 0; j < v.cols; j++)
        for (int64_t i = 0; i <= j; i++) {
            if (i < j)
                *packed_at(p->t, v.cols, i, j) = 0;
            if (has_head) {
                *packed_at(p->across, v.rows, j, i) = (real)(i == j);
                *packed_at(p->down, v.cols, i, j) = -(real)(i == j);
            }
        }
}

/* W = top + V'C;  Z = T'W;  top -= Z;  C -= V Z. With a head in V there is no separate top. */
static void reflect_columns(const block *p, int64_t columns, real *top, int64_t top_step, real *c,
                            int64_t c_step) {
    _Alignas(TQ_LINE) real w[COLUMNS * BLOCK], z[COLUMNS * BLOCK];
    for (int64_t j = 0; top && j < columns;
         j++) /* asked for now, and used after the long product */
        for (int64_t i = 0; i < p->width; i += LINE)
            __builtin_prefetch(top + j * top_step + i, 1, 2);
    for (int64_t i = 0; i < p->width; i += PANEL)
        multiply_block(false, columns, p->rows, p->across + i * p->rows, c, c_step, w + i, BLOCK);
    for (int64_t j = 0; top && j < columns; j++)
        for (int64_t i = 0; i < p->width; i++)
            w[j * BLOCK + i] += top[j * top_step + i];
    for (int64_t i = 0; i < p->width; i += PANEL) /* T' is lower triangular */
        multiply_block(false, columns, tq_min(i + PANEL, p->width), p->t + i * p->width, w, BLOCK,
                       z + i, BLOCK);
    for (int64_t j = 0; top && j < columns; j++)
        for (int64_t i = 0; i < p->width; i++)
            top[j * top_step + i] -= z[j * BLOCK + i];
    update(columns, p->rows, p->width, p->down, z, c, c_step);
}

/* The diagonal blocks of T are the T of their own reflectors, so any block width will do. */
static void reflect_packed(tq_reflectors h, tq_matrix top, tq_matrix rest) {
    block p;
    bool has_head = h.head.data != NULL;
    for (int64_t k = 0; k < h.t.cols; k += BLOCK) {
        int64_t width = tq_min(BLOCK, h.t.cols - k), rows = top.rows + rest.rows - k;
        tq_matrix v = has_head ? tq_part(h.head, k, k, rows, width) : tq_cols(h.tail, k, width);
        tq_matrix c = has_head ? tq_rows(top, k, rows) : rest;
        v.rows = tq_max(tq_rows_before_zeros(v), has_head ? width : 0);
        pack_block(v, has_head, tq_part(h.t, k, k, width, width), &p);
        for (int64_t j = 0; j < c.cols; j += COLUMNS)
            reflect_columns(&p, tq_min(COLUMNS, c.cols - j), has_head ? NULL : at(top, k, j),
                            top.col_step, at(c, 0, j), c.col_step);
    }
}

/* ---- A product that streams its second operand --------------------------------------------- */

enum { STREAMING_BYTES = 256 << 10 }; /* of packed A: half of a second-level cache */

/* A few columns of B meet every panel of A. B's next columns are fetched meanwhile. */
static void stream_columns(int64_t columns, const real *packed, tq_matrix b, tq_matrix c) {
    int64_t panels = tq_ceil_div(c.rows, PANEL), lines = tq_ceil_div(b.rows, LINE), fetched = 0;
    for (int64_t panel = 0; panel < panels; panel++) {
        int64_t i = panel * PANEL, rows = tq_min(PANEL, c.rows - i);
        real edge[COLUMNS * PANEL];
        for (; fetched < lines * (panel + 1) / panels; fetched++)
            for (int64_t j = COLUMNS; j < tq_min(2 * (int64_t)COLUMNS, b.cols); j++)
                __builtin_prefetch(at(b, fetched * LINE, j), 0, 2);
        if (rows == PANEL) {
            multiply_block(true, columns, b.rows, packed + i * b.rows, b.data, b.col_step,
                           at(c, i, 0), c.col_step);
            continue;
        }
        multiply_block(false, columns, b.rows, packed + i * b.rows, b.data, b.col_step, edge,
                       PANEL);
        for (int64_t j = 0; j < columns; j++)
            for (int64_t r = 0; r < rows; r++)
                *at(c, i + r, j) += edge[j * PANEL + r];
    }
}

static void stream_product(double alpha, tq_matrix a, tq_matrix b, tq_matrix c) {
    _Alignas(TQ_LINE) real packed[STREAMING_BYTES / sizeof(real)];
    int64_t most = TQ_COUNT(packed) / tq_round_up(a.rows, PANEL);
    int64_t depth = tq_ceil_div(a.cols, tq_ceil_div(a.cols, most));
    for (int64_t k = 0; k < a.cols; k += depth) {
        tq_matrix band = tq_rows(b, k, tq_min(depth, a.cols - k));
        pack((real)alpha, tq_cols(a, k, band.rows), packed);
        for (int64_t j = 0; j < c.cols; j += COLUMNS)
            stream_columns(tq_min(COLUMNS, c.cols - j), packed, tq_cols(band, j, c.cols - j),
                           tq_cols(c, j, c.cols - j));
    }
}
