#include "jobs/context/device_check.h"

#include "base/math/random.h"
#include "tasks/cpu/cpu.h"

#include <string.h>

enum { N = 16, INNER = 8 };
enum { A, B, C, D, T, MATRICES };

/* All that a trial touches, in one piece that travels to the device and back. */
typedef struct operands {
    double matrix[MATRICES][N * N]; /* of either precision */
    int32_t column[N * N], starts[4 * N];
    int64_t ray[N];
} operands;

typedef struct bench {
    const tq_backend *kernels;
    void *work;
    operands *o; /* in the memory of those kernels */
    tq_type type;
} bench;

static tq_matrix matrix(const bench *b, int k) {
    return tq_by_columns(b->o->matrix[k], b->type, k == T ? INNER : N, N);
}

/* A's first columns are triangular already, and B's are zero: both give reflectors with tau = 0.
 * C and D start as their copies. */
static void fill(const bench *b) {
    uint64_t state = 1;
    memset(b->o, 0, sizeof *b->o);
    for (int k = 0; k < N * N; k++) {
        int row = k % N, col = k / N;
        double a = tq_random_uniform(&state) - 0.5 + (row == col ? N : 0);
        tq_set(matrix(b, A), row, col, col < 2 && row > col ? 0 : a);
        tq_set(matrix(b, B), row, col, col < 2 ? 0 : tq_random_uniform(&state) - 0.5);
        b->o->column[k] = row;
        b->o->starts[col + 1] = k + 1;
        b->o->ray[col] = col;
    }
    tq_matrix_copy(matrix(b, A), matrix(b, C));
    tq_matrix_copy(matrix(b, B), matrix(b, D));
}

static void clear_below_diagonal(tq_matrix a) {
    for (int col = 0; col < N; col++)
        tq_matrix_zero(tq_part(a, col + 1, col, N - col - 1, 1));
}

/* ---- Dense kernels ------------------------------------------------------------------------- */

static void geqrt(const bench *b) {
    b->kernels->geqrt(matrix(b, A), matrix(b, T), b->work);
}

static void gemqrt(const bench *b) {
    b->kernels->gemqrt(true, matrix(b, A), matrix(b, T), matrix(b, C), b->work);
    b->kernels->gemqrt(false, matrix(b, A), matrix(b, T), matrix(b, D), b->work);
}

static void make_triangular(const bench *b) {
    clear_below_diagonal(matrix(b, A));
    clear_below_diagonal(matrix(b, C));
}

static void tpqrt(const bench *b) {
    b->kernels->tpqrt(matrix(b, A), matrix(b, B), matrix(b, T), b->work);
}

static void tpmqrt(const bench *b) {
    b->kernels->tpmqrt(true, matrix(b, B), matrix(b, T), matrix(b, C), matrix(b, D), b->work);
}

/* A library may choose a reflector's sign, so only the magnitudes of R and of Q'A must agree. */
static void keep_what_is_unique(const bench *b) {
    clear_below_diagonal(matrix(b, A));
    tq_matrix_zero(matrix(b, T));
    for (int k = 0; k < N * N; k++) {
        tq_set(matrix(b, A), k, 0, fabs(tq_get(matrix(b, A), k, 0)));
        tq_set(matrix(b, C), k, 0, fabs(tq_get(matrix(b, C), k, 0)));
    }
}

static void use_geqrt(const bench *b) {
    b->kernels->gemqrt(true, matrix(b, A), matrix(b, T), matrix(b, C), b->work);
    keep_what_is_unique(b);
}

static void use_tpqrt(const bench *b) {
    tpmqrt(b);
    tq_matrix_zero(matrix(b, B));
    keep_what_is_unique(b);
}

static void products(const bench *b) {
    b->kernels->gemm(-1, tq_transposed(matrix(b, A)), matrix(b, B), matrix(b, D), b->work);
    b->kernels->syrk(1, matrix(b, B), matrix(b, C), b->work);
}

static void cholesky(const bench *b) {
    b->kernels->potrf(matrix(b, A), b->work);
    b->kernels->trsm(true, matrix(b, A), matrix(b, B), b->work);
    b->kernels->trsm(false, matrix(b, A), matrix(b, D), b->work);
}

/* ---- Those of the iterative methods -------------------------------------------------------- */

static void vectors(const bench *b) {
    double *y = b->o->matrix[C];
    double norm = b->kernels->norm(y, N, b->work), sum = b->kernels->sum(y, N, b->work);
    tq_map map = {TQ_COMBINE, N, y, b->o->matrix[B], .alpha = norm, .beta = sum};
    b->kernels->map(&map, b->work);
}

