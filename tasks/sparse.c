#include "tasks/sparse.h"

#include "tasks/strip.h"

#include <string.h>

/* Vectors are packed side by side, so that each weight feeds whole registers. */
enum { LANES = 16, FEW_LANES = 4, BAND = 32 };

enum { SORTED = 1 << 16 }; /* entries that the Gram kernel sorts at once */

int64_t tq_sparse_workspace(int64_t tile) {
    return tq_max((tile + BAND) * LANES * 8, (tile + SORTED) * 12) + TQ_LINE;
}

static tq_sparse_tile tile_of(const tq_task *task, int which) {
    return tq_strip_tile(task->operand[0].matrix.data, task->index[which]);
}

static void run_expand(const tq_task *task, const tq_worker *worker) {
    (void)worker;
    tq_sparse_tile s = tile_of(task, 0);
    tq_matrix a = task->operand[1].matrix;
    tq_matrix_zero(a);
    for (int64_t r = 0; r < tq_min(s.rows, a.rows); r++)
        for (int32_t k = s.begin[r]; k < s.end[r]; k++)
            tq_set(a, r, s.column[k], tq_get(a, r, s.column[k]) + s.value[k]);
}

void tq_task_expand(tq_runtime *runtime, tq_operand strip, int64_t j, tq_operand a) {
    tq_submit(runtime, &(tq_task){.name = "expand",
                                  .kernel = run_expand,
                                  .operand = {tq_as(TQ_READ, strip), tq_as(TQ_WRITE, a)},
                                  .index = {j}});
}

/* band = S(first..) packed, or packed += S(first..)' band. */
TQ_SPECIALISED void multiply_lanes(int lanes, bool transpose, tq_sparse_tile s, int64_t first,
                                   int64_t rows, double *restrict packed, double *restrict band) {
    for (int64_t r = 0; r < rows; r++) {
        double row[LANES];
        for (int l = 0; l < lanes; l++)
            row[l] = transpose ? band[r * lanes + l] : 0;
        for (int32_t k = s.begin[first + r], end = s.end[first + r]; k < end; k++) {
            double *column = packed + (int64_t)s.column[k] * lanes, weight = s.value[k];
#pragma omp simd
            for (int l = 0; l < lanes; l++)
                if (transpose)
                    column[l] += weight * row[l];
                else
                    row[l] += weight * column[l];
        }
        for (int l = 0; !transpose && l < lanes; l++)
            band[r * lanes + l] = row[l];
    }
}

TQ_SPECIALISED void multiply_as(bool transpose, tq_sparse_tile s, int64_t first, tq_matrix packed,
                                tq_matrix band) {
    if (band.row_step == LANES)
        multiply_lanes(LANES, transpose, s, first, band.rows, packed.data, band.data);
    else if (band.row_step == FEW_LANES)
        multiply_lanes(FEW_LANES, transpose, s, first, band.rows, packed.data, band.data);
    else
        multiply_lanes(1, transpose, s, first, band.rows, packed.data, band.data);
}

TQ_VECTORISED static void multiply_band(bool transpose, tq_sparse_tile s, int64_t first,
                                        tq_matrix packed, tq_matrix band) {
    if (transpose)
        multiply_as(true, s, first, packed, band);
    else
        multiply_as(false, s, first, packed, band);
}

static void multiply(bool transpose, double alpha, tq_sparse_tile s, tq_matrix x, tq_matrix y,
                     double *work) {
    int64_t count = x.cols, lanes = count > FEW_LANES ? LANES : count > 1 ? FEW_LANES : 1;
    int64_t columns = transpose ? y.rows : x.rows;
    tq_matrix packed =
        tq_cols(tq_by_rows(work + BAND * lanes, TQ_FLOAT64, columns, lanes), 0, count);
    if (transpose || count < lanes)
        memset(work, 0, (size_t)((BAND + columns) * lanes) * sizeof *work);
    if (!transpose)
        tq_matrix_copy(x, packed);
    for (int64_t first = 0; first < s.rows; first += BAND) {
        int64_t rows = tq_min(BAND, s.rows - first);
        tq_matrix band = tq_cols(tq_by_rows(work, TQ_FLOAT64, rows, lanes), 0, count);
        if (transpose)
            tq_matrix_copy(tq_rows(x, first, rows), band);
        multiply_band(transpose, s, first, packed, band);
        if (!transpose)
            tq_matrix_add(alpha, band, tq_rows(y, first, rows));
    }
    if (transpose)
        tq_matrix_add(alpha, packed, y);
}

