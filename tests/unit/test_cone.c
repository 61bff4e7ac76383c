/* The cone's projector is the transpose of its back-projector. */
#include "base/math/random.h"
#include "jobs/context/job.h"
#include "matgen/complete_geometry.h"
#include "matgen/geometry_file.h"
#include "solvers/volume/cone_projector.h"
#include "tests/unit/unit.h"

static void fill_randomly(const tq_float_store *store, uint64_t state) {
    for (int64_t k = 0; k < store->count; k++)
        store->memory[k] = (float)(tq_random_uniform(&state) - 0.5);
}

static double dot(const tq_float_store *a, const tq_float_store *b) {
    double sum = 0;
    for (int64_t k = 0; k < a->count; k++)
        sum += (double)a->memory[k] * b->memory[k];
    return sum;
}

static void compare_products(tq_context *context, const tq_geometry *g) {
    tq_call *call = &context->call;
    tq_range rows = {2, g->helix.rows - 1, 1}, slices = {-3, g->helix.slices, 1};
    tq_cone_views y, ax;
    tq_float_store x, aty;
    tq_cone_projector projector;
    tq_cone_views_open(call, g, rows, INT64_MAX, &y);
    tq_cone_views_open(call, g, rows, INT64_MAX, &ax);
    tq_floats_open(call, (slices.end - slices.first) * tq_pixel_count(g), INT64_MAX, &x);
    tq_floats_open(call, x.count, INT64_MAX, &aty);
    assert_int_equal(tq_cone_projector_open(context->runtime, g, slices, &projector), TQ_OK);
    fill_randomly(&x, 1);
    fill_randomly(&y.store, 2);
    assert_int_equal(tq_cone_project(&projector, &x, &ax), TQ_OK);
    assert_int_equal(tq_cone_back_project(&projector, &y, &aty), TQ_OK);
    /* Unrelated vectors would differ by about the lengths' product over the root of their count. */
    double unrelated =
        sqrt(dot(&ax.store, &ax.store) * dot(&y.store, &y.store) / (double)y.store.count);
    assert_true(unrelated > 0 && fabs(dot(&ax.store, &y.store) - dot(&x, &aty)) < 1e-3 * unrelated);
    tq_cone_projector_close(&projector);
    tq_float_store *stores[] = {&x, &aty, &y.store, &ax.store};
    for (int k = 0; k < TQ_COUNT(stores); k++)
        tq_floats_close(stores[k]);
}

static void the_adjoint_identity_holds(void **state) {
    (void)state;
    static const char *const images[] = {"size = 24",
                                         "size = 9\nslice_spacing = 7\nsupport = square",
                                         "size = 40\nslice_spacing = 0.05\nslices = 700"};
    for (int k = 0; k < TQ_COUNT(images); k++) {
        char text[512];
        tq_context *context;
        tq_geometry described, fan, cone;
        snprintf(text, sizeof text,
                 "[scanner]\nbeam = cone\ndetectors = 30\nrows = 27\ncenter = 11.3\ncenter_row = "
                 "15.1\nsource_to_axis = 50\nsource_to_detector = 70\n[views]\ncount = 21\nstep = "
                 "-16\n[image]\n%s\n",
                 images[k]);
        assert_int_equal(tq_context_create(NULL, &context), TQ_OK);
        tq_call *call = tq_job_begin(context, NULL);
        tq_geometry_read(call, "cone", text, &described);
        tq_geometry_complete(call, &described, NULL, &(tq_scan_options){0}, &fan);
        tq_cone_complete(call, &described, &fan, 0, 1, &cone);
        assert_int_equal(tq_job_start_runtime(context), TQ_OK);
        compare_products(context, &cone);
        tq_geometry_clear(&fan);
        assert_int_equal(tq_job_end(context), TQ_OK);
        tq_context_free(context);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(the_adjoint_identity_holds)};
    return cmocka_run_group_tests_name("cone", tests, enter_directory, leave_directory);
}
