#include "base/matrix.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

void tq_matrix_zero(tq_matrix a) {
    if (a.row_step != 1 || (a.col_step == 1 && a.cols > a.rows))
        a = tq_transposed(a);
    int64_t run = a.col_step == a.rows ? a.cols : 1; /* columns that are one piece of memory */
    for (int64_t j = 0; j < a.cols; j += run)
        memset(tq_cols(a, j, 1).data, 0, (size_t)(run * a.rows * tq_type_size(a.type)));
}

TQ_SPECIALISED void combine_run(bool add, double alpha, const void *restrict a, tq_type from,
                                int64_t a_step, void *restrict b, tq_type to, int64_t b_step,
                                int64_t count) {
    for (int64_t i = 0; i < count; i++) {
        double value = tq_load(a, from, i * a_step);
        tq_store_value(b, to, i * b_step, add ? tq_load(b, to, i * b_step) + alpha * value : value);
    }
}

TQ_SPECIALISED void combine_as(bool add, double alpha, tq_matrix a, tq_type from, tq_matrix b,
                               tq_type to) {
    /* A transposition goes in bands, so that the lines it reads stay in the cache. */
    bool unit = a.row_step == 1 && b.row_step == 1;
    int64_t band = unit ? a.rows : 16;
    for (int64_t i = 0; i < a.rows; i += band)
        for (int64_t j = 0; j < a.cols; j++) {
            int64_t count = tq_min(band, a.rows - i);
            const char *source = (char *)a.data + tq_index(a, i, j) * tq_type_size(from);
            char *target = (char *)b.data + tq_index(b, i, j) * tq_type_size(to);
            if (unit)
                combine_run(add, alpha, source, from, 1, target, to, 1, count);
            else
                combine_run(add, alpha, source, from, a.row_step, target, to, b.row_step, count);
        }
}

TQ_SPECIALISED void combine(bool add, double alpha, tq_matrix a, tq_matrix b) {
    if (b.col_step == 1 && b.cols > 1) {
        a = tq_transposed(a);
        b = tq_transposed(b);
    }
    if (a.type == TQ_FLOAT32 && b.type == TQ_FLOAT32)
        combine_as(add, alpha, a, TQ_FLOAT32, b, TQ_FLOAT32);
    else if (a.type == TQ_FLOAT32)
        combine_as(add, alpha, a, TQ_FLOAT32, b, TQ_FLOAT64);
    else if (b.type == TQ_FLOAT32)
        combine_as(add, alpha, a, TQ_FLOAT64, b, TQ_FLOAT32);
    else
        combine_as(add, alpha, a, TQ_FLOAT64, b, TQ_FLOAT64);
}

TQ_VECTORISED static void copy(tq_matrix a, tq_matrix b) {
    combine(false, 1, a, b);
}

TQ_VECTORISED static void add(double alpha, tq_matrix a, tq_matrix b) {
    combine(true, alpha, a, b);
}

void tq_matrix_copy(tq_matrix a, tq_matrix b) {
    copy(a, b);
}

void tq_matrix_add(double alpha, tq_matrix a, tq_matrix b) {
    add(alpha, a, b);
}

static double sum_of_squares(tq_matrix a, int64_t col, double scale) {
    enum { SUMS = 4 }; /* independent sums hide the latency of addition */
    double sums[SUMS] = {0};
    int64_t i = 0;
    for (; i + SUMS <= a.rows; i += SUMS)
        for (int k = 0; k < SUMS; k++) {
            double value = scale * tq_get(a, i + k, col);
            sums[k] += value * value;
        }
    for (; i < a.rows; i++) {
        double value = scale * tq_get(a, i, col);
        sums[0] += value * value;
    }
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

double tq_matrix_norm(tq_matrix a, int64_t col) {
    double sum = sum_of_squares(a, col, 1);
    if (sum > 0x1p-900 && sum < 0x1p900)
        return sqrt(sum);
    double scale = sum < 1 ? 0x1p600 : 0x1p-600;
    return sqrt(sum_of_squares(a, col, scale)) / scale;
}

int64_t tq_rows_before_zeros(tq_matrix a) {
    int64_t rows = 0;
    for (int64_t j = a.cols; j-- > 0 && rows < a.rows;) {
        int64_t end = a.rows;
        while (end > rows && tq_get(a, end - 1, j) == 0)
            end--;
        rows = end;
    }
    return rows;
}

TQ_VECTORISED static bool all_finite(const double *values, int64_t count) {
    int64_t bad = 0;
    for (int64_t i = 0; i < count; i++)
        bad |= !(fabs(values[i]) <= DBL_MAX);
    return !bad;
}

int64_t tq_first_not_finite(const double *values, int64_t count) {
    if (all_finite(values, count))
        return -1;
    int64_t first = 0;
    while (isfinite(values[first]))
        first++;
    return first;
}

TQ_VECTORISED static double dot(const double *a, const double *b, int64_t n) {
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (int64_t j = 0; j < n; j++)
        sum += a[j] * b[j];
    return sum;
}

double tq_dot(const double *a, const double *b, int64_t count) {
    return dot(a, b, count);
}

static int by_value(const void *left, const void *right) {
    double a = *(const double *)left, b = *(const double *)right;
    return (a > b) - (a < b);
}

void tq_sort(double *values, int64_t count) {
    qsort(values, (size_t)count, sizeof *values, by_value);
}

int64_t tq_bridge_gaps(double *row, int64_t detectors) {
    int64_t bridged = 0;
    if (tq_first_not_finite(row, detectors) < 0)
        return 0;
    for (int64_t from = 0, to; from < detectors; from = to + 1) {
        for (to = from; to < detectors && isnan(row[to]);)
            to++;
        double left = from > 0 ? row[from - 1] : to < detectors ? row[to] : 0;
        double right = to < detectors ? row[to] : left;
        for (int64_t k = from; k < to; k++)
            row[k] = left + (right - left) * (double)(k - from + 1) / (double)(to - from + 1);
        bridged += to - from;
    }
    return bridged;
}

TQ_VECTORISED static bool singles_are_finite(const float *values, int64_t count) {
    int beyond = 0;
    for (int64_t k = 0; k < count; k++)
        beyond |= !(fabsf(values[k]) <= FLT_MAX);
    return !beyond;
}

bool tq_singles_are_finite(const float *values, int64_t count) {
    return singles_are_finite(values, count);
}

TQ_VECTORISED static double dot_singles(const float *a, const float *b, int64_t count) {
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (int64_t k = 0; k < count; k++)
        sum += (double)a[k] * b[k];
    return sum;
}

TQ_VECTORISED static void add_singles(float alpha, const float *x, int64_t count,
                                      float *restrict y) {
    for (int64_t k = 0; k < count; k++)
        y[k] += alpha * x[k];
}

/* The clones' resolvers would be exported with a public name. */
double tq_dot_singles(const float *a, const float *b, int64_t count) {
    return dot_singles(a, b, count);
}

void tq_add_singles(float alpha, const float *x, int64_t count, float *restrict y) {
    add_singles(alpha, x, count, y);
}