static void run_spmm(const tq_task *task, const tq_worker *worker) {
    tq_matrix x = task->operand[1].matrix, y = task->operand[2].matrix;

    for (int64_t c = 0; c < x.cols; c += LANES) {
        int64_t count = tq_min(LANES, x.cols - c);
        multiply(task->index[1], task->scalar, tile_of(task, 0), tq_cols(x, c, count),
                 tq_cols(y, c, count), tq_align(worker->workspace, TQ_LINE));
    }
}

void tq_task_spmm(tq_runtime *runtime, bool transpose, double alpha, tq_operand strip, int64_t j,
                  double entries, tq_operand x, tq_operand y) {
    tq_submit(runtime,
              &(tq_task){.name = "spmm",
                         .kernel = run_spmm,
                         .operand = {tq_as(TQ_READ, strip), tq_as(TQ_READ, x), tq_as(TQ_UPDATE, y)},
                         .flops = 2 * entries * (double)x.matrix.cols,
                         .index = {j, transpose},
                         .scalar = alpha});
}

/* A band of a sparse tile's rows, sorted by column. */
typedef struct by_columns {
    int32_t count;
    int32_t *end; /* of each column's entries */
    double value[SORTED];
    int32_t row[SORTED];
} by_columns;

/* Takes entries from (*row, *at) on until the band is full, and moves those past them. */
static void sort_band(tq_sparse_tile s, int64_t cols, int32_t *row, int32_t *at, by_columns *band) {
    memset(band->end, 0, (size_t)(cols + 1) * sizeof *band->end);
    for (int pass = 0; pass < 2; pass++) {
        int32_t r = *row, k = *at;
        for (band->count = 0; r < s.rows && band->count < SORTED;) {
            for (k = (int32_t)tq_max(k, s.begin[r]); k < s.end[r] && band->count < SORTED;
                 k++, band->count++) {
                int32_t place = band->end[s.column[k] + !pass]++;
                if (pass) {
                    band->value[place] = s.value[k];
                    band->row[place] = r;
                }
            }
            r += k == s.end[r];
        }
        for (int64_t c = 0; !pass && c < cols; c++)
            band->end[c + 1] += band->end[c];
        *row = pass ? r : *row;
        *at = pass ? k : *at;
    }
}

/* One column of G at a time, so that the scattered sums stay in the first-level cache. */
TQ_VECTORISED static void add_products(tq_sparse_tile left, const by_columns *right, tq_matrix g,
                                       double *restrict sum) {
    for (int32_t c = 0, q = 0; c < g.cols; c++) {
        if (q == right->end[c])
            continue;
        memset(sum, 0, (size_t)g.rows * sizeof *sum);
        for (; q < right->end[c]; q++) {
            double weight = right->value[q];
            int32_t next = left.begin[right->row[tq_min(q + 2, right->count - 1)]];
            for (int64_t line = 0; line < 4; line++)
                __builtin_prefetch(left.value + next + 8 * line);
            __builtin_prefetch(left.column + next);
#pragma GCC unroll 4
            for (int64_t p = left.begin[right->row[q]], end = left.end[right->row[q]]; p < end; p++)
                sum[left.column[p]] += weight * left.value[p];
        }
        tq_matrix_add(1, tq_by_columns(sum, TQ_FLOAT64, g.rows, 1), tq_cols(g, c, 1));
    }
}

static void run_spgram(const tq_task *task, const tq_worker *worker) {
    tq_sparse_tile left = tile_of(task, 0), right = tile_of(task, 1);
    tq_matrix g = task->operand[1].matrix;
    by_columns *band = worker->workspace;
    double *sum = (double *)(band + 1);
    band->end = (int32_t *)(sum + g.rows);
    for (int32_t row = 0, at = 0; row < right.rows;) {
        sort_band(right, g.cols, &row, &at, band);
        add_products(left, band, g, sum);
    }
}

void tq_task_spgram(tq_runtime *runtime, tq_operand strip, int64_t k, int64_t j, double entries,
                    tq_operand g) {
    tq_submit(runtime, &(tq_task){.name = "spgram",
                                  .kernel = run_spgram,
                                  .operand = {tq_as(TQ_READ, strip), tq_as(TQ_UPDATE, g)},
                                  .flops = 2 * entries * entries / (double)strip.matrix.rows,
                                  .index = {k, j}});
}
