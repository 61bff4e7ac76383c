/* The tile kernels against their definitions, in plain loops. */
#include "tasks/cpu/cpu.h"
#include "tests/unit/unit.h"

/* The AVX-512 register block, compiled for whatever vectors this machine has. */
typedef double real;
enum { VECTOR_BYTES = 64, VECTORS = 3, COLUMNS = 8, PANELS = 2 };
#include "tasks/cpu/packed_body.h"

enum { ROOM = 1 << 20 };

static double pool[ROOM];
static int64_t pool_used;
static uint64_t seed;

/* A random matrix inside a taller one, so that leading dimensions count. */
static tq_matrix random_matrix(tq_type type, int64_t rows, int64_t cols) {
    tq_matrix a = tq_by_columns(pool + pool_used, type, rows + 3, cols);
    pool_used += a.rows * cols;
    assert_true(pool_used <= ROOM);
    for (int64_t k = 0; k < a.rows * cols; k++)
        tq_store_value(a.data, type, k, tq_random_uniform(&seed) - 0.5);
    return tq_rows(a, 0, rows);
}

static tq_matrix copy_of(tq_matrix a) {
    tq_matrix b = random_matrix(a.type, a.rows, a.cols);
    for (int64_t k = 0; k < a.rows * a.cols; k++)
        tq_set(b, k % a.rows, k / a.rows, tq_get(a, k % a.rows, k / a.rows));
    return b;
}

static tq_matrix upper_of(tq_matrix a) {
    tq_matrix r = copy_of(a);
    for (int64_t j = 0; j < a.cols; j++)
        for (int64_t i = j + 1; i < a.rows; i++)
            tq_set(r, i, j, 0);
    return r;
}

/* C + A'B */
static tq_matrix plus_product(tq_matrix c, tq_matrix a, tq_matrix b) {
    tq_matrix sum = copy_of(c);
    for (int64_t i = 0; i < c.rows; i++)
        for (int64_t j = 0; j < c.cols; j++) {
            double value = tq_get(c, i, j);
            for (int64_t k = 0; k < a.rows; k++)
                value += tq_get(a, k, i) * tq_get(b, k, j);
            tq_set(sum, i, j, value);
        }
    return sum;
}

static tq_matrix product(tq_matrix a, tq_matrix b) {
    tq_matrix zero = random_matrix(a.type, a.cols, b.cols);
    tq_matrix_zero(zero);
    return plus_product(zero, a, b);
}

static void assert_close(tq_matrix a, tq_matrix b) {
    double error = 0, size = 0;
    for (int64_t k = 0; k < a.rows * a.cols; k++) {
        error = hypot(error, tq_get(a, k % a.rows, k / a.rows) - tq_get(b, k % a.rows, k / a.rows));
        size = hypot(size, tq_get(b, k % a.rows, k / a.rows));
    }
    assert_true(error <= 60 * tq_type_epsilon(a.type) * fmax(size, 1));
}

typedef void check_fn(const tq_backend *cpu, tq_type type, int64_t m, int64_t n, int64_t k,
                      int64_t inner);

static void over_shapes(check_fn *check) {
    static const char *const kernels[] = {"", "avx2", "blas"};
    static const int64_t shapes[][4] = {{1, 1, 1, 1},       {9, 5, 1, 2},      {48, 48, 48, 48},
                                        {131, 101, 29, 48}, {100, 97, 17, 96}, {1030, 14, 13, 14},
                                        {1024, 30, 12, 30}, {60, 60, 35, 7}};
    tq_cpu_blas_threads(1);
    for (int run = 0; run < 2 * TQ_COUNT(kernels) * TQ_COUNT(shapes); run++) {
        const int64_t *s = shapes[run / 2 % TQ_COUNT(shapes)];
        setenv("TOMOQR_KERNELS", kernels[run / 2 / TQ_COUNT(shapes)], 1);
        pool_used = 0;
        check(tq_cpu_backend(), run % 2 ? TQ_FLOAT32 : TQ_FLOAT64, s[0], s[1], s[2], s[3]);
    }
}

/* With Q'A = R and Q'C = D, orthogonality means R'R = A'A and R'D = A'C; and QD = C. */
static void check_geqrt(const tq_backend *cpu, tq_type type, int64_t m, int64_t n, int64_t k,
                        int64_t inner) {
    tq_matrix a = random_matrix(type, m, n), c = random_matrix(type, m, k),
              t = random_matrix(type, inner, n);
    tq_matrix v = copy_of(a), d = copy_of(c);
    void *work = random_matrix(type, inner, n + k).data;
    cpu->geqrt(v, t, work);
    cpu->gemqrt(true, v, t, d, work);
    tq_matrix r = upper_of(v);
    assert_close(product(r, r), product(a, a));
    assert_close(product(r, d), product(a, c));
    cpu->gemqrt(false, v, t, d, work);
    assert_close(d, c);
}

