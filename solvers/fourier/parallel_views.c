#include "solvers/fourier/parallel_views.h"

#include "matgen/angles.h"
#include "solvers/fourier/fft_plans.h"

#include <string.h>

/* Sums in single precision move to double after this many views: deconvolving amplifies rounding.
 */
enum { VIEWS_PER_SUM = 48, MOST_TAPS = 64 };
enum { SLICE, PART, PARTS }; /* task->index */

static tq_tap tap_at(const tq_geometry *g, double s) {
    double gamma = g->beam == TQ_PARALLEL ? 0 : asin(fmax(-1, fmin(1, s / g->source_to_axis)));
    double along = g->beam == TQ_PARALLEL           ? s
                   : g->detector_shape == TQ_CURVED ? g->source_to_detector * gamma
                                                    : g->source_to_detector * tan(gamma);
    double bin = g->center + along / g->spacing, last = (double)(g->detectors - 1);
    if (!(bin >= -0.5 && bin <= last + 0.5))
        return (tq_tap){.left = -1, .gamma = gamma / TQ_DEGREE};
    bin = fmax(0, fmin(last, bin));
    return (tq_tap){(int32_t)bin, (int32_t)ceil(bin), (float)(bin - floor(bin)), gamma / TQ_DEGREE};
}

/* The data should be blurred as much as the kernel's interpolation blurs, by a variance of h^2 / 6.
 * Two linear interpolations give some of that, and a box over a finer detector gives the rest. */
tq_status tq_views_open(tq_parallel_views *b, const tq_geometry *g, int64_t views) {
    tq_call *call = tq_runtime_call(b->runtime);
    double h = b->image->pixel_size;
    double ray = tq_ray_width(g);
    b->spacing = 0.7 * fmax(h, ray);
    b->bins = tq_round_up(2 * (int64_t)(tq_image_reach(b->image) / b->spacing) + 8, TQ_BIN_RUN);
    double box = sqrt(fmax(0, 2 * (h * h - ray * ray - b->spacing * b->spacing)));
    b->taps_per_bin = (int)fmin(MOST_TAPS, 1 + floor(box / ray));
    b->center = 0.5 * (double)(b->bins - 1);
    b->ray = ray;
    b->box = box;
    b->nodes = 1;
    b->views = views;
    b->angle = tq_alloc(call, views, sizeof *b->angle);
    b->weight = tq_alloc(call, views, sizeof *b->weight);
    b->tap = tq_alloc(call, b->bins * b->taps_per_bin, sizeof *b->tap);

    if (call->status)
        return call->status;
    for (int64_t v = 0; v < views; v++) {
        b->angle[v] = 180 * (double)v / (double)views;
        b->weight[v] = M_PI / (double)views;
    }
    for (int64_t k = 0; k < b->bins; k++)
        for (int m = 0; m < b->taps_per_bin; m++)
            b->tap[k * b->taps_per_bin + m] =
                tap_at(g, tq_bin_position(b, k) + box * ((m + 0.5) / b->taps_per_bin - 0.5));
    return TQ_OK;
}

void tq_views_close(tq_parallel_views *b) {
    if (!b->runtime)
        return;
    if (b->source)
        b->source->close(b);
    tq_gridder_free(b->gridder);
    void *parts[] = {b->angle, b->weight, b->tap, b->partial, b->gridding_work};
    for (int k = 0; k < TQ_COUNT(parts); k++)
        tq_free(tq_runtime_call(b->runtime), parts[k]);
}

static int64_t own_floats(const tq_parallel_views *b) {
    return tq_round_up(tq_pixel_count(b->image) + (b->nodes + 1) * b->bins, TQ_LINE);
}

static void fill_view(const void *self, int64_t view, float *bins, void *workspace) {
    const tq_parallel_views *b = self;
    b->source->tabulate(b, view, b->slice, (tq_nodes){0}, bins, workspace);
}

