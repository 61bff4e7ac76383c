/* Blocked Householder kernels, written once on matrices. */
#include "tasks/cpu/blas.h"
#include "tasks/cpu/cpu.h"
#include "tasks/cpu/instructions.h"
#include "tasks/cpu/packed.h"
#include "tasks/cpu/vectors.h"
#include "tasks/low_rank/product.h"

/* NULL where the BLAS does the work. */
static const tq_packed_kernels *packed_kernels(tq_type type) {
#ifdef __x86_64__
    tq_instructions instructions = tq_cpu_instructions();
    if (instructions == TQ_AVX512)
        return type == TQ_FLOAT32 ? &tq_avx512_single : &tq_avx512_double;
    if (instructions == TQ_AVX2)
        return type == TQ_FLOAT32 ? &tq_avx2_single : &tq_avx2_double;
#endif
    (void)type;
    return NULL;
}

/* [top; rest] = H [top; rest], or H' [top; rest]. A tile on the staircase's edge has reflectors
 * that end in zeros, and the rows beside those do not change. */
static void reflect(bool transpose, tq_reflectors h, tq_matrix top, tq_matrix rest, void *work) {
    const tq_packed_kernels *packed = packed_kernels(top.type);
    rest.rows = h.tail.rows = tq_rows_before_zeros(h.tail);
    if (packed && transpose && top.cols >= TQ_PACKED_LEAST_COLUMNS &&
        h.head.rows + h.tail.rows <= TQ_PACKED_MOST_ROWS) {
        packed->reflect(h, top, rest);
        return;
    }
    if (top.cols == 0)
        return;
    tq_matrix w = tq_by_columns(work, top.type, top.rows, top.cols);

    tq_matrix_copy(top, w); /* W = V'C */
    if (h.head.data)
        tq_blas_trmm_left(TQ_UNIT_LOWER, true, h.head, w);
    if (rest.rows > 0)
        tq_blas_gemm(1, tq_transposed(h.tail), rest, 1, w);

    tq_blas_trmm_left(TQ_UPPER, transpose, h.t, w); /* W = T W */

    if (rest.rows > 0) /* C -= V W */
        tq_blas_gemm(-1, h.tail, w, 1, rest);
    if (h.head.data)
        tq_blas_trmm_left(TQ_UNIT_LOWER, false, h.head, w);
    tq_matrix_add(-1, w, top);
}

static tq_matrix below(tq_matrix a, int64_t row) {
    return tq_rows(a, row, a.rows - row);
}

static tq_matrix right_of(tq_matrix a, int64_t col) {
    return tq_cols(a, col, a.cols - col);
}

static void apply_ge_block(bool transpose, tq_matrix v, tq_matrix t, int64_t k, tq_matrix c,
                           void *work) {
    int64_t b = tq_block_width(t, k);
    tq_reflectors h = {tq_part(v, k, k, b, b), below(tq_cols(v, k, b), k + b),
                       tq_part(t, 0, k, b, b)};
    reflect(transpose, h, tq_rows(c, k, b), below(c, k + b), work);
}

static void apply_tp_block(bool transpose, tq_matrix v, tq_matrix t, int64_t k, tq_matrix top,
                           tq_matrix c, void *work) {
    int64_t b = tq_block_width(t, k);
    tq_reflectors h = {.tail = tq_cols(v, k, b), .t = tq_part(t, 0, k, b, b)};
    reflect(transpose, h, tq_rows(top, k, b), c, work);
}

static void gemqrt(bool transpose, tq_matrix v, tq_matrix t, tq_matrix c, void *work) {
    for (int64_t step = 0; step * t.rows < t.cols; step++)
        apply_ge_block(transpose, v, t, tq_block_start(transpose, t, step), c, work);
}

static void tpmqrt(bool transpose, tq_matrix v, tq_matrix t, tq_matrix top, tq_matrix c,
                   void *work) {
    for (int64_t step = 0; step * t.rows < t.cols; step++)
        apply_tp_block(transpose, v, t, tq_block_start(transpose, t, step), top, c, work);
}

static void geqrt(tq_matrix a, tq_matrix t, void *work) {
    tq_matrix_zero(t);
    for (int64_t k = 0; k < a.cols; k += t.rows) {
        int64_t b = tq_block_width(t, k);
        tq_lapack_geqrt3(below(tq_cols(a, k, b), k), tq_part(t, 0, k, b, b));
        apply_ge_block(true, a, t, k, right_of(a, k + b), work);
    }
}

