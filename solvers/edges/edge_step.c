#include "solvers/edges/edge_step.h"

#include "base/math/random.h"
#include "base/team.h"
#include "matgen/even_turn.h"
#include "solvers/edges/long_vectors.h"

#include <string.h>

enum { POWER_STEPS = 8 };

#define PLAIN_SCALE 1.35 /* above the eigenvalues of any plain parallel scan */

/* The parts of a slice's state, and of the work on it. */
typedef struct arrays {
    tq_call *call;
    int64_t rays, pixels;
    float *b, *x, *flows, *y;
    bool *bad;
    float *image, *sinogram, *work;
} arrays;

int64_t tq_edge_workspace(const tq_edge_model *m) {
    int64_t others =
        tq_max(tq_view_filter_floats(&m->filter), tq_denoising_workspace_floats(m->denoising));
    return tq_max(m->projector ? tq_gridded_projector_workspace(m->projector) : 0,
                  others * (int64_t)sizeof(float));
}

static arrays arrays_of(const tq_edge_model *m, const tq_edge_slice *s, float *work) {
    const tq_geometry *g = m->g;
    arrays a = {tq_runtime_call(m->runtime),
                tq_ray_count(g),
                tq_pixel_count(g),
                .x = s->state + tq_ray_count(g),
                .b = s->state,
                .image = s->image,
                .sinogram = work};
    a.flows = a.x + a.pixels;
    a.y = a.flows + 2 * a.pixels;
    a.bad = (bool *)(a.y + a.rays);
    a.work = a.sinogram + a.rays;
    return a;
}

int64_t tq_edge_state_floats(const tq_geometry *g) {
    return 2 * tq_ray_count(g) + 3 * tq_pixel_count(g) + tq_ray_count(g) / 4 + 1;
}

int64_t tq_edge_work_floats(const tq_edge_model *m) {
    return tq_ray_count(m->g) +
           tq_max(tq_gridded_projector_floats(m->projector), tq_denoising_floats(m->denoising));
}

/* ---- Rays without weight ------------------------------------------------------------------- */

/* Their values are unknowns too, which start on a line between their neighbours. */
static void guess_bad_rays(int64_t count, float *view, bool *bad) {
    for (int64_t k = 0; k < count; k++)
        bad[k] = isnan(view[k]);
    for (int64_t from = 0, to; from < count; from = to + 1) {
        for (to = from; to < count && bad[to];)
            to++;
        float left = from > 0     ? view[from - 1]
                     : to < count ? view[to]
                                  : 0,
              right = to < count ? view[to] : left;
        for (int64_t k = from; k < to; k++)
            view[k] = left + (right - left) * (float)(k - from + 1) / (float)(to - from + 1);
    }
}

/* They take primal steps like the image's, until they no longer pull at it. Returns the size of the
 * step, for which the filter must leave room. */
static double move_bad_rays(const tq_edge_model *m, tq_edge_rays a, float relax) {
    if (!memchr(a.bad, true, (size_t)tq_ray_count(m->g)))
        return 0;
    float step = (float)(2 * tq_image_reach(m->g) / tq_ray_width(m->g));
    for (int64_t k = 0; k < tq_ray_count(m->g); k++) {
        float move = a.bad[k] ? -step * a.y[k] : 0;
        a.residual[k] += 2 * move;
        a.b[k] += relax * move;
    }
    return step;
}

/* ---- The iteration ------------------------------------------------------------------------- */

void tq_begin_dual(const tq_edge_model *m, const tq_edge_weights *w, tq_edge_rays r) {
    for (int64_t first = 0; first < tq_ray_count(m->g); first += m->g->detectors)
        guess_bad_rays(m->g->detectors, r.b + first, r.bad + first);
    for (int64_t k = 0; k < tq_ray_count(m->g); k++)
        r.y[k] = r.b[k] = (float)(r.b[k] / w->unit);
    tq_filter_views(m->runtime, &m->filter, w->mu, r.y);
}

typedef struct weighing {
    const tq_edge_weights *weights;
    tq_edge_rays rays;
    int64_t count;
} weighing;

enum { RAYS_AT_ONCE = 1 << 16 };

