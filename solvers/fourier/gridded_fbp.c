#include "solvers/fourier/gridded_fbp.h"

#include "base/team.h"
#include "matgen/coverage.h"

#include "solvers/fourier/fft_plans.h"
#include "solvers/fourier/gridding.h"
#include "solvers/fourier/parallel_views.h"
#include "solvers/system/residual_sample.h"

enum { END_BINS = 4 }; /* whose mean continues a view */

typedef struct fbp {
    tq_call *call;
    const tq_geometry *g;
    const tq_solve_job *job;
    bool nonnegative;

    float *weight;     /* of a parallel beam */
    int64_t shift;     /* its views are read from this detector on, and continued where they end */
    tq_geometry field; /* for a fan: an image that covers all of its rays */
    tq_parallel_views regrouped;

    tq_gridding gridding;
    tq_gridder *gridder;
    double *response;
} fbp;

/* One slice in its lane. The image takes the place of the sinogram. */
typedef struct slice {
    const fbp *all;
    float *values;
    double *fan;   /* the sinogram again, as regrouping takes it */
    float *sample; /* of the sinogram, for the residual */
    void *work;    /* for reading, gridding, the residual and writing in turn */
    int64_t bytes;
} slice;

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
    const slice *s = self;
    int64_t n = s->all->g->detectors;
    const float *values = s->values + view * n, *weight = s->all->weight + view * n;
    int64_t shift = s->all->shift, from = tq_max(0, -shift), to = tq_min(n, n - shift);
    for (int64_t k = from; k < to; k++)
        bins[k] = values[k + shift] * weight[k + shift];
    float end = 0; /* of the short side */
    for (int64_t k = 0; shift && k < END_BINS; k++)
        end += bins[shift < 0 ? from + k : to - 1 - k] / END_BINS;
    for (int64_t k = 0; k < from; k++)
        bins[k] = end;
    for (int64_t k = to; k < n; k++)
        bins[k] = end;
}

static void fill_fan(const void *self, int64_t view, float *bins, void *workspace) {
    (void)workspace;
    const slice *s = self;
    tq_regroup_fan(&s->all->regrouped, s->fan, view, bins);
}

/* The harmonic factor takes as many bins on each side of the axis. Matching that matches its rim.
 */
static tq_status open_parallel(fbp *f, bool is_matched) {
    const tq_geometry *g = f->g;
    int64_t rays = tq_ray_count(g);
    bool is_inside = 2 * tq_image_reach(g) <= tq_field_of_view(g) + g->spacing;
    if (is_matched && is_inside && !tq_is_far_off_centre(g))
        f->shift = llround(tq_axis_offset(g));
    f->weight = tq_alloc(f->call, rays, sizeof *f->weight);

    TQ_TRY(f->call->status);
    f->gridding = (tq_gridding){f->gridding.runtime,
                                g,
                                g->views,
                                g->angle,
                                g->detectors,
                                .spacing = g->spacing,
                                .center = g->center - (double)f->shift,
                                .band = 0.5};
    return tq_ray_weights(f->call, g, tq_by_rows(f->weight, TQ_FLOAT32, g->views, g->detectors));
}

static tq_status open_fan(fbp *f) {
    const tq_geometry *g = f->g;
    double widest = fmax(-tq_fan_angle(g, -0.5), tq_fan_angle(g, (double)g->detectors - 0.5));
    f->field = *g;
    f->field.support = TQ_DISC;
    f->field.pixel_size = g->spacing * g->source_to_axis / g->source_to_detector;
    f->field.size = 2 * (int64_t)ceil(g->source_to_axis * sin(widest) / f->field.pixel_size);
    f->regrouped = (tq_parallel_views){f->gridding.runtime, &f->field, .batch = 0};
    TQ_TRY(tq_views_of_sinograms(&f->regrouped, f->job->b));
    f->gridding = tq_gridding_of(&f->regrouped);
    f->gridding.image = g;

    return TQ_OK;
}

