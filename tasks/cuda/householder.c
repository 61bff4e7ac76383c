/* The tile QR kernels, which CUDA lacks, from geqrf, larft and matrix products. V and T come out as
 * on the CPU, so a factor moves freely between the two. */
#include "tasks/cuda/blas.h"

/* Lays out matrices, given by their shapes, in the kernels' own workspace. */
static bool place(tq_gpu *gpu, int count, tq_matrix *const *matrices) {
    enum { ALIGNMENT = 256 };
    int64_t end[4] = {0};
    for (int k = 0; k < count; k++)
        end[k] = (k ? end[k - 1] : 0) + tq_round_up(matrices[k]->rows * matrices[k]->cols *
                                                        tq_type_size(matrices[k]->type),
                                                    ALIGNMENT);
    char *memory = tq_gpu_reserve(gpu, &gpu->own, end[count - 1]);
    for (int k = 0; memory && k < count; k++)
        matrices[k]->data = memory + (k ? end[k - 1] : 0);
    return memory != NULL;
}

static tq_matrix shaped(tq_matrix like, int64_t rows, int64_t cols) {
    return tq_by_columns(NULL, like.type, rows, cols);
}

/* T's block at column k, with zeros below its triangle. `square` is workspace. */
static void form_t(tq_gpu *gpu, tq_matrix v, tq_matrix tau, tq_matrix square, tq_matrix t,
                   int64_t k) {
    tq_cusolver_larft(gpu, v, tq_rows(tau, k, v.cols), square);
    tq_gpu_reshape(gpu, TQ_UPPER_PART, square, tq_cols(t, k, v.cols));
}

/* Block k of geqrt's V, with explicit ones and zeros. */
static tq_matrix explicit_block(tq_gpu *gpu, tq_matrix v, tq_matrix t, int64_t k, tq_matrix room) {
    tq_matrix block = tq_part(room, 0, 0, v.rows - k, tq_block_width(t, k));
    tq_gpu_reshape(gpu, TQ_UNIT_LOWER_PART, tq_part(v, k, k, block.rows, block.cols), block);
    return block;
}

void tq_cuda_geqrt(tq_matrix a, tq_matrix t, void *work) {
    tq_matrix tau = shaped(a, a.cols, 1), v = shaped(a, a.rows, t.rows),
              square = shaped(a, t.rows, t.rows);
    if (!place(work, 3, (tq_matrix *[]){&tau, &v, &square}))
        return;
    tq_cusolver_geqrf(work, a, tau);
    for (int64_t k = 0; k < a.cols; k += t.rows)
        form_t(work, explicit_block(work, a, t, k, v), tau, square, t, k);
}

/* The zeros below R stay zeros, so the reflectors of the stacked matrix are [I; V]. */
void tq_cuda_tpqrt(tq_matrix r, tq_matrix a, tq_matrix t, void *work) {
    int64_t n = a.cols;
    tq_matrix tau = shaped(a, n, 1), both = shaped(a, n + a.rows, n),
              square = shaped(a, t.rows, t.rows);
    if (!place(work, 3, (tq_matrix *[]){&tau, &both, &square}))
        return;
    tq_matrix top = tq_rows(both, 0, n), rest = tq_rows(both, n, a.rows);
    tq_gpu_reshape(work, TQ_UPPER_PART, r, top);
    tq_gpu_reshape(work, TQ_WHOLE, a, rest);
    tq_cusolver_geqrf(work, both, tau);
    tq_gpu_reshape(work, TQ_OVER_UPPER, top, r);
    tq_gpu_reshape(work, TQ_WHOLE, rest, a);
    for (int64_t k = 0; k < n; k += t.rows) {
        int64_t b = tq_block_width(t, k);
        tq_matrix v = tq_part(both, n - b, k, b + a.rows, b);
        tq_gpu_reshape(work, TQ_IDENTITY, (tq_matrix){0}, tq_rows(v, 0, b));
        form_t(work, v, tau, square, t, k);
    }
}

/* C -= V T V'C, block by block. */
void tq_cuda_gemqrt(bool transpose, tq_matrix v, tq_matrix t, tq_matrix c, void *work) {
    tq_matrix room = shaped(c, v.rows, t.rows), all_w = shaped(c, t.rows, c.cols);
    if (!place(work, 2, (tq_matrix *[]){&room, &all_w}))
        return;
    for (int64_t step = 0; step * t.rows < t.cols; step++) {
        int64_t k = tq_block_start(transpose, t, step), b = tq_block_width(t, k);
        tq_matrix block = explicit_block(work, v, t, k, room), w = tq_rows(all_w, 0, b);
        tq_cublas_gemm(work, 1, tq_transposed(block), tq_rows(c, k, block.rows), 0, w);
        tq_cublas_trmm(work, transpose, tq_part(t, 0, k, b, b), w);
        tq_cublas_gemm(work, -1, block, w, 1, tq_rows(c, k, block.rows));
    }
}

/* W = T (top + V'C), top -= W and C -= V W, block by block. */
void tq_cuda_tpmqrt(bool transpose, tq_matrix v, tq_matrix t, tq_matrix top, tq_matrix c,
                    void *work) {
    tq_matrix all_w = shaped(c, t.rows, c.cols);
    if (!place(work, 1, (tq_matrix *[]){&all_w}))
        return;
    for (int64_t step = 0; step * t.rows < t.cols; step++) {
        int64_t k = tq_block_start(transpose, t, step), b = tq_block_width(t, k);
        tq_matrix block = tq_cols(v, k, b), w = tq_rows(all_w, 0, b);
        tq_gpu_reshape(work, TQ_WHOLE, tq_rows(top, k, b), w);
        tq_cublas_gemm(work, 1, tq_transposed(block), c, 1, w);
        tq_cublas_trmm(work, transpose, tq_part(t, 0, k, b, b), w);
        tq_cublas_subtract(work, w, tq_rows(top, k, b));
        tq_cublas_gemm(work, -1, block, w, 1, c);
    }
}
