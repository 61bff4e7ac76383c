/* A matrix borrows its values, and carries its type, shape and strides, so that algorithms exist
 * once for both precisions and both storage orders. */
#ifndef TQ_BASE_MATRIX_H
#define TQ_BASE_MATRIX_H

#include "base/call.h"

#include <float.h>

/* Compiles a loop for AVX-512, AVX2 and any processor, and picks one when the program loads.
 * Sanitized builds keep the portable one, which is how it gets tested. */
#if !defined(__x86_64__) || defined(__clang__) || defined(__SANITIZE_THREAD__) ||                  \
    defined(__SANITIZE_ADDRESS__)
#define TQ_VECTORISED
#elif __GNUC__ >= 12
#define TQ_VECTORISED __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
#else
#define TQ_VECTORISED __attribute__((target_clones("avx512f", "avx2", "default")))
#endif

/* For a loop written once and specialised by the constants that its callers pass. */
#define TQ_SPECIALISED static inline __attribute__((always_inline))

enum { TQ_LINE = 64 };

/* The next multiple of `boundary`, which is at most that many bytes on. */
static inline void *tq_align(void *memory, uintptr_t boundary) {
    return (char *)memory + (boundary - (uintptr_t)memory % boundary);
}

typedef struct tq_matrix {
    void *data;
    tq_type type;
    int64_t rows, cols;
    int64_t row_step, col_step; /* in elements */
} tq_matrix;

static inline int64_t tq_type_size(tq_type type) {
    return type == TQ_FLOAT32 ? 4 : 8;
}

static inline double tq_type_epsilon(tq_type type) {
    return type == TQ_FLOAT32 ? FLT_EPSILON : DBL_EPSILON;
}

static inline double tq_load(const void *data, tq_type type, int64_t at) {
    return type == TQ_FLOAT32 ? ((const float *)data)[at] : ((const double *)data)[at];
}

static inline void tq_store_value(void *data, tq_type type, int64_t at, double value) {
    if (type == TQ_FLOAT32)
        ((float *)data)[at] = (float)value;
    else
        ((double *)data)[at] = value;
}

static inline tq_matrix tq_by_columns(void *data, tq_type type, int64_t rows, int64_t cols) {
    return (tq_matrix){data, type, rows, cols, 1, rows};
}

static inline tq_matrix tq_by_rows(void *data, tq_type type, int64_t rows, int64_t cols) {
    return (tq_matrix){data, type, rows, cols, cols, 1};
}

static inline tq_matrix tq_transposed(tq_matrix a) {
    return (tq_matrix){a.data, a.type, a.cols, a.rows, a.col_step, a.row_step};
}

static inline int64_t tq_index(tq_matrix a, int64_t row, int64_t col) {
    return row * a.row_step + col * a.col_step;
}

static inline double tq_get(tq_matrix a, int64_t row, int64_t col) {
    return tq_load(a.data, a.type, tq_index(a, row, col));
}

static inline void tq_set(tq_matrix a, int64_t row, int64_t col, double value) {
    tq_store_value(a.data, a.type, tq_index(a, row, col), value);
}

static inline tq_matrix tq_part(tq_matrix a, int64_t row, int64_t col, int64_t rows, int64_t cols) {
    a.data = (char *)a.data + tq_index(a, row, col) * tq_type_size(a.type);
    a.rows = rows;
    a.cols = cols;
    return a;
}

static inline tq_matrix tq_rows(tq_matrix a, int64_t first, int64_t count) {
    return tq_part(a, first, 0, count, a.cols);
}

static inline tq_matrix tq_cols(tq_matrix a, int64_t first, int64_t count) {
    return tq_part(a, 0, first, a.rows, count);
}

/* For a BLAS. A single row or column can be read either way; the leading dimension must be valid.
 */
static inline bool tq_is_by_columns(tq_matrix a) {
    return a.row_step == 1 && (a.col_step >= a.rows || a.cols == 1);
}

static inline int tq_leading(tq_matrix a) {
    return (int)tq_max(1, tq_is_by_columns(a) ? tq_max(a.col_step, a.rows)
                                              : tq_max(a.row_step, a.cols));
}

void tq_matrix_zero(tq_matrix a);

/* B = A and B += alpha A, for any mixture of types and orders. */
void tq_matrix_copy(tq_matrix a, tq_matrix b);
void tq_matrix_add(double alpha, tq_matrix a, tq_matrix b);

/* The 2-norm of a column, without overflow or underflow in the squares. */
double tq_matrix_norm(tq_matrix a, int64_t col);
/* The number of rows that are left without those at the bottom that hold only zeros. */
int64_t tq_rows_before_zeros(tq_matrix a);

/* Index of the first value that is NaN or infinite, or -1. */
int64_t tq_first_not_finite(const double *values, int64_t count);
bool tq_singles_are_finite(const float *values, int64_t count);

/* Interpolates over the NaNs of a row, and returns their number. */
int64_t tq_bridge_gaps(double *row, int64_t detectors);
double tq_dot(const double *a, const double *b, int64_t count);
double tq_dot_singles(const float *a, const float *b, int64_t count);
void tq_add_singles(float alpha, const float *x, int64_t count,
                    float *restrict y); /* y += alpha x */
/* Into rising order. */
void tq_sort(double *values, int64_t count);

#endif
