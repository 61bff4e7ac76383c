/* Minimises (Ax - b)'F(Ax - b) / 2 + weight TV(x) by accelerated proximal gradients (Beck and
 * Teboulle 2009). F is a ramp along the rows, up to the frequency at which the views stop
 * overlapping. That makes A'FA nearly a projection, so that a few iterations suffice. */
#include "solvers/cone/cone_iteration.h"
#include "solvers/cone/row_filter.h"
#include "solvers/cone/store_algebra.h"
#include "solvers/cone/volume_denoiser.h"
#include "solvers/edges/edge_weights.h"

#include <math.h>

enum { POWER_STEPS = 6, DENOISING_STEPS = 6 };

/* The power method approaches the norm from below. */
#define NORM_MARGIN 1.25

/* The best for the 3-D phantom with few views or much noise, and for a measured scan of bones. */
#define WEIGHT_PER_NOISE 1.0

typedef struct solver {
    tq_cone_iteration *it;
    const tq_cone_views *views;
    const tq_float_store *step, *ahead, *before;
    tq_row_filter filter;
    double norm; /* of A'FA */
} solver;

static void run_filter(const tq_task *task, const tq_worker *worker) {
    const solver *s = task->context;
    for (int64_t row = s->views->rows.first; row < s->views->rows.end; row++) {
        int64_t offset = tq_view_offset(s->views, task->index[0], row);
        float *line = tq_row_filter_line(&s->filter, worker->workspace);
        tq_floats_read(&s->views->store, offset, s->views->width, line);
        tq_filter_row(&s->filter, line);
        tq_floats_write(&s->views->store, offset, s->views->width, line);
    }
}

/* step = A'F views */
static tq_status filter_back(solver *s) {
    for (int64_t view = 0; view < s->it->g->views; view++)
        tq_submit(s->it->runtime, &(tq_task){"filter", run_filter, .context = s, .index = {view}});
    TQ_TRY(tq_wait(s->it->runtime));
    return tq_cone_back_project(&s->it->projector, s->views, s->step);
}

/* Views of a full turn share their directions in pairs, but for the fan's angle. */
static void make_response(solver *s) {
    const tq_geometry *g = s->it->g;
    double width = 2 * tq_image_reach(g) / tq_ray_width(g); /* in bins */
    double lowest = 0.5 / width, highest = fmax(lowest, (double)g->views / (M_PI * width));
    for (int64_t k = 0; k <= s->filter.period / 2; k++)
        s->filter.response[k] = fmin(highest, fmax(lowest, (double)k / (double)s->filter.period));
}

/* Also returns the deviation that white noise of 1 in the data leaves in one step. */
static tq_status measure_norm(solver *s, double *noise_gain) {
    tq_fill_store_with_noise(&s->views->store);
    TQ_TRY(filter_back(s));
    double first = tq_store_squares(s->step), squares = first;
    for (int k = 0; k < POWER_STEPS && squares > 0; k++) {
        tq_combine_stores(1 / sqrt(squares), s->step, 0, s->ahead);
        TQ_TRY(tq_cone_apply(s->it, s->ahead, s->views));
        TQ_TRY(filter_back(s));
        squares = tq_store_squares(s->step);
    }
    s->norm = NORM_MARGIN * sqrt(fmax(squares, DBL_MIN));
    *noise_gain = sqrt(first / (double)s->step->count) / s->norm;
    return s->it->call->status;
}

/* The greatest noise among a few rows, of which some may hold only air. */
static double noise_of_data(const tq_cone_iteration *it, float *sinogram) {
    enum { ROWS = 5 };
    const tq_cone_views *data = &it->data;
    double noise = 0;
    for (int64_t k = 1; k <= ROWS; k++) {
        int64_t row = data->rows.first + k * (data->rows.end - data->rows.first) / (ROWS + 1);
        for (int64_t view = 0; view < it->g->views; view++)
            tq_floats_read(&data->store, tq_view_offset(data, view, row), data->width,
                           sinogram + view * data->width);
        tq_sinogram_levels levels = tq_measure_levels(it->g, sinogram);
        noise = fmax(noise, fmax(levels.noise, 2e-3 * levels.signal));
    }
    return noise;
}

static tq_status descend(solver *s, const tq_volume_denoiser *denoiser) {
    tq_cone_iteration *it = s->it;
    double momentum = 1, change;
    tq_combine_stores(1, &it->x, 0, s->ahead);
    do {
        TQ_TRY(tq_cone_residual(it, s->ahead, s->views));
        TQ_TRY(filter_back(s));
        tq_combine_stores(1 / s->norm, s->step, 1, s->ahead);
        tq_combine_stores(1, &it->x, 0, s->before);
        for (int k = 0; k < DENOISING_STEPS; k++)
            TQ_TRY(tq_denoise_volume(denoiser, s->ahead, &it->x));
        double moved = tq_combine_stores(1, &it->x, -1, s->before);
        change = sqrt(moved / tq_combine_stores(1, &it->x, 0, s->ahead));
        double next = (1 + sqrt(1 + 4 * momentum * momentum)) / 2;
        tq_combine_stores((momentum - 1) / next, s->before, 1, s->ahead);
        momentum = next;
    } while (tq_cone_goes_on(it, change));
    return it->call->status;
}

static tq_status solve(solver *s) {
    tq_cone_iteration *it = s->it;
    const tq_iteration_options *o = &it->options;
    double noise_gain = 0, noise = noise_of_data(it, it->images);
    TQ_TRY(tq_row_filter_open(it->call, it->g->detectors, &s->filter));
    make_response(s);
    TQ_TRY(measure_norm(s, &noise_gain));
    double weight = (o->beta > 0 ? o->beta : 1) * WEIGHT_PER_NOISE * noise * noise_gain;
    return descend(s, &(tq_volume_denoiser){it->g, weight, !o->allow_negative, !o->separate_slices,
                                            &it->dual, it->images});
}

static tq_status run(tq_cone_iteration *it) {
    solver s = {it, &it->views[0], &it->volume[0], &it->volume[1], .before = &it->volume[2]};
    solve(&s);
    tq_row_filter_close(&s.filter);
    return it->call->status;
}

const tq_cone_method tq_cone_edges = {.views = 1,
                                      .volumes = 3,
                                      .duals = TQ_DENOISER_DUALS,
                                      .images = TQ_DENOISER_IMAGES,
                                      .iterations = 40,
                                      .tolerance = 3e-3,
                                      .run = run};