static void check_tpqrt(const tq_backend *cpu, tq_type type, int64_t m, int64_t n, int64_t k,
                        int64_t inner) {
    m = m == 9 ? 2 : m; /* fewer rows than columns, as at the foot of a stair */
    tq_matrix old = random_matrix(type, n, n), a = random_matrix(type, m, n),
              t = random_matrix(type, inner, n);
    tq_matrix top = random_matrix(type, n, k), c = random_matrix(type, m, k);
    tq_matrix r = copy_of(old), v = copy_of(a), new_top = copy_of(top), d = copy_of(c);
    void *work = random_matrix(type, inner, n + k).data;
    cpu->tpqrt(r, v, t, work);
    cpu->tpmqrt(true, v, t, new_top, d, work);
    assert_true(n == 1 || tq_get(r, n - 1, 0) == tq_get(old, n - 1, 0)); /* V lives there */
    r = upper_of(r);
    old = upper_of(old);
    assert_close(product(r, r), plus_product(product(old, old), a, a));
    assert_close(product(r, new_top), plus_product(product(old, top), a, c));
    cpu->tpmqrt(false, v, t, new_top, d, work);
    assert_close(new_top, top);
    assert_close(d, c);
}

static void check_cholesky(const tq_backend *cpu, tq_type type, int64_t m, int64_t n, int64_t k,
                           int64_t inner) {
    (void)inner;
    tq_matrix a = random_matrix(type, m, n), g = random_matrix(type, n, n),
              x = random_matrix(type, n, k);
    tq_matrix_zero(g);
    for (int64_t i = 0; i < n; i++)
        tq_set(g, i, i, (double)m);
    tq_matrix full = plus_product(g, a, a);
    cpu->syrk(1, a, g, NULL);
    cpu->potrf(g, NULL);
    tq_matrix r = upper_of(g), b = copy_of(x);
    assert_close(product(r, r), full);

    cpu->gemm(1, tq_transposed(r), x, b, NULL);
    assert_close(b, plus_product(x, r, x));
    b = product(r, x);
    cpu->trsm(true, g, b, NULL);
    assert_close(b, x);
    b = product(tq_transposed(r), x);
    cpu->trsm(false, g, b, NULL);
    assert_close(b, x);

    tq_set(full, n - 1, n - 1, -1);
    cpu->potrf(full, NULL);
    assert_true(isnan(tq_get(full, 0, 0)));
}

static void check_wide_registers(const tq_backend *cpu, tq_type type, int64_t m, int64_t n,
                                 int64_t k, int64_t inner) {
    (void)inner;
    if (type != TQ_FLOAT64 || m > TQ_PACKED_MOST_ROWS)
        return;
    tq_matrix v = random_matrix(type, m, n), t = random_matrix(type, n, n),
              r = random_matrix(type, n, n);
    tq_matrix c = random_matrix(type, m, k), top = random_matrix(type, n, k), d = copy_of(c),
              e = copy_of(top);
    void *work = random_matrix(type, n, n + k).data;
    cpu->geqrt(v, t, work);
    cpu->gemqrt(true, v, t, c, work);
    reflect_packed((tq_reflectors){tq_rows(v, 0, n), tq_rows(v, n, m - n), t}, tq_rows(d, 0, n),
                   tq_rows(d, n, m - n));
    assert_close(d, c);
    cpu->tpqrt(r, v, t, work);
    cpu->tpmqrt(true, v, t, top, c, work);
    reflect_packed((tq_reflectors){.tail = v, .t = t}, e, d);
    assert_close(d, c);
    assert_close(e, top);
}

static void check_streaming(const tq_backend *cpu, tq_type type, int64_t m, int64_t n, int64_t k,
                            int64_t inner) {
    (void)inner;
    tq_matrix a = random_matrix(type, m, n), b = random_matrix(type, k, m),
              c = random_matrix(type, k, n);
    tq_matrix expected = plus_product(c, tq_transposed(b), a), d = copy_of(c);
    cpu->gemm(1, tq_transposed(a), tq_transposed(b), tq_transposed(c), NULL);
    assert_close(c, expected);
    if (type != TQ_FLOAT64 || k == 0)
        return;
    stream_product(1, b, a, d); /* with the blocking of AVX-512 */
    assert_close(d, expected);
}

static void products_by_rows_stream_to_the_same_result(void **state) {
    (void)state;
    over_shapes(check_streaming);
}

static void geqrt_is_an_orthogonal_factorisation(void **state) {
    (void)state;
    over_shapes(check_geqrt);
}

static void tpqrt_is_an_orthogonal_factorisation(void **state) {
    (void)state;
    over_shapes(check_tpqrt);
}

static void cholesky_and_substitution_invert_their_products(void **state) {
    (void)state;
    over_shapes(check_cholesky);
}

static void avx512_blocking_gives_the_same_update(void **state) {
    (void)state;
    over_shapes(check_wide_registers);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(geqrt_is_an_orthogonal_factorisation),
        cmocka_unit_test(tpqrt_is_an_orthogonal_factorisation),
        cmocka_unit_test(cholesky_and_substitution_invert_their_products),
        cmocka_unit_test(products_by_rows_stream_to_the_same_result),
        cmocka_unit_test(avx512_blocking_gives_the_same_update)};
    return cmocka_run_group_tests_name("kernels", tests, NULL, NULL);
}
