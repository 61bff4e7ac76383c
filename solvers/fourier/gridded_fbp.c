#include "solvers/fourier/gridded_fbp.h"

#include "matgen/coverage.h"
#include "solvers/fourier/fbp.h"
#include "solvers/fourier/fft_plans.h"
#include "solvers/fourier/gridding.h"
#include "solvers/fourier/parallel_views.h"

typedef struct fbp {
    tq_call *call;
    const tq_geometry *g;
    const tq_solve_job *job;
    bool nonnegative;

    float *sinogram, *weight; /* of a parallel beam */
    tq_geometry field;        /* for a fan: an image that covers all of its rays */
    tq_parallel_views regrouped;

    tq_gridding gridding;
    tq_gridder *gridder;
    double *response;
    float *image;
} fbp;

/* Regrouping a fan interpolates between its views, which must be close at the rim. */
bool tq_suits_gridded_fbp(tq_call *call, const tq_geometry *g) {
    bool dense = g->views >= g->size / 2;
    return tq_gridding_pays(g->size, g->views) &&
           (g->beam == TQ_PARALLEL || (dense && tq_measures_every_line(call, g)));
}

/* ---- The views ----------------------------------------------------------------------------- */

TQ_VECTORISED static void fill_parallel(const void *self, int64_t view, float *bins,
                                        void *workspace) {
    (void)workspace;
    const fbp *f = self;
    int64_t n = f->g->detectors;
    for (int64_t k = 0; k < n; k++)
        bins[k] = f->sinogram[view * n + k] * f->weight[view * n + k];
}

static tq_status open_parallel(fbp *f) {
    const tq_geometry *g = f->g;
    int64_t rays = tq_ray_count(g);
    f->weight = tq_alloc(f->call, rays, sizeof *f->weight);
    f->sinogram = tq_alloc(f->call, rays, sizeof *f->sinogram);
    TQ_TRY(f->call->status);
    f->gridding = (tq_gridding){f->gridding.runtime,
                                g,
                                g->views,
                                g->angle,
                                g->detectors,
                                .spacing = g->spacing,
                                .center = g->center,
                                .band = 0.5,
                                .fill = fill_parallel,
                                .self = f};
    return tq_ray_weights(f->call, g, tq_by_rows(f->weight, TQ_FLOAT32, g->views, g->detectors));
}

static tq_status open_fan(fbp *f) {
    const tq_geometry *g = f->g;
    double widest = fmax(-tq_fan_angle(g, -0.5), tq_fan_angle(g, (double)g->detectors - 0.5));
    f->field = *g;
    f->field.support = TQ_DISC;
    f->field.pixel_size = g->spacing * g->source_to_axis / g->source_to_detector;
    f->field.size = 2 * (int64_t)ceil(g->source_to_axis * sin(widest) / f->field.pixel_size);
    f->regrouped = (tq_parallel_views){f->gridding.runtime, &f->field, .batch = 1};
    TQ_TRY(tq_views_of_sinograms(&f->regrouped, f->job->b));
    f->gridding = tq_gridding_of(&f->regrouped);
    f->gridding.image = g;

    return TQ_OK;
}

static tq_status load(fbp *f, int64_t slice) {
    const tq_port *b = f->job->b;
    if (slice == b->cols)
        return TQ_OK;
    if (!f->sinogram)
        return f->regrouped.source->load(&f->regrouped, slice, 1);
    return b->move(b->self, 0, slice, tq_by_columns(f->sinogram, TQ_FLOAT32, b->rows, 1));
}

/* ---- The filter ---------------------------------------------------------------------------- */

/* The ramp must reach from any pixel to any bin. It is so faint there that nine tenths will do. The
 * direct sums interpolate linearly, and regrouping a fan has done that already. */
static tq_status make_response(fbp *f, tq_filter filter) {
    tq_gridding *c = &f->gridding;
    double farthest =
        tq_image_reach(f->g) / c->spacing + fmax(c->center, (double)(c->bins - 1) - c->center);
    c->period = tq_fast_length(tq_max(c->bins + 1, (int64_t)(2 * 0.9 * farthest)));
    c->response = f->response = tq_alloc(f->call, c->period + 2, sizeof *f->response);
    if (!f->response)
        return f->call->status;
    tq_ramp_spectrum(c->period, 0, f->response);
    for (int64_t k = 0; k <= c->period / 2; k++) {
        double frequency = (double)k / (double)c->period;
        f->response[k] *= tq_filter_gain(filter, frequency / c->band) / c->spacing;
        f->response[k] *= f->sinogram ? tq_linear_response(frequency) : 1;
    }
    return TQ_OK;
}

/* ---- Slice after slice --------------------------------------------------------------------- */

static tq_status write_image(fbp *f, int64_t slice) {
    const tq_port *x = f->job->x;
    for (int64_t k = 0; f->nonnegative && k < x->rows; k++)
        f->image[k] = f->image[k] < 0 ? 0 : f->image[k];
    TQ_TRY(x->move(x->self, 0, slice, tq_by_columns(f->image, TQ_FLOAT32, x->rows, 1)));
    TQ_TRY(tq_advance(f->call, 1));
    return f->job->finished ? f->job->finished(f->job->self, slice + 1) : TQ_OK;
}

/* While the workers grid a slice, this thread writes the last one and reads the next. */
static tq_status run(fbp *f, tq_filter filter) {
    int64_t slices = f->job->b->cols, n = f->g->size;
    TQ_TRY(f->g->beam == TQ_PARALLEL ? open_parallel(f) : open_fan(f));
    f->gridding.oversampling = 1.5;
    TQ_TRY(make_response(f, filter));
    TQ_TRY(tq_phase_begin(f->gridding.runtime,
                          (tq_needs){.workspace = tq_gridding_workspace(&f->gridding)}));
    f->image = tq_alloc(f->call, n * n, sizeof *f->image);
    TQ_TRY(tq_gridder_create(&f->gridding, &f->gridder));
    TQ_TRY(load(f, 0));
    for (int64_t slice = 0; slice < slices; slice++) {
        TQ_TRY(tq_gridder_start(f->gridder));
        if (slice > 0)
            TQ_TRY(write_image(f, slice - 1));
        TQ_TRY(load(f, slice + 1));
        TQ_TRY(tq_gridder_finish(f->gridder, tq_by_rows(f->image, TQ_FLOAT32, n, n)));
    }
    return write_image(f, slices - 1);
}

tq_status tq_gridded_fbp(tq_runtime *runtime, const tq_geometry *g, tq_filter filter,
                         bool nonnegative, const tq_solve_job *job) {
    fbp f = {tq_runtime_call(runtime), g, job, nonnegative, .gridding.runtime = runtime};
    run(&f, filter);
    tq_phase_end(runtime);
    tq_gridder_free(f.gridder);
    tq_views_close(&f.regrouped);
    void *parts[] = {f.sinogram, f.weight, f.response, f.image};
    for (int k = 0; k < TQ_COUNT(parts); k++)
        tq_free(f.call, parts[k]);
    return f.call->status;
}