TQ_VECTORISED static void weigh_rays(void *self, int64_t part) {
    const weighing *w = self;
    const float *b = w->rays.b, *y = w->rays.y;
    float *restrict residual = w->rays.residual;
    float unit = (float)w->weights->unit, mu = (float)w->weights->mu,
          scale = (float)(1 / w->weights->mean_variance);
    for (int64_t k = part * RAYS_AT_ONCE, end = tq_min(w->count, k + RAYS_AT_ONCE); k < end; k++) {
        float variance = scale * tq_ray_variance(unit * b[k]);
        residual[k] -= mu * (variance < TQ_MOST_VARIANCE ? variance : TQ_MOST_VARIANCE) * y[k];
    }
}

/* A ray of the variance v has mu v in place of mu, and the filter must allow for the largest. */
void tq_take_dual_step(const tq_edge_model *m, const tq_edge_weights *w, float relax,
                       tq_edge_rays r) {
    tq_call *call = tq_runtime_call(m->runtime);
    int64_t count = tq_ray_count(m->g);
    bool weighs = w->mean_variance > 0;
    if (weighs)
        tq_split(call, tq_ceil_div(count, RAYS_AT_ONCE), weigh_rays, &(weighing){w, r, count});
    else
        tq_combine_floats(call, count, (float)-w->mu, r.y, 1, r.residual);
    double room = move_bad_rays(m, r, relax);
    tq_filter_views(m->runtime, &m->filter,
                    w->mu * (weighs ? TQ_MOST_VARIANCE / TQ_EDGE_RELAXATION : 1) + room,
                    r.residual);
    tq_combine_floats(call, count, relax, r.residual, 1, r.y);
}

void tq_denoise_slice(const tq_edge_model *m, const tq_edge_slice *s, const float *x, float *flows,
                      float *work) {
    tq_call *call = tq_runtime_call(m->runtime);
    const tq_edge_weights *w = &s->weights;
    int64_t pixels = tq_pixel_count(m->g);
    tq_variation variation = {(float)(w->in_plane / w->mu), (float)w->rounding,
                              m->nonnegative ? 0 : -INFINITY};
    tq_combine_floats(call, pixels, 1, x, 1, s->image);
    if (s->inflow)
        tq_combine_floats(call, pixels, 1, s->inflow, 1, s->image);
    if (s->outflow)
        tq_combine_floats(call, pixels, -1, s->outflow, 1, s->image);
    tq_denoise(m->denoising, variation, s->image, flows, work);
}

/* The filter keeps views apart, so one whose dual values stay zero has no part in the fit. */
static void leave_out_views(const tq_edge_model *m, const tq_edge_slice *s, float *y) {
    for (int64_t v = TQ_HELD_OUT / 2; s->holds_out && v < m->g->views; v += TQ_HELD_OUT)
        memset(y + v * m->g->detectors, 0, (size_t)m->g->detectors * sizeof *y);
}

void tq_edge_begin(const tq_edge_model *m, const tq_edge_slice *s, float *work) {
    arrays a = arrays_of(m, s, work);
    tq_begin_dual(m, &s->weights, (tq_edge_rays){a.b, a.y, a.sinogram, a.bad});
    leave_out_views(m, s, a.y);
    memset(a.flows, 0, (size_t)(2 * a.pixels) * sizeof *a.flows);
    memset(a.x, 0, (size_t)a.pixels * sizeof *a.x);
}

/* Leaves x+ in the slice's image. */
static void take_primal_step(const tq_edge_model *m, const tq_edge_slice *s, arrays a) {
    tq_back_project_sinogram(m->projector, a.y, a.image, a.work);
    tq_denoise_slice(m, s, a.x, a.flows, a.work);
}

/* Leaves b - A image in the work's sinogram. */
static void take_residual(const tq_edge_model *m, arrays a) {
    tq_project_image(m->projector, a.image, a.sinogram, a.work);
    tq_combine_floats(a.call, a.rays, 1, a.b, -1, a.sinogram);
}

/* The first step comes from nothing, and going beyond it would only overshoot. */
double tq_edge_step(const tq_edge_model *m, const tq_edge_slice *s, int64_t done, float *work) {
    arrays a = arrays_of(m, s, work);
    float relax = done > 0 ? TQ_EDGE_RELAXATION : 1;
    take_primal_step(m, s, a);
    double change = tq_extrapolate(a.call, a.pixels, relax, a.x, a.image);
    take_residual(m, a);
    tq_take_dual_step(m, &s->weights, relax, (tq_edge_rays){a.b, a.y, a.sinogram, a.bad});
    leave_out_views(m, s, a.y);
    return change;
}

