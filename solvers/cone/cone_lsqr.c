/* Minimises |Ax - b|^2 + (lambda sigma)^2 |Lx|^2 by conjugate gradients on the normal equations,
 * whose iterates are those of LSQR. L takes the differences along all three axes. */
#include "solvers/cone/cone_iteration.h"
#include "solvers/cone/store_algebra.h"

#include <math.h>

/* Of one slice, between two others; at an end of the volume, it is its own neighbour. */
static void add_laplacian(const tq_geometry *g, const float *below, const float *own,
                          const float *above, float weight, float *sum) {
    int64_t n = g->size;
    for (int64_t row = 0; row < n; row++)
        for (int64_t col = tq_support_margin(g, row), end = n - col; col < end; col++) {
            int64_t p = row * n + col;
            float rise = own[p] - below[p] + (own[p] - above[p]);
            rise += col > n - end ? own[p] - own[p - 1] : 0;
            rise += col + 1 < end ? own[p] - own[p + 1] : 0;
            rise += row > 0 && tq_in_support(g, row - 1, col) ? own[p] - own[p - n] : 0;
            rise += row + 1 < n && tq_in_support(g, row + 1, col) ? own[p] - own[p + n] : 0;
            sum[p] += weight * rise;
        }
}

/* y += weight L'L x. Returns x'y. */
static double add_penalty(tq_cone_iteration *it, double weight, const tq_float_store *x,
                          const tq_float_store *y) {
    int64_t pixels = tq_pixel_count(it->g), slices = x->count / pixels;
    float *sum = it->images + 3 * pixels;
    double product = 0;
    tq_floats_read(x, 0, pixels, it->images);
    for (int64_t k = 0; k < slices && !tq_advance(it->call, 0); k++) {
        float *own = it->images + k % 3 * pixels, *above = it->images + (k + 1) % 3 * pixels,
              *below = it->images + (k + 2) % 3 * pixels;
        if (k + 1 < slices)
            tq_floats_read(x, (k + 1) * pixels, pixels, above);
        tq_floats_read(y, k * pixels, pixels, sum);
        if (it->penalty == TQ_PENALTY_GRADIENT)
            add_laplacian(it->g, k > 0 ? below : own, own, k + 1 < slices ? above : own,
                          (float)weight, sum);
        for (int64_t p = 0; p < pixels; p++) {
            sum[p] += it->penalty == TQ_PENALTY_IDENTITY ? (float)weight * own[p] : 0;
            product += (double)own[p] * sum[p];
        }
        tq_floats_write(y, k * pixels, pixels, sum);
    }
    return product;
}

/* The largest singular vector is nearly flat, so one step of the power method from there will do.
 */
static tq_status measure_sigma(tq_cone_iteration *it, double *squared) {
    const tq_cone_views *views = &it->views[0];
    const tq_float_store *volume = &it->volume[0];
    tq_fill_store(volume, 1);
    TQ_TRY(tq_cone_apply(it, volume, views));
    TQ_TRY(tq_cone_back_project(&it->projector, views, volume));
    *squared = tq_store_squares(volume) / fmax(DBL_MIN, tq_store_squares(&views->store));
    return it->call->status;
}

static tq_status run(tq_cone_iteration *it) {
    const tq_cone_views *views = &it->views[0];
    const tq_float_store *gradient = &it->volume[0], *direction = &it->volume[1],
                         *bent = &it->volume[2];
    double weight = 0, change;
    TQ_TRY(measure_sigma(it, &weight));
    weight *= it->lambda * it->lambda;
    TQ_TRY(tq_cone_residual(it, &it->x, views));
    TQ_TRY(tq_cone_back_project(&it->projector, views, gradient));
    add_penalty(it, -weight, &it->x, gradient);
    double squares = tq_combine_stores(1, gradient, 0, direction), length = squares;
    do {
        TQ_TRY(tq_cone_apply(it, direction, views));
        TQ_TRY(tq_cone_back_project(&it->projector, views, bent));
        double curvature = add_penalty(it, weight, direction, bent), before = squares;
        if (!(curvature > 0))
            break;
        double step = squares / curvature;
        change = step * sqrt(length / tq_combine_stores(step, direction, 1, &it->x));
        squares = tq_combine_stores(-step, bent, 1, gradient);
        length = tq_combine_stores(1, gradient, squares / before, direction);
    } while (tq_cone_goes_on(it, change));
    return it->call->status;
}

const tq_cone_method tq_cone_lsqr = {
    .views = 1, .volumes = 3, .images = 4, .iterations = 50, .tolerance = 1e-3, .run = run};
