/* The FFT convolution against the sum that defines it. */
#include "tests/unit/unit.h"

#include "solvers/fourier/convolution.h"
#include "solvers/fourier/fft_ml.h"

enum { VIEWS = 7, IMAGES = 2, LARGEST = 33 };

/* h(i, j) = the sum over the views of weight * interp(j cos a - i sin a) */
static double kernel_at(const tq_parallel_views *parallel, int64_t i, int64_t j) {
    double sum = 0;
    for (int v = 0; v < VIEWS; v++) {
        double c = cos(parallel->angle[v] * M_PI / 180), s = sin(parallel->angle[v] * M_PI / 180);
        double width = fmax(fabs(c), fabs(s)), distance = fabs((double)j * c - (double)i * s);
        sum += parallel->weight[v] * fmax(0, 1 - distance / width) / width;
    }
    return sum;
}

static void compare(tq_runtime *runtime, const tq_parallel_views *parallel, int64_t n) {
    static double x[IMAGES * LARGEST * LARGEST], y[IMAGES * LARGEST * LARGEST];
    tq_call *call = tq_runtime_call(runtime);
    tq_geometry g = {.size = n, .support = TQ_SQUARE};
    tq_convolver *convolver;
    uint64_t seed = (uint64_t)n;
    int64_t side = tq_padded_side(n);
    for (int64_t p = 0; p < IMAGES * n * n; p++)
        x[p] = tq_random_uniform(&seed) - 0.5;

    float *kernel = tq_alloc(call, side * (side + 2), sizeof *kernel);
    tq_add_view_kernel(parallel, n, kernel);
    float *spectrum = tq_alloc(call, side * (side / 2 + 1), sizeof *spectrum);
    tq_spectrum_of(side, kernel, spectrum);
    tq_phase_begin(runtime, (tq_needs){.workspace = tq_convolver_workspace(n)});
    assert_int_equal(tq_convolver_create(runtime, &g, IMAGES, &convolver), TQ_OK);
    assert_int_equal(tq_convolve(convolver, spectrum, IMAGES, NULL, x, y), TQ_OK);

    for (int64_t p = 0; p < IMAGES * n * n; p += 1 + n / 8) {
        double sum = 0;
        for (int64_t q = p - p % (n * n), end = q + n * n; q < end; q++)
            sum += kernel_at(parallel, p / n - q / n, p % n - q % n) * x[q];
        assert_true(fabs(y[p] - sum) < 2e-5);
    }
    tq_phase_end(runtime);
    tq_convolver_free(convolver);
    tq_free(call, spectrum);
    tq_free(call, kernel);
}

static void convolution_equals_the_direct_sum(void **state) {
    (void)state;
    double angle[VIEWS] = {0, 17, 45, 71.5, 90, 135, 163};
    double weight[VIEWS] = {0.4, 0.5, 0.3, 0.6, 0.45, 0.2, 0.7};
    tq_parallel_views parallel = {.views = VIEWS, .angle = angle, .weight = weight};
    tq_call call = ample_call();
    tq_runtime *runtime;
    assert_int_equal(tq_runtime_create(&call, &(tq_runtime_config){.threads = 3}, &runtime), TQ_OK);
    const int64_t sizes[] = {1, 2, 8, 9, 24, 25, LARGEST};
    for (int k = 0; k < TQ_COUNT(sizes); k++)
        compare(runtime, &parallel, sizes[k]);
    tq_runtime_free(runtime);
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(convolution_equals_the_direct_sum)};
    return cmocka_run_group_tests(tests, enter_directory, leave_directory);
}