/* With a matrix that is stored by rows, and has all its entries. */
static void spmm(const bench *b) {
    tq_compressed_rows s = {N, N, (int64_t)N * N, b->o->starts, b->o->column, b->o->matrix[A]};
    tq_matrix x = tq_transposed(matrix(b, B));
    b->kernels->spmm(false, &s, x, tq_transposed(matrix(b, C)), b->work);
    b->kernels->spmm(true, &s, x, tq_transposed(matrix(b, D)), b->work);
}

static void spmm_by_gemm(const bench *b) {
    tq_matrix_zero(matrix(b, C));
    b->kernels->gemm(1, matrix(b, B), matrix(b, A), matrix(b, C), b->work);
    b->kernels->gemm(1, matrix(b, B), tq_transposed(matrix(b, A)), matrix(b, D), b->work);
}

/* From images into lanes, and from lanes into rays: each step transposes. */
static void lanes(const bench *b) {
    tq_device_lanes x = {b->o->matrix[C], false, 1, N};
    tq_rule store = {TQ_STORE, N, .y = b->o->matrix[D]};
    b->kernels->gather(&(tq_gathering){x, b->o->matrix[A], N, .orbits = N}, b->work);
    b->kernels->rule(&(tq_ruling){x, store, N, .ray = b->o->ray}, b->work);
}

static void lanes_by_copying(const bench *b) {
    tq_matrix_copy(tq_transposed(matrix(b, A)), matrix(b, C));
    tq_matrix_copy(matrix(b, A), matrix(b, D));
}

/* ---- The trials ---------------------------------------------------------------------------- */

typedef struct trial {
    const char *name;
    void (*run)(const bench *b);
    void (*before)(const bench *b), (*after)(const bench *b); /* on the CPU */
    void (*instead)(const bench *b);                          /* if the CPU lacks the kernel */
    bool double_only;
} trial;

static const trial trials[] = {
    {"panel QR", geqrt, .after = use_geqrt},
    {"reflectors", gemqrt, .before = geqrt},
    {"stacked QR", tpqrt, .before = make_triangular, .after = use_tpqrt},
    {"stacked reflectors", tpmqrt, .before = tpqrt},
    {"dense products", products, .after = make_triangular},
    {"Cholesky factor", cholesky, .after = make_triangular},
    {"vector steps", vectors, .double_only = true},
    {"sparse products", spmm, .instead = spmm_by_gemm},
    {"gathering", lanes, .instead = lanes_by_copying, .double_only = true}};

static bool agree(const bench *expected, const bench *found) {
    bool all = true;
    for (int m = A; m < T; m++)
        for (int k = 0; k < N * N; k++) {
            double value = tq_get(matrix(expected, m), k, 0);
            all &= fabs(tq_get(matrix(found, m), k, 0) - value) <=
                   1e3 * tq_type_epsilon(found->type) * (N + fabs(value));
        }
    return all;
}

static tq_status try_kernel(tq_accelerator *a, const trial *t, bench cpu, bench gpu) {
    bench found = cpu;
    found.o++;
    fill(&cpu);
    if (t->before)
        t->before(&cpu);
    tq_accelerator_move(a, true, cpu.o, gpu.o, sizeof *cpu.o);
    t->run(&gpu);
    tq_accelerator_move(a, false, found.o, gpu.o, sizeof *cpu.o);
    TQ_TRY(a->call->status);
    (t->instead ? t->instead : t->run)(&cpu);
    if (t->after) {
        t->after(&cpu);
        t->after(&found);
    }
    if (agree(&cpu, &found))
        return TQ_OK;
    return tq_fail(a->call, TQ_ERR_DEVICE,
                   "%s fails the self-test: it and the CPU disagree on the %s; report that, and "
                   "use --device cpu",
                   a->name.text, t->name);
}

tq_status tq_check_device(tq_accelerator *a) {
    operands *here = tq_alloc(a->call, 3, sizeof *here); /* two results, and the CPU's workspace */
    operands *there = here ? a->driver->alloc(a->gpu, sizeof *there) : NULL;
    for (tq_type type = TQ_FLOAT32; there && type <= TQ_FLOAT64; type++)
        for (const trial *t = trials; t < trials + TQ_COUNT(trials) && !a->call->status; t++)
            if (type == TQ_FLOAT64 || !t->double_only)
                try_kernel(a, t, (bench){tq_cpu_backend(), here + 2, here, type},
                           (bench){a->driver->backend, a->gpu, there, type});
    a->driver->free(a->gpu, there, sizeof *there);
    a->driver->drain(a->gpu);
    a->uploaded = a->downloaded = 0;
    tq_free(a->call, here);
    return a->call->status;
}
