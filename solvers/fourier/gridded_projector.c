#include "solvers/fourier/gridded_projector.h"

#include "base/team.h"
#include "matgen/angles.h"
#include "solvers/fourier/fft_plans.h"

#include <stdlib.h>
#include <string.h>

enum { TAPS = 4, MARGIN = 4, VIEWS_AT_ONCE = 8, RING_BINS = 32 };

/* A share of the finest detail. The splines' aliases are then a few percent of it. */
#define DENSE_BIN 0.625

/* Where a fan's detector lies among the dense views. */
typedef struct fan_detector {
    int64_t first_bin; /* negative if its rays miss the image */
    float weight[TAPS];
    double lag; /* in dense views, behind the source */
} fan_detector;

struct tq_gridded_projector {
    tq_call *call;
    const tq_geometry *g;
    tq_gridding gridding;
    tq_gridder *gridder;
    double *response, *dense_angle;
    fan_detector *detector; /* NULL for a parallel beam */
};

/* ---- Between a fan and dense parallel views ------------------------------------------------ */

/* Catmull-Rom's cubic, for the views from one before to two after. */
TQ_SPECIALISED void view_weights(float u, float weight[TAPS]) {
    weight[0] = ((1 - 0.5F * u) * u - 0.5F) * u;
    weight[1] = (1.5F * u - 2.5F) * u * u + 1;
    weight[2] = ((2 - 1.5F * u) * u + 0.5F) * u;
    weight[3] = (0.5F * u - 0.5F) * u * u;
}

/* Half a turn on, a view is the mirror image of itself. Either adds to the ray or to the views. */
TQ_SPECIALISED void visit_ray(const tq_gridding *c, const fan_detector *d, double at, bool to_ray,
                              float *ray, float *dense) {
    int64_t before = (int64_t)at, view = (before - 1) % (2 * c->views);
    float weight[TAPS];
    view_weights((float)(at - (double)before), weight);
    for (int i = 0; i < TAPS; i++, view = view + 1 < 2 * c->views ? view + 1 : 0) {
        bool mirrored = view >= c->views;
        float *bins = dense + (mirrored ? (view - c->views + 1) * c->bins - TAPS - d->first_bin
                                        : view * c->bins + d->first_bin);
        for (int j = 0; j < TAPS; j++) {
            float share = weight[i] * d->weight[mirrored ? TAPS - 1 - j : j];
            if (to_ray)
                *ray += share * bins[j];
            else
                bins[j] += share * *ray;
        }
    }
}

typedef struct regrouping {
    const tq_gridded_projector *p;
    float *sinogram, *dense;
    int64_t parity; /* of the rings at hand */
} regrouping;

TQ_SPECIALISED void visit_rays(const regrouping *r, bool to_rays, tq_range views,
                               tq_range detectors) {
    const tq_gridded_projector *p = r->p;
    const tq_geometry *g = p->g;
    double per_degree = (double)p->gridding.views / 180;
    for (int64_t v = views.first; v < views.end; v++) {
        double source = (fmod(g->angle[v], 360) + 720) * per_degree;
        for (int64_t k = detectors.first; k < detectors.end; k++) {
            float ray = to_rays ? 0 : r->sinogram[v * g->detectors + k];
            if (p->detector[k].first_bin >= 0)
                visit_ray(&p->gridding, &p->detector[k], source - p->detector[k].lag, to_rays, &ray,
                          r->dense);
            if (to_rays)
                r->sinogram[v * g->detectors + k] = ray;
        }
    }
}

static void interpolate_rays(void *self, int64_t part) {
    const regrouping *r = self;
    const tq_geometry *g = r->p->g;
    tq_range views = {part * VIEWS_AT_ONCE, tq_min((part + 1) * VIEWS_AT_ONCE, g->views), 1};
    visit_rays(r, true, views, (tq_range){0, g->detectors, 1});
}

/* A ray adds to bins at its own distance from the axis, on either side. So two rings of rays can be
 * spread at once unless they touch. */
static int64_t ring_of(const tq_gridded_projector *p, int64_t detector) {
    return llabs(2 * p->detector[detector].first_bin + TAPS - p->gridding.bins) / 2 / RING_BINS;
}

static void spread_ring(void *self, int64_t part) {
    const regrouping *r = self;
    const tq_geometry *g = r->p->g;
    for (int64_t first = 0, end; first < g->detectors; first = end + 1) {
        for (end = first; end < g->detectors && ring_of(r->p, end) == 2 * part + r->parity;)
            end++;
        if (end > first)
            visit_rays(r, false, (tq_range){0, g->views, 1}, (tq_range){first, end, 1});
    }
}

static void clear_views(void *self, int64_t part) {
    const regrouping *r = self;
    const tq_gridding *c = &r->p->gridding;
    int64_t first = part * VIEWS_AT_ONCE, count = tq_min(VIEWS_AT_ONCE, c->views - first);
    memset(r->dense + first * c->bins, 0, (size_t)(count * c->bins) * sizeof *r->dense);
}

static void spread_rays(regrouping *r) {
    const tq_gridding *c = &r->p->gridding;
    tq_split(r->p->call, tq_ceil_div(c->views, VIEWS_AT_ONCE), clear_views, r);
    for (r->parity = 0; r->parity < 2; r->parity++)
        tq_split(r->p->call, c->bins / RING_BINS / 4 + 1, spread_ring, r);
}

