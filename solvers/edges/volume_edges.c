/* The operator does the products. All else is done a slice at a time, or for one row of the
 * detector at a time, by the functions that serve a stack of slices. */
#include "solvers/edges/volume_edges.h"

#include "base/math/random.h"
#include "base/team.h"
#include "solvers/edges/long_vectors.h"

#include <string.h>

/* The iteration's x is x+, and its z first A'y and then 2 x+ - x. Its y is the residual. */
enum { RELAXED, FLOWS, OUTFLOW = FLOWS + 2, IMAGES }; /* the working volumes */
enum { DUAL, BAD, SINOGRAMS };                        /* and the working rays */
enum { POWER_STEPS = 6 };

/* The powers approach the norm from below, and the steps across slices need some room too. */
#define NORM_MARGIN 1.4

static int64_t pixels_of(const tq_iteration *it) {
    return tq_pixel_count(it->geometry);
}

static tq_vector slice_of(const tq_iteration *it, int volume, int64_t k) {
    return tq_nth(tq_nth(it->work, volume, it->n), k, pixels_of(it));
}

static float relaxation(const tq_iteration *it) {
    return it->steps > 1 ? TQ_EDGE_RELAXATION : 1;
}

static void over(tq_iteration *it, int64_t count, int64_t floats,
                 void (*run)(void *self, int64_t item, void *lane)) {
    const tq_volume_edges *e = it->model;
    if (tq_phase_begin(it->runtime, (tq_needs){.workspace = tq_edge_workspace(&e->model)}) == TQ_OK)
        tq_run_stream(it->storage.call,
                      &(tq_stream){"edges", count, 4 * floats, .self = it, .run = run});
    tq_phase_end(it->runtime);
}

/* ---- The rows ------------------------------------------------------------------------------ */

static tq_edge_rays rays_in(const tq_iteration *it, float *lane) {
    int64_t rays = tq_ray_count(it->geometry);
    return (tq_edge_rays){lane, lane + rays, lane + 2 * rays, (bool *)(lane + 3 * rays)};
}

static void over_rows(tq_iteration *it, void (*run)(void *self, int64_t row, void *lane)) {
    int64_t rays = tq_ray_count(it->geometry);
    over(it, it->m / rays, 3 * rays + rays / 4 + 1, run);
}

static void begin_row(void *self, int64_t row, void *lane) {
    const tq_iteration *it = self;
    const tq_volume_edges *e = it->model;
    tq_edge_rays r = rays_in(it, lane);
    tq_move_sinogram(it, it->b, row, r.b, false);
    tq_begin_dual(&e->model, &e->weights, r);
    for (int64_t k = 0; k < tq_ray_count(it->geometry); k++)
        r.residual[k] = r.bad[k];
    tq_move_sinogram(it, it->b, row, r.b, true);
    tq_move_sinogram(it, tq_nth(it->more_rays, DUAL, it->m), row, r.y, true);
    tq_move_sinogram(it, tq_nth(it->more_rays, BAD, it->m), row, r.residual, true);
}

static void step_row(void *self, int64_t row, void *lane) {
    const tq_iteration *it = self;
    const tq_volume_edges *e = it->model;
    int64_t rays = tq_ray_count(it->geometry);
    tq_vector dual = tq_nth(it->more_rays, DUAL, it->m);
    tq_edge_rays r = rays_in(it, lane);
    tq_move_sinogram(it, tq_nth(it->more_rays, BAD, it->m), row, r.residual, false);
    for (int64_t k = 0; k < rays; k++)
        r.bad[k] = r.residual[k] != 0;
    tq_move_sinogram(it, it->b, row, r.b, false);
    tq_move_sinogram(it, dual, row, r.y, false);
    tq_move_sinogram(it, it->y, row, r.residual, false);
    tq_combine_floats(it->storage.call, rays, 1, r.b, -1, r.residual);
    tq_take_dual_step(&e->model, &e->weights, relaxation(it), r);
    tq_move_sinogram(it, dual, row, r.y, true);
    if (memchr(r.bad, true, (size_t)rays))
        tq_move_sinogram(it, it->b, row, r.b, true);
}

static void filter_row(void *self, int64_t row, void *lane) {
    const tq_iteration *it = self;
    const tq_volume_edges *e = it->model;
    tq_move_sinogram(it, it->y, row, lane, false);
    tq_filter_views(it->runtime, &e->model.filter, 0, lane);
    tq_move_sinogram(it, it->y, row, lane, true);
}

/* ---- The slices ---------------------------------------------------------------------------- */