/* The period holds the bins and the image, so that neither wraps round onto the other. */
tq_gridding tq_gridding_of(const tq_parallel_views *b) {
    double reach = tq_image_reach(b->image) / b->spacing;
    double span = fmax(b->center, reach) + fmax((double)(b->bins - 1) - b->center, reach);
    return (tq_gridding){b->runtime,
                         b->image,
                         b->views,
                         b->angle,
                         b->bins,
                         tq_fast_length((int64_t)(1.1 * span) + TQ_BIN_RUN),
                         b->spacing,
                         b->center,
                         .band = 0.5 * fmin(1, b->spacing / b->ray),
                         .oversampling = 2,
                         .workspace = b->workspace};
}

double tq_tap_response(const tq_parallel_views *b, double frequency) {
    double box = 0;
    for (int m = 0; b->tap && m < b->taps_per_bin; m++)
        box += cos(frequency * b->box * ((m + 0.5) / b->taps_per_bin - 0.5)) / b->taps_per_bin;
    return b->tap ? box * tq_linear_response(frequency * b->ray / (2 * M_PI)) : 1;
}

int64_t tq_views_workspace(const tq_parallel_views *b) {
    tq_gridding gridding = tq_gridding_of(b);
    return b->flat ? tq_gridding_workspace(&gridding)
                   : own_floats(b) * (int64_t)sizeof(float) + b->workspace + TQ_LINE;
}

/* ---- Back-projection ----------------------------------------------------------------------- */

/* The image is walked along the lines that the rays cross most steeply: rows, or else columns.
 * With u along such a line and v across it, both from the middle, s = u a + v c and t = u d + v e.
 */
typedef struct walk {
    bool by_columns;
    double a, c, d, e;
} walk;

static walk walk_of(double degrees) {
    double sine, cosine;
    tq_sincos_degrees(degrees, &sine, &cosine);
    return fabs(cosine) >= fabs(sine) ? (walk){false, cosine, -sine, -sine, -cosine}
                                      : (walk){true, -sine, cosine, -cosine, -sine};
}

static tq_nodes nodes_of(const tq_parallel_views *b, walk w) {
    double length = (double)(b->image->size - 1) * b->image->pixel_size;
    double per_s = w.d / w.a, per_v = w.e - w.c * per_s;
    return (tq_nodes){(float)(per_s * tq_bin_position(b, 0) - per_v * length / 2),
                      (float)(per_v * length / fmax(1, b->nodes - 1)), (float)(per_s * b->spacing)};
}

TQ_SPECIALISED void smear_line(const float *restrict bins, float first, float step, int count,
                               float *restrict sum) {
    for (int j = 0; j < count; j++) {
        float place = first + step * (float)j;
        int left = (int)place;
        sum[j] += bins[left] + (place - (float)left) * (bins[left + 1] - bins[left]);
    }
}

TQ_VECTORISED static void smear(const tq_parallel_views *b, walk w, const float *table,
                                float *restrict line, float *sum) {
    int64_t n = b->image->size, bins = b->bins;
    double middle = 0.5 * (double)(n - 1), unit = b->image->pixel_size / b->spacing;
    for (int64_t i = 0; i < n; i++) {
        int64_t margin = tq_support_margin(b->image, i);
        double centre = 0.5 * (double)(bins - 1) + ((double)i - middle) * w.c * unit;
        double half = (middle - (double)margin) * w.a * unit;
        if (b->nodes > 1) {
            double node = (double)(i * (b->nodes - 1)) / fmax(1, 2 * middle);
            int64_t lower = tq_min((int64_t)node, b->nodes - 2);
            const float *near = table + lower * bins, *far = near + bins;
            float beyond = (float)(node - (double)lower);
            for (int64_t k = (int64_t)(centre - fabs(half)) - 1,
                         end = (int64_t)(centre + fabs(half)) + 3;
                 k < end; k++)
                line[k] = near[k] + beyond * (far[k] - near[k]);
        }
        smear_line(b->nodes > 1 ? line : table, (float)(centre - half), (float)(w.a * unit),
                   (int)(n - 2 * margin), sum + i * n + margin);
    }
}

