/* Every operator is the transpose of its adjoint, and each of its rules equals the plain products
 * that it stands for. */
#include "base/math/random.h"
#include "jobs/context/job.h"
#include "matgen/complete_geometry.h"
#include "matgen/cone.h"
#include "matgen/geometry_file.h"
#include "solvers/operator/sparse_operator.h"
#include "solvers/volume/volume_operator.h"
#include "tests/unit/unit.h"

enum { SUBSETS = 4, SUBSET = 1, VIEWS = 21 };

#define CONE "beam = cone\nsource_to_axis = 50\nsource_to_detector = 70\n"
#define ROWS "rows = 27\ncenter_row = 15.1\n"

static const struct {
    const char *scanner, *image;
} cases[] = {{"", "size = 24"},
             {"beam = fan\nsource_to_axis = 50\nsource_to_detector = 70\n", "size = 24"},
             {CONE ROWS, "size = 24"},
             {CONE ROWS, "size = 9\nslice_spacing = 7\nsupport = square"},
             {CONE ROWS, "size = 40\nslice_spacing = 0.05\nslices = 700"},
             {ROWS "lean = 25\n", "size = 24"},
             {ROWS "lean = -70\n", "size = 24\nslices = 9\nslice_spacing = 1.5"},
             {CONE ROWS "lean = 60\n", "size = 24\nslices = 12"}};

typedef struct fixture {
    tq_call *call;
    tq_operator a;
    tq_vector_storage storage;
    tq_vector x, z, expected, b, w, y, ax;
} fixture;

static void fill_randomly(tq_vector v, uint64_t state, double least) {
    for (int64_t k = 0; k < v.count; k++)
        tq_vector_put(tq_subvector(v, k, 1), &(double){least + tq_random_uniform(&state)});
}

static void check_adjoint(const fixture *f) {
    fill_randomly(f->x, 1, -0.5);
    fill_randomly(f->b, 2, -0.5);
    tq_forward(&f->a, f->x, f->ax);
    tq_adjoint(&f->a, f->b, f->z);
    /* Unrelated vectors would differ by about the lengths' product over the root of their count. */
    double unrelated = tq_norm(f->ax) * tq_norm(f->b) / sqrt((double)f->b.count);
    assert_true(unrelated > 0);
    assert_true(fabs(tq_inner(f->ax, f->b) - tq_inner(f->x, f->z)) < 1e-3 * unrelated);
}

/* z = A'W (b - Ax) over a subset's views. */
static void check_residual_rule(const fixture *f) {
    fill_randomly(f->w, 3, 0);
    tq_run_pass(&f->a, (tq_pass){TQ_RESIDUAL, SUBSET, 1, f->x, f->y, f->z, f->b, .w = f->w});
    tq_combine(1, f->b, -1, f->ax);
    tq_weigh(f->ax, f->w, f->ax);
    for (int64_t view = 0; view < VIEWS; view++)
        if (view % SUBSETS != SUBSET)
            tq_fill(0, tq_nth(f->ax, view, f->a.rows / VIEWS));
    tq_adjoint(&f->a, f->ax, f->expected);
    tq_combine(-1, f->expected, 1, f->z);
    assert_true(tq_norm(f->z) < 1e-4 * tq_norm(f->expected));
}

static void make_vectors(fixture *f) {
    int64_t m = f->a.rows, n = f->a.columns;
    tq_vector images = tq_new_vector(&f->storage, 3 * n), rays = tq_new_vector(&f->storage, 4 * m);
    assert_int_equal(f->call->status, TQ_OK);
    f->x = tq_nth(images, 0, n);
    f->z = tq_nth(images, 1, n);
    f->expected = tq_nth(images, 2, n);
    f->b = tq_nth(rays, 0, m);
    f->w = tq_nth(rays, 1, m);
    f->y = tq_nth(rays, 2, m);
    f->ax = tq_nth(rays, 3, m);
}

static void check_geometry(tq_context *context, const tq_geometry *g) {
    fixture f = {&context->call, .storage = tq_storage_on(&context->call, NULL)};
    f.storage.uses_stores = tq_is_volume(g);
    f.storage.in_memory = INT64_MAX;
    if (tq_is_volume(g))
        tq_volume_operator_open(
            context->runtime,
            &(tq_volume_config){tq_grid_of(g, (tq_range){-3, g->helix.slices, 1}),
                                {2, g->helix.rows - 1, 1},
                                .subsets = SUBSETS},
            &f.a);
    else
        tq_sparse_operator_open(context->runtime,
                                &(tq_sparse_config){g, .type = TQ_FLOAT32, .subsets = SUBSETS,
                                                    .slices = 1, .bytes_besides = TQ_MIB},
                                &f.a);
    make_vectors(&f);
    check_adjoint(&f);
    check_residual_rule(&f);
    assert_int_equal(f.call->status, TQ_OK);
    tq_operator_close(&f.a);
    tq_storage_close(&f.storage);
}

static void every_operator_keeps_its_promises(void **state) {
    (void)state;
    for (int k = 0; k < TQ_COUNT(cases); k++) {
        char text[512];
        tq_context *context;
        tq_geometry described, flat, whole = {0};
        snprintf(text, sizeof text,
                 "[scanner]\ndetectors = 30\ncenter = 11.3\n%s[views]\ncount = %d\nstep = -16\n"
                 "[image]\n%s\n",
                 cases[k].scanner, VIEWS, cases[k].image);
        assert_int_equal(tq_context_create(NULL, &context), TQ_OK);
        tq_call *call = tq_job_begin(context, NULL);
        assert_int_equal(tq_geometry_read(call, "g", text, &described), TQ_OK);
        tq_geometry_complete(call, &described, NULL, &(tq_scan_options){0}, &flat);
        if (tq_is_volume(&described))
            tq_cone_complete(call, &described, &flat, 0, 1, &whole);
        assert_int_equal(tq_job_start_runtime(context), TQ_OK);
        check_geometry(context, tq_is_volume(&described) ? &whole : &flat);
        tq_geometry_clear(&flat);
        tq_geometry_clear(&described);
        assert_int_equal(tq_job_end(context), TQ_OK);
        tq_context_free(context);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(every_operator_keeps_its_promises)};
    return cmocka_run_group_tests_name("cone", tests, enter_directory, leave_directory);
}