/* Under the filter, a wave counts as much as it does in the image. */
double tq_held_out_misfit(const tq_edge_model *m, const tq_edge_slice *s, float *work) {
    arrays a = arrays_of(m, s, work);
    int64_t n = m->g->detectors;
    double sum = 0;
    take_primal_step(m, s, a);
    take_residual(m, a);
    for (int64_t k = 0; k < a.rays; k++)
        a.y[k] = a.sinogram[k] = a.bad[k] ? 0 : a.sinogram[k];
    tq_filter_views(m->runtime, &m->filter, 0, a.y);
    for (int64_t v = TQ_HELD_OUT / 2; v < m->g->views; v += TQ_HELD_OUT)
        sum += tq_dot_singles(a.y + v * n, a.sinogram + v * n, n);
    return sum;
}

double tq_edge_finish(const tq_edge_model *m, const tq_edge_slice *s, float *work) {
    arrays a = arrays_of(m, s, work);
    take_primal_step(m, s, a);
    take_residual(m, a);
    tq_combine_floats(a.call, a.pixels, 0, a.x, (float)(s->weights.unit / m->g->pixel_size),
                      a.image);
    for (int64_t k = 0; k < a.rays; k++)
        a.sinogram[k] = a.bad[k] ? 0 : a.sinogram[k];
    double size = tq_squared_norm(a.call, a.rays, a.b);
    return size > 0 ? sqrt(tq_squared_norm(a.call, a.rays, a.sinogram) / size) : 0;
}

/* ---- The model ----------------------------------------------------------------------------- */

static bool is_plain(const tq_geometry *g) {
    return g->beam == TQ_PARALLEL && !tq_is_far_off_centre(g) &&
           2 * tq_image_reach(g) < 1.02 * tq_field_of_view(g);
}

/* Most eigenvalues of A'M A are below 1, and the few above belong to waves at the rim. So the
 * powers start there, and are those of A'M A - 1/2, which damps the others most. */
void tq_calibrate_filter(tq_edge_model *m, const tq_edge_slice *spare, float *work) {
    arrays a = arrays_of(m, spare, work);
    int64_t n = m->g->size;
    uint64_t seed = 1;
    double largest = 1;
    m->filter.scale = is_plain(m->g) ? PLAIN_SCALE : 1;
    if (m->filter.scale > 1)
        return;
    for (int64_t row = 0; row < n; row++)
        for (int64_t col = 0; col < n; col++) {
            float radius = hypotf((float)(2 * row + 1 - n), (float)(2 * col + 1 - n)) / (float)n;
            float size = !tq_in_support(m->g, row, col) ? 0 : radius > 0.85F ? 1 : 0.2F;
            a.x[row * n + col] = size * (float)(tq_random_uniform(&seed) - 0.4);
        }
    for (int step = 0; step < POWER_STEPS; step++) {
        tq_project_image(m->projector, a.x, a.sinogram, a.work);
        tq_filter_views(m->runtime, &m->filter, 0, a.sinogram);
        tq_back_project_sinogram(m->projector, a.sinogram, a.image, a.work);
        largest = sqrt(tq_squared_norm(a.call, a.pixels, a.image) /
                       tq_squared_norm(a.call, a.pixels, a.x));
        tq_combine_floats(a.call, a.pixels, 1, a.image, -0.5F, a.x);
    }
    m->filter.scale = fmax(PLAIN_SCALE, 1.1 * largest);
}

tq_status tq_edge_model_open(tq_edge_model *m) {
    m->denoising = tq_denoising_for(m->runtime, m->g, m->workers);
    if (!tq_is_volume(m->g))
        TQ_TRY(tq_gridded_projector_create(m->runtime, m->g, &m->projector));
    return tq_view_filter_open(tq_runtime_call(m->runtime), m->g, &m->filter);
}

void tq_edge_model_close(tq_edge_model *m) {
    tq_gridded_projector_free(m->projector);
    tq_view_filter_close(&m->filter);
}