int64_t tq_gridded_projector_workspace(const tq_gridded_projector *p) {
    return tq_gridding_workspace(&p->gridding);
}

static int64_t dense_floats(const tq_gridded_projector *p) {
    return p->detector ? p->gridding.views * p->gridding.bins : 0;
}

int64_t tq_gridded_projector_floats(const tq_gridded_projector *p) {
    return dense_floats(p) + tq_gridding_floats(&p->gridding);
}

void tq_project_image(const tq_gridded_projector *p, const float *image, float *sinogram,
                      float *work) {
    tq_sample_views(p->gridder, image, p->detector ? work : sinogram, work + dense_floats(p));
    if (p->detector)
        tq_split(p->call, tq_ceil_div(p->g->views, VIEWS_AT_ONCE), interpolate_rays,
                 &(regrouping){p, sinogram, work, 0});
}

void tq_back_project_sinogram(const tq_gridded_projector *p, const float *sinogram, float *image,
                              float *work) {

    if (p->detector)
        spread_rays(&(regrouping){p, (float *)sinogram, work, 0});
    tq_grid_views(p->gridder, p->detector ? work : sinogram, image, work + dense_floats(p));
}

/* ---- Setting up ---------------------------------------------------------------------------- */

/* Cubic B-splines along a view. The response undoes their blur. */
static fan_detector locate(const tq_geometry *g, const tq_gridding *c, int64_t k) {
    double gamma = tq_fan_angle(g, (double)k),
           at = c->center + g->source_to_axis * sin(gamma) / c->spacing;
    if (at < 1 || at >= (double)(c->bins - 2))
        return (fan_detector){.first_bin = -1};
    float u = (float)(at - floor(at)), v = 1 - u;
    return (fan_detector){(int64_t)at - 1,
                          {v * v * v / 6, (0.5F * u - 1) * u * u + 2.0F / 3,
                           (0.5F * v - 1) * v * v + 2.0F / 3, u * u * u / 6},
                          gamma / M_PI * (double)c->views};
}

static tq_status use_dense_views(tq_gridded_projector *p, double finest) {
    const tq_geometry *g = p->g;
    tq_gridding *c = &p->gridding;
    c->spacing = DENSE_BIN * finest;
    c->bins = 2 * ((int64_t)(tq_image_reach(g) / c->spacing) + MARGIN);
    c->center = 0.5 * (double)(c->bins - 1);
    c->views = 4 * ((int64_t)(tq_image_reach(g) / finest) + MARGIN);
    c->angle = p->dense_angle = tq_alloc(p->call, c->views, sizeof *c->angle);
    p->detector = tq_alloc(p->call, g->detectors, sizeof *p->detector);
    TQ_TRY(p->call->status);
    for (int64_t v = 0; v < c->views; v++)
        p->dense_angle[v] = 180 * (double)v / (double)c->views;
    for (int64_t k = 0; k < g->detectors; k++)
        p->detector[k] = locate(g, c, k);
    return TQ_OK;
}

/* The period holds the bins and the image, so that neither wraps round onto the other. A ray is the
 * mean over its width, or over a pixel. */
static tq_status make_response(tq_gridded_projector *p, double finest) {
    tq_gridding *c = &p->gridding;
    double pixel = p->g->pixel_size, reach = tq_image_reach(p->g) / c->spacing;
    double span = fmax(c->center, reach) + fmax((double)(c->bins - 1) - c->center, reach);
    c->period = tq_fast_length((int64_t)(1.05 * span) + 16);
    c->band = 0.5 * c->spacing / finest;
    c->response = p->response = tq_alloc(p->call, c->period / 2 + 1, sizeof *p->response);
    for (int64_t k = 0; p->response && k <= c->period / 2; k++) {
        double frequency = (double)k / (double)c->period;
        p->response[k] =
            pixel / c->spacing * sqrt(tq_linear_response(frequency * finest / c->spacing));
        p->response[k] /= p->detector ? pow(tq_linear_response(frequency), 2) : 1;
    }
    return p->call->status;
}

tq_status tq_gridded_projector_create(tq_runtime *runtime, const tq_geometry *g,
                                      tq_gridded_projector **result) {
    tq_call *call = tq_runtime_call(runtime);
    tq_gridded_projector *p = *result = tq_alloc(call, 1, sizeof *p);
    if (!p)
        return call->status;
    double finest = fmax(g->pixel_size, tq_ray_width(g));
    *p = (tq_gridded_projector){call, g,
                                .gridding = {runtime, g, g->views, g->angle, g->detectors,
                                             .spacing = g->spacing, .center = g->center,
                                             .oversampling = 1.5, .projects = true}};
    if (g->beam != TQ_PARALLEL)
        TQ_TRY(use_dense_views(p, finest));
    TQ_TRY(make_response(p, finest));
    return tq_gridder_create(&p->gridding, &p->gridder);
}

void tq_gridded_projector_free(tq_gridded_projector *p) {
    if (!p)
        return;
    tq_gridder_free(p->gridder);
    tq_free(p->call, p->response);
    tq_free(p->call, p->dense_angle);
    tq_free(p->call, p->detector);
    tq_free(p->call, p);
}