/* LAPACK factors this panel with matrix-vector products. Halving it, as Elmroth and Gustavson do
 * for geqrt, turns nearly all of them into GEMM. */
static void tpqrt_panel(tq_matrix r, tq_matrix a, tq_matrix t, void *work) {
    enum { NARROW = 12 };
    if (a.cols <= NARROW) {
        tq_lapack_tpqrt2(r, a, t);
        return;
    }
    int64_t p = a.cols / 2, q = a.cols - p;
    tq_matrix v1 = tq_cols(a, 0, p), v2 = tq_cols(a, p, q);
    tq_matrix t1 = tq_part(t, 0, 0, p, p), t2 = tq_part(t, p, p, q, q),
              t12 = tq_part(t, 0, p, p, q);

    tpqrt_panel(tq_part(r, 0, 0, p, p), v1, t1, work);
    reflect(true, (tq_reflectors){.tail = v1, .t = t1}, tq_part(r, 0, p, p, q), v2, work);
    tpqrt_panel(tq_part(r, p, p, q, q), v2, t2, work);

    tq_blas_gemm(1, tq_transposed(v1), v2, 0, t12); /* T12 = -T1 V1'V2 T2 */
    tq_blas_trmm_left(TQ_UPPER, false, t1, t12);
    tq_blas_trmm_right(-1, t2, t12);
}

static void tpqrt(tq_matrix r, tq_matrix a, tq_matrix t, void *work) {
    tq_matrix_zero(t);
    for (int64_t k = 0; k < a.cols; k += t.rows) {
        int64_t b = tq_block_width(t, k);
        tpqrt_panel(tq_part(r, k, k, b, b), tq_cols(a, k, b), tq_part(t, 0, k, b, b), work);
        apply_tp_block(true, a, t, k, right_of(r, k + b), right_of(a, k + b), work);
    }
}

/* With all three stored by rows, C' += B'A' streams A. */
static void gemm(double alpha, tq_matrix a, tq_matrix b, tq_matrix c, void *work) {
    (void)work;
    bool by_rows = a.col_step == 1 && b.col_step == 1 && !tq_is_by_columns(c);
    bool narrow =
        c.cols >= TQ_PACKED_LEAST_COLUMNS && c.cols <= TQ_STREAMING_MOST_ROWS && a.cols > 0;
    const tq_packed_kernels *packed = by_rows && narrow ? packed_kernels(c.type) : NULL;
    if (packed)
        packed->stream(alpha, tq_transposed(b), tq_transposed(a), tq_transposed(c));
    else
        tq_blas_gemm(alpha, a, b, 1, c);
}

static void syrk(double alpha, tq_matrix a, tq_matrix c, void *work) {
    (void)work;
    tq_blas_syrk(alpha, a, c);
}

static void potrf(tq_matrix a, void *work) {
    (void)work;
    if (!tq_lapack_potrf(a))
        tq_set(a, 0, 0, NAN);
}

/* The BLAS solves triangles at a fraction of its GEMM rate, so only small ones go to it. */
static void trsm(bool transpose, tq_matrix r, tq_matrix b, void *work) {
    enum { SMALL = 48 };
    if (r.cols <= SMALL) {
        tq_blas_trsm(transpose, r, b);
        return;
    }
    int64_t p = r.cols / 2, q = r.cols - p;
    tq_matrix r1 = tq_part(r, 0, 0, p, p), r2 = tq_part(r, p, p, q, q),
              r12 = tq_part(r, 0, p, p, q);
    tq_matrix b1 = tq_rows(b, 0, p), b2 = tq_rows(b, p, q);
    if (transpose) {
        trsm(true, r1, b1, work);
        gemm(-1, tq_transposed(r12), b1, b2, work);
        trsm(true, r2, b2, work);
    } else {
        trsm(false, r2, b2, work);
        gemm(-1, r12, b2, b1, work);
        trsm(false, r1, b1, work);
    }
}

const tq_backend *tq_cpu_backend(void) {
    static const tq_backend cpu = {geqrt,      gemqrt,      tpqrt,
                                   tpmqrt,     gemm,        syrk,
                                   trsm,       potrf,       tq_cpu_band_product,
                                   tq_cpu_map, tq_cpu_norm, .sum = tq_cpu_sum};
    return &cpu;
}