/* ---- The filter ---------------------------------------------------------------------------- */

/* The ramp must reach from any pixel to any bin. It is so faint there that nine tenths will do. The
 * direct sums interpolate linearly, and regrouping a fan has done that already. */
static tq_status make_response(fbp *f, tq_ramp_window window) {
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
        f->response[k] *= tq_window_gain(&window, frequency / c->band) / c->spacing;
        f->response[k] *= f->weight ? tq_linear_response(frequency) : 1;
    }
    return TQ_OK;
}

/* ---- Slice after slice --------------------------------------------------------------------- */

static slice slice_in(const fbp *f, void *memory) {
    const tq_port *b = f->job->b, *x = f->job->x;
    tq_lane lane = {memory, 0};
    slice s = {f, .values = tq_lane_take(&lane, tq_max(b->rows, x->rows), sizeof(float))};
    s.fan = f->weight ? NULL : tq_lane_take(&lane, b->rows, sizeof(double));
    s.sample = tq_lane_take(&lane, TQ_SAMPLED_RAYS, sizeof(float));
    int64_t own = tq_max(4 * tq_gridding_floats(&f->gridding), tq_residual_sample_work(f->g));
    s.work = tq_lane_take(&lane, tq_max(own, tq_max(b->work, x->work)), 1);
    s.bytes = lane.used;
    return s;
}

static void reconstruct(void *self, int64_t number, void *lane) {
    const fbp *f = self;
    const tq_port *b = f->job->b;
    int64_t n = f->g->size;
    slice s = slice_in(f, lane);
    if (tq_move_slice(b, number, s.values, s.work))
        return;
    if (f->job->residual)
        tq_sample_rays(f->g, s.values, s.sample);
    if (s.fan)
        tq_matrix_copy(tq_by_columns(s.values, TQ_FLOAT32, b->rows, 1),
                       tq_by_columns(s.fan, TQ_FLOAT64, b->rows, 1));
    tq_grid(f->gridder, (tq_view_filler){s.fan ? fill_fan : fill_parallel, &s},
            tq_by_rows(s.values, TQ_FLOAT32, n, n), s.work);
    for (int64_t k = 0; f->nonnegative && k < n * n; k++)
        s.values[k] = s.values[k] < 0 ? 0 : s.values[k];
    if (f->job->residual)
        f->job->residual[number] = tq_sampled_residual(f->g, s.sample, s.values, s.work);
    if (f->call->status == TQ_OK)
        tq_move_slice(f->job->x, number, s.values, s.work);
}

static tq_status run(fbp *f, tq_ramp_window window) {
    TQ_TRY(f->g->beam == TQ_PARALLEL ? open_parallel(f, window.matched.weight > 0) : open_fan(f));
    f->gridding.oversampling = 1.5;
    TQ_TRY(make_response(f, window));
    TQ_TRY(tq_phase_begin(f->gridding.runtime,
                          (tq_needs){.workspace = tq_gridding_workspace(&f->gridding)}));
    TQ_TRY(tq_gridder_create(&f->gridding, &f->gridder));
    return tq_run_stream(f->call,
                         &(tq_stream){"fbp", f->job->b->cols, slice_in(f, NULL).bytes, .work = 1,
                                      .self = f, .run = reconstruct, .finished = f->job->finished,
                                      .owner = f->job->self});
}

tq_status tq_gridded_fbp(tq_runtime *runtime, const tq_geometry *g, tq_ramp_window window,
                         bool nonnegative, const tq_solve_job *job) {
    fbp f = {tq_runtime_call(runtime), g, job, nonnegative, .gridding.runtime = runtime};
    run(&f, window);
    tq_phase_end(runtime);
    tq_gridder_free(f.gridder);
    tq_views_close(&f.regrouped);
    tq_free(f.call, f.weight);
    tq_free(f.call, f.response);
    return f.call->status;
}