static void step_slice(void *self, int64_t k, void *lane) {
    const tq_iteration *it = self;
    const tq_volume_edges *e = it->model;
    tq_call *call = it->storage.call;
    int64_t pixels = pixels_of(it);
    float *image = lane, *x = image + pixels, *flows = x + pixels, *outflow = flows + 2 * pixels,
          *inflow = outflow + pixels;
    bool is_last = k + 1 == it->n / pixels;
    tq_read_floats(tq_nth(it->z, k, pixels), image);
    tq_combine_floats(call, pixels, 0, image, (float)pow(it->geometry->pixel_size, -2), image);
    tq_read_floats(slice_of(it, RELAXED, k), x);
    tq_read_floats(slice_of(it, OUTFLOW, k), outflow);
    tq_read_floats(slice_of(it, OUTFLOW, is_last ? k : k + 1), inflow);
    for (int axis = 0; axis < 2; axis++)
        tq_read_floats(slice_of(it, FLOWS + axis, k), flows + axis * pixels);

    tq_edge_slice slice = {e->weights, image, NULL, is_last ? NULL : inflow, .outflow = outflow};
    tq_denoise_slice(&e->model, &slice, x, flows, inflow + pixels);
    tq_write_floats(tq_nth(it->x, k, pixels), image);
    tq_extrapolate(call, pixels, relaxation(it), x, image);

    tq_write_floats(tq_nth(it->z, k, pixels), image);
    tq_write_floats(slice_of(it, RELAXED, k), x);
    for (int axis = 0; axis < 2; axis++)
        tq_write_floats(slice_of(it, FLOWS + axis, k), flows + axis * pixels);
}

/* The flow between slice k and the next. */
static void link_slices(void *self, int64_t k, void *lane) {
    const tq_iteration *it = self;
    const tq_edge_weights *w = &((const tq_volume_edges *)it->model)->weights;
    int64_t pixels = pixels_of(it);
    float *pair = lane, *flow = pair + 2 * pixels;
    tq_variation variation = {(float)(w->across_slices / w->mu), .rounding = (float)w->rounding};
    tq_read_floats(tq_subvector(it->z, k * pixels, 2 * pixels), pair);
    tq_read_floats(slice_of(it, OUTFLOW, k + 1), flow);
    tq_update_slice_flow(pixels, variation, it->steps > 1 ? TQ_EDGE_RELAXATION : 0.5F, pair,
                         pair + pixels, flow);
    tq_write_floats(slice_of(it, OUTFLOW, k + 1), flow);
}

/* ---- The method ---------------------------------------------------------------------------- */

static void scatter_noise(void *self, int64_t k, void *lane) {
    const tq_iteration *it = self;
    float *image = lane;
    uint64_t seed = (uint64_t)k + 1;
    for (int64_t p = 0; p < pixels_of(it); p++)
        image[p] = it->edges[p] & TQ_INSIDE ? (float)(tq_random_uniform(&seed) - 0.4) : 0;
    tq_write_floats(tq_nth(it->x, k, pixels_of(it)), image);
}

/* The norm of A'M A, with A in pixels. The powers are shifted by half the rows that a slice takes,
 * which is about the middle of the eigenvalues. */
static double measure_norm(tq_iteration *it) {
    const tq_geometry *g = it->geometry;
    double per_area = pow(g->pixel_size, -2), norm = 1;
    double usual = g->helix.slice_spacing / tq_ray_height(g);
    over(it, it->n / pixels_of(it), pixels_of(it), scatter_noise);
    for (int step = 0; step < POWER_STEPS; step++) {
        double size = tq_norm(it->x);
        tq_forward(&it->a, it->x, it->y);
        over_rows(it, filter_row);
        tq_adjoint(&it->a, it->y, it->z);
        norm = per_area * tq_norm(it->z) / size;
        tq_combine(per_area / size, it->z, -fmin(usual, norm) / 2 / size, it->x);
    }
    tq_fill(0, it->x);
    return fmax(norm, usual);
}

static void begin(tq_iteration *it) {
    tq_volume_edges *e = it->model;
    tq_edge_weights *w = &e->weights;
    double scale = w->unit / it->geometry->pixel_size;
    *w = (tq_edge_weights){1, w->in_plane * scale, w->across_slices * scale, w->rounding * scale,
                           .mu = w->mu};
    e->model =
        (tq_edge_model){it->runtime, it->geometry, !it->options.allow_negative, .workers = 1};
    if (tq_edge_model_open(&e->model))
        return;
    e->model.filter.scale = NORM_MARGIN * measure_norm(it);
    over_rows(it, begin_row);
    it->slice->norm = tq_norm(it->b);
}

static void step(tq_iteration *it) {
    const tq_volume_edges *e = it->model;
    int64_t pixels = pixels_of(it), slices = it->n / pixels;
    tq_adjoint(&it->a, tq_nth(it->more_rays, DUAL, it->m), it->z);
    over(it, slices, 6 * pixels + tq_denoising_floats(e->model.denoising), step_slice);
    if (e->weights.across_slices > 0)
        over(it, slices - 1, 3 * pixels, link_slices);
    tq_forward(&it->a, it->z, it->y);
    over_rows(it, step_row);
}

const tq_iterative_method tq_edges_on_volume = {
    .images = IMAGES, .sinograms = SINOGRAMS, .begin = begin, .step = step};