static void run_back_project(const tq_task *task, const tq_worker *worker) {
    const tq_parallel_views *b = task->context;
    int64_t n = b->image->size, part = task->index[PART], parts = task->index[PARTS];
    float *sum = tq_align(worker->workspace, TQ_LINE), *line = sum + n * n, *table = line + b->bins;
    tq_matrix image =
        tq_by_rows(b->partial + (task->index[SLICE] * parts + part) * n * n, TQ_FLOAT64, n, n);
    tq_matrix_zero(image);
    for (int64_t v = part * b->views / parts, end = (part + 1) * b->views / parts;
         v < end && !worker->call->status;) {
        bool by_columns = walk_of(b->angle[v]).by_columns;
        memset(sum, 0, (size_t)(n * n) * sizeof *sum);
        for (int64_t stop = tq_min(end, v + VIEWS_PER_SUM); v < stop; v++) {
            walk w = walk_of(b->angle[v]);
            if (w.by_columns != by_columns)
                break;
            b->source->tabulate(b, v, (int)task->index[SLICE], nodes_of(b, w), table,
                                sum + own_floats(b));
            smear(b, w, table, line, sum);
        }
        tq_matrix_add(1 / b->image->pixel_size,
                      (by_columns ? tq_by_columns : tq_by_rows)(sum, TQ_FLOAT32, n, n), image);
    }
}

tq_status tq_views_use_gridding(tq_parallel_views *b, tq_gain_fn *gain, const void *self) {
    tq_call *call = tq_runtime_call(b->runtime);
    tq_gridding gridding = tq_gridding_of(b);
    double *response = tq_alloc(call, gridding.period / 2 + 1, sizeof *response);
    for (int64_t k = 0; response && k <= gridding.period / 2; k++) {
        double frequency = 2 * M_PI * (double)k / (double)gridding.period / b->spacing,
               h = b->image->pixel_size;
        response[k] = gain(self, frequency * h) / fmax(0.3, tq_tap_response(b, frequency)) / h;
    }
    gridding.response = response;
    tq_gridder_create(&gridding, &b->gridder);
    b->gridding_work = tq_alloc(call, tq_gridding_floats(&gridding), sizeof(float));
    tq_free(call, response);
    return call->status;
}

static tq_status grid_slices(tq_parallel_views *b, int count, double *images) {
    int64_t n = b->image->size;
    for (b->slice = 0; b->slice < count; b->slice++) {
        tq_grid(b->gridder, (tq_view_filler){fill_view, b},
                tq_by_rows(images + b->slice * n * n, TQ_FLOAT64, n, n), b->gridding_work);
        TQ_TRY(tq_advance(tq_runtime_call(b->runtime), 0));
    }
    return TQ_OK;
}

static tq_status smear_slices(tq_parallel_views *b, int count, double *images) {
    int64_t pixels = tq_pixel_count(b->image),
            parts = tq_ceil_div(tq_runtime_threads(b->runtime), count);
    if (!b->partial)
        b->partial =
            tq_alloc(tq_runtime_call(b->runtime),
                     (b->batch + tq_runtime_threads(b->runtime)) * pixels, sizeof *b->partial);
    if (!b->partial)
        return tq_runtime_call(b->runtime)->status;
    for (int64_t k = 0; k < count * parts; k++)
        tq_submit(b->runtime, &(tq_task){"back-project", run_back_project, .context = b,
                                         .index = {k / parts, k % parts, parts}});
    tq_wait(b->runtime);
    for (int64_t k = 0; k < count * parts; k++)
        for (int64_t p = 0, at = k / parts * pixels; p < pixels; p++)
            images[at + p] = (k % parts ? images[at + p] : 0) + b->partial[k * pixels + p];
    return tq_runtime_call(b->runtime)->status;
}

tq_status tq_back_project(tq_parallel_views *b, int64_t first, int count, double *images) {
    TQ_TRY(b->source->load(b, first, count));
    return b->gridder ? grid_slices(b, count, images) : smear_slices(b, count, images);
}
