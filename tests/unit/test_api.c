/* The public interface, on arrays in memory. */
#include "tasks/cpu/cpu.h"
#include "tests/unit/unit.h"

#include <pthread.h>

enum { SIZE = 16, VIEWS = 24, DETECTORS = 32, SLICES = 3 };

static const char scanner[] =
    "[scanner]\ndetectors = 32\n[views]\ncount = 24\n[image]\nsize = 16\n";

static tq_data *wrap(tq_context *context, void *values, tq_type type, int axes,
                     const int64_t *shape, const int64_t *strides) {
    tq_data *data = NULL;
    assert_int_equal(tq_data_memory(context, values, type, axes, shape, strides, &data), TQ_OK);
    return data;
}

static void fits_a_line_from_strided_arrays(void **state) {
    (void)state;
    double a[2][4] = {{1, 1, 1, 1}, {0, 1, 2, 3}}, x[2];
    float b[4][2] = {{0, -9}, {1, -9}, {1, -9}, {4, -9}};
    tq_context *context;
    tq_factor *factor;
    assert_int_equal(tq_context_create(NULL, &context), TQ_OK);
    tq_data *data[] = {wrap(context, a, TQ_FLOAT64, 2, (int64_t[]){4, 2}, (int64_t[]){1, 4}),
                       wrap(context, b, TQ_FLOAT32, 1, (int64_t[]){4}, (int64_t[]){2}),
                       wrap(context, &x[1], TQ_FLOAT64, 1, (int64_t[]){2}, (int64_t[]){-1})};
    assert_int_equal(tq_factor_create(context, NULL, data[0], "line", NULL), TQ_OK);
    assert_int_equal(tq_factor_open(context, "line", &factor), TQ_OK);
    tq_solve_options options = {.size = sizeof options, .refine = 1};
    assert_int_equal(tq_solve(context, factor, data[1], data[2], &options), TQ_ERR_INPUT);
    options.matrix = data[0];
    assert_int_equal(tq_solve(context, factor, data[1], data[2], &options), TQ_OK);
    assert_true(fabs(x[1] + 0.3) < 1e-14 && fabs(x[0] - 1.2) < 1e-14);
    assert_non_null(
        strstr(tq_report(context), "\"residuals\": [0.3162277660168")); /* sqrt(1.8 / 18) */

    assert_int_equal(tq_solve(context, factor, data[1], data[1], NULL), TQ_ERR_INPUT);
    assert_non_null(strstr(tq_message(context), "must be 2"));
    for (int k = 0; k < TQ_COUNT(data); k++)
        tq_data_free(data[k]);
    tq_factor_free(factor);
    tq_context_free(context);
}

/* Returns the largest error of a simulated and reconstructed stack, or NaN with the status. */
static double round_trip(const tq_context_options *limits, tq_status *status) {
    double truth[SLICES * SIZE * SIZE], images[SLICES * SIZE * SIZE],
        sinograms[SLICES * VIEWS * DETECTORS], worst = 0;
    tq_context *context;
    tq_geometry *geometry;
    tq_context_create(limits, &context);
    tq_geometry_parse(context, scanner, &geometry);
    tq_data *data[] = {
        wrap(context, truth, TQ_FLOAT64, 3, (int64_t[]){SLICES, SIZE, SIZE}, NULL),
        wrap(context, images, TQ_FLOAT64, 3, (int64_t[]){SLICES, SIZE, SIZE}, NULL),
        wrap(context, sinograms, TQ_FLOAT64, 3, (int64_t[]){SLICES, VIEWS, DETECTORS}, NULL)};
    tq_simulate_options simulate = {
        .size = sizeof simulate, .slices = SLICES, .truth = data[0], .precision = TQ_FLOAT64};
    tq_factor_options factor = {.size = sizeof factor, .lambda_choice = TQ_GIVEN, .tile = 8};
    tq_recon_options recon = {.size = sizeof recon, .method = TQ_METHOD_DIRECT, .factor = &factor};
    *status = tq_simulate(context, geometry, data[2], &simulate);
    if (!*status)
        *status = tq_recon(context, geometry, NULL, data[2], data[1], &recon);
    for (int k = 0; !*status && k < TQ_COUNT(truth); k++)
        worst = fmax(worst, fabs(images[k] - truth[k]));
    for (int k = 0; k < TQ_COUNT(data); k++)
        tq_data_free(data[k]);
    tq_geometry_free(geometry);
    tq_context_free(context);
    return *status ? NAN : worst;
}

static void reconstructs_in_memory_and_restores_the_blas_threads(void **state) {
    (void)state;
    tq_status status;
    tq_cpu_blas_threads(2);
    assert_true(round_trip(NULL, &status) < 1e-11);
    assert_int_equal(tq_cpu_blas_threads(1), 2);
}

static int stop_at(void *user, const char *stage, double fraction) {
    assert_true(fraction >= 0 && fraction <= 1);
    return strcmp(stage, user) == 0;
}

static void the_callback_cancels_at_any_stage(void **state) {
    (void)state;
    char stages[][16] = {"simulate", "check", "plan", "factor", "solve"};
    for (int k = 0; k < TQ_COUNT(stages); k++) {
        tq_status status;
        remove_tree("tomoqr");
        round_trip(&(tq_context_options){.size = sizeof(tq_context_options),
                                         .progress = stop_at,
                                         .user = stages[k]},
                   &status);
        assert_int_equal(status, TQ_ERR_CANCELLED);
    }
}

static void option_structs_may_be_older_or_newer(void **state) {
    (void)state;
    struct {
        tq_context_options known;
        int64_t future;
    } options = {{.size = offsetof(tq_context_options, threads), .threads = -1}, 1};
    const tq_status expected[] = {TQ_OK, TQ_ERR_USAGE, TQ_OK, TQ_ERR_USAGE};
    for (int k = 0; k < TQ_COUNT(expected); k++) {
        tq_context *context;
        assert_int_equal(tq_context_create(&options.known, &context), expected[k]);
        tq_context_free(context);
        options.known = (tq_context_options){.size = k < 2 ? sizeof options : 0};
        options.future = k == 0;
    }
}

static void a_number_counts_without_its_choice(void **state) {
    (void)state;
    tq_context *context;
    tq_geometry *geometry;
    tq_scan_options scan = {.size = sizeof scan, .center = 14.25};
    tq_factor_options options = {.size = sizeof options, .lambda = 0.5, .scan = &scan};
    assert_int_equal(tq_context_create(NULL, &context), TQ_OK);
    assert_int_equal(tq_geometry_parse(context, scanner, &geometry), TQ_OK);
    assert_int_equal(tq_plan(context, geometry, NULL, &options), TQ_OK);
    assert_non_null(strstr(tq_report(context), "\"lambda\": 0.5"));
    assert_non_null(strstr(tq_report(context), "\"center\": 14.25"));
    tq_geometry_free(geometry);
    tq_context_free(context);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(fits_a_line_from_strided_arrays),
        cmocka_unit_test(reconstructs_in_memory_and_restores_the_blas_threads),
        cmocka_unit_test(a_number_counts_without_its_choice),
        cmocka_unit_test(the_callback_cancels_at_any_stage),
        cmocka_unit_test(option_structs_may_be_older_or_newer)};
    return cmocka_run_group_tests_name("api", tests, enter_directory, leave_directory);
}
