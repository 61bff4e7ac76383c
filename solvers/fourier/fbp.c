/* Each view is weighted, convolved with the band-limited ramp, and smeared back with linear
 * interpolation. A fan's view is also weighted by cos(gamma) before, and by the inverse square of
 * the distance from the source after (Kak and Slaney, chapter 3). */
#include "solvers/fourier/fbp.h"

#include "matgen/angles.h"
#include "matgen/coverage.h"
#include "solvers/fourier/gridding.h"

#include <fftw3.h>
#include <string.h>

enum { LANES = 8, VIEWS_PER_TASK = 16, ROWS_PER_TASK = 8, RUN = 128 };

struct tq_fbp {
    tq_runtime *runtime;
    const tq_geometry *g;
    int lanes;
    int64_t margin,
        length;     /* a filtered view reaches past the detector, as far as the image needs */
    int64_t padded; /* the length of the transforms */
    fftw_plan forward, backward;
    double *weight, *response;
    double *filtered; /* [view][length][lane] */

    int count;
    const double *sinograms;
    double *images;
};

/* ---- The filter ---------------------------------------------------------------------------- */

double tq_window_gain(const tq_ramp_window *window, double of_nyquist) {
    if (window->matched.weight > 0)
        return tq_matched_window(&window->matched, M_PI * of_nyquist) /
               tq_linear_response(of_nyquist / 2);
    double x = M_PI_2 * of_nyquist, rest = fmax(0, 1 - of_nyquist);
    double parzen = of_nyquist < 0.5 ? 1 - 6 * of_nyquist * of_nyquist * rest : 2 * pow(rest, 3);
    const double value[] = {
        1,     x > 0 ? sin(x) / x : 1, cos(x), 0.54 + 0.46 * cos(2 * x), 0.5 + 0.5 * cos(2 * x),
        parzen};
    return value[window->filter];
}

/* The ramp is sampled in space, which keeps the image's mean right. */
void tq_ramp_spectrum(int64_t length, double radians, double *line) {
    fftw_make_planner_thread_safe();
    fftw_plan plan = fftw_plan_dft_r2c_1d((int)length, line, (fftw_complex *)line, FFTW_ESTIMATE);
    for (int64_t k = 0; k < length; k++) {
        int64_t lag = tq_min(k, length - k);
        double distance = (double)lag, gamma = distance * radians;
        double stretch = gamma > 0 && gamma < 3 ? gamma / sin(gamma) : 1;
        line[k] = lag == 0 ? 0.25 : lag % 2 ? -pow(stretch / (M_PI * distance), 2) : 0;
    }
    fftw_execute(plan);
    fftw_destroy_plan(plan);
    for (int64_t k = 0; k <= length / 2; k++)
        line[k] = line[2 * k];
}

static void make_response(tq_fbp *f, tq_ramp_window window, double *line) {
    const tq_geometry *g = f->g;
    tq_ramp_spectrum(f->padded,
                     g->detector_shape == TQ_CURVED ? g->spacing / g->source_to_detector : 0, line);
    for (int64_t k = 0; k <= f->padded / 2; k++)
        f->response[k] = line[k] * tq_window_gain(&window, 2 * (double)k / (double)f->padded) /
                         (g->spacing * (double)f->padded);
}

static void filter_view(const tq_fbp *f, int64_t view, int lane, double *line) {
    int64_t detectors = f->g->detectors;
    const double *data = f->sinograms + (lane * f->g->views + view) * detectors;
    memset(line, 0, (size_t)f->padded * sizeof *line);
    for (int64_t d = 0; d < detectors; d++)
        line[f->margin + d] = data[d] * f->weight[view * detectors + d];
    fftw_execute_dft_r2c(f->forward, line, (fftw_complex *)line);
    for (int64_t k = 0; k < f->padded + 2; k++)
        line[k] *= f->response[k / 2];
    fftw_execute_dft_c2r(f->backward, (fftw_complex *)line, line);
    for (int64_t k = 2; k < f->length - 2; k++) /* the ends stay zero, for what falls outside */
        f->filtered[(view * f->length + k) * f->lanes + lane] = line[k];
}

static void run_filter(const tq_task *task, const tq_worker *worker) {
    const tq_fbp *f = task->context;
    for (int64_t view = task->index[0]; view < tq_min(task->index[0] + VIEWS_PER_TASK, f->g->views);
         view++)
        for (int lane = 0; lane < f->count; lane++)
            filter_view(f, view, lane, tq_align(worker->workspace, TQ_LINE));
}

/* ---- Back-projection ----------------------------------------------------------------------- */

/* Where a run of pixels falls in a filtered view: between `left` and the next bin, with two
 * weights. */
typedef struct footing {
    int count;
    int left[RUN];
    double near[RUN], far[RUN];
} footing;

TQ_SPECIALISED void locate(const tq_fbp *f, double c, double s, int64_t row, int64_t col,
                           footing *at) {
    const tq_geometry *g = f->g;
    double middle = 0.5 * (double)(g->size - 1), h = g->pixel_size, per_bin = 1 / g->spacing;
    double x0 = ((double)col - middle) * h, y = (middle - (double)row) * h;
    double source = g->source_to_axis, product = source * g->source_to_detector;
    double origin = g->center + (double)f->margin, last = (double)(f->length - 2);
    double *place = at->far, *gain = at->near;
    int count = at->count;
    if (g->beam == TQ_PARALLEL) {
        for (int j = 0; j < count; j++) {
            place[j] = (x0 + j * h) * c + y * s;
            gain[j] = 1;
        }
    } else {
        per_bin *= g->source_to_detector;
        for (int j = 0; j < count; j++) {
            double x = x0 + j * h, inverse = 1 / (source - x * s + y * c);
            place[j] = (x * c + y * s) * inverse; /* tan(gamma) */
            gain[j] = product * inverse * inverse;
        }
    }
    for (int j = 0; g->detector_shape == TQ_CURVED && j < count; j++) {
        gain[j] /= 1 + place[j] * place[j];
        place[j] = atan(place[j]);
    }
    for (int j = 0; j < count; j++) { /* what falls outside meets zeros, whatever its weights */
        double bin = origin + per_bin * place[j];
        int whole = (int)bin, left = whole < 0 ? 0 : whole > (int)last ? (int)last : whole;
        at->left[j] = left;
        at->far[j] = gain[j] * (bin - left);
        at->near[j] = gain[j] - at->far[j];
    }
}

TQ_SPECIALISED void smear(int64_t lanes, const double *restrict view, const footing *at,
                          double *restrict sum) {
    for (int j = 0; j < at->count; j++) {
        const double *bin = view + at->left[j] * lanes;
        for (int l = 0; l < lanes; l++)
            sum[j * lanes + l] += at->near[j] * bin[l] + at->far[j] * bin[lanes + l];
    }
}

TQ_VECTORISED static void back_project(const tq_fbp *f, int64_t first, int64_t rows, double *sum) {
    int64_t n = f->g->size,
            margin = tq_support_margin(f->g, tq_clamp(n / 2, first, first + rows - 1));
    footing at;
    for (int64_t v = 0; v < f->g->views; v++) {
        const double *view = f->filtered + v * f->length * f->lanes;
        double c, s;
        tq_sincos_degrees(f->g->angle[v], &s, &c);
        for (int64_t col = margin; col < n - margin; col += RUN)
            for (int64_t r = 0; r < rows; r++) {
                at.count = (int)tq_min(RUN, n - margin - col);
                locate(f, c, s, first + r, col, &at);
                if (f->lanes == 1)
                    smear(1, view, &at, sum + r * n + col);
                else
                    smear(LANES, view, &at, sum + (r * n + col) * LANES);
            }
    }
}

static void run_back_project(const tq_task *task, const tq_worker *worker) {
    const tq_fbp *f = task->context;
    int64_t n = f->g->size, first = task->index[0], rows = tq_min(ROWS_PER_TASK, n - first);
    double *sum = tq_align(worker->workspace, TQ_LINE);
    memset(sum, 0, (size_t)(rows * n * f->lanes) * sizeof *sum);
    back_project(f, first, rows, sum);
    for (int lane = 0; lane < f->count; lane++)
        for (int64_t r = 0; r < rows; r++)
            for (int64_t j = 0; j < n; j++)
                f->images[(lane * n + first + r) * n + j] =
                    tq_in_support(f->g, first + r, j) ? sum[(r * n + j) * f->lanes + lane] : 0;
}

tq_status tq_fbp_start(tq_fbp *f, int count, const double *sinograms, double *images) {
    f->count = count;
    f->sinograms = sinograms;
    f->images = images;
    for (int64_t view = 0; view < f->g->views; view += VIEWS_PER_TASK)
        tq_submit(f->runtime, &(tq_task){"filter", run_filter, .context = f, .index = {view}});
    tq_wait(f->runtime);
    for (int64_t row = 0; row < f->g->size; row += ROWS_PER_TASK)
        tq_submit(f->runtime,
                  &(tq_task){"back-project", run_back_project, .context = f, .index = {row}});
    return tq_runtime_call(f->runtime)->status;
}

/* ---- Setting up ---------------------------------------------------------------------------- */

static void choose_lengths(tq_fbp *f) {
    const tq_geometry *g = f->g;
    double detectors = (double)g->detectors;
    double reach = tq_image_reach(g);
    if (g->beam != TQ_PARALLEL)
        reach = g->source_to_detector * tan(asin(reach / g->source_to_axis));
    double beyond = reach / g->spacing - fmin(g->center, detectors - 1 - g->center);
    f->margin = 4 + (int64_t)fmax(0, fmin(beyond, 2 * detectors));
    f->length = g->detectors + 2 * f->margin;
    for (f->padded = 64; f->padded < 2 * (g->detectors + f->margin);)
        f->padded *= 2;
}

static void make_plans(tq_fbp *f, tq_ramp_window window) {
    tq_call *call = tq_runtime_call(f->runtime);
    void *memory = tq_alloc(call, f->padded + 2 + TQ_LINE, sizeof(double));
    if (!memory)
        return;
    double *line = tq_align(memory, TQ_LINE);
    fftw_make_planner_thread_safe();
    f->forward = fftw_plan_dft_r2c_1d((int)f->padded, line, (fftw_complex *)line, FFTW_ESTIMATE);
    f->backward = fftw_plan_dft_c2r_1d((int)f->padded, (fftw_complex *)line, line, FFTW_ESTIMATE);
    make_response(f, window, line);
    tq_free(call, memory);
}

tq_status tq_fbp_create(tq_runtime *runtime, const tq_geometry *g, tq_ramp_window window,
                        int64_t slices, tq_fbp **result) {
    tq_call *call = tq_runtime_call(runtime);
    tq_fbp *f = *result = tq_alloc(call, 1, sizeof *f);
    if (!f)
        return call->status;
    *f = (tq_fbp){.runtime = runtime, .g = g};
    choose_lengths(f);
    tq_phase_begin(runtime, (tq_needs){.workspace = 8 * tq_max(f->padded + 2,
                                                               g->size * ROWS_PER_TASK * LANES) +
                                                    TQ_LINE});
    f->weight = tq_alloc(call, tq_ray_count(g), sizeof(double));
    f->response = tq_alloc(call, f->padded / 2 + 1, sizeof(double));
    int64_t each = 8 * (g->views * f->length + tq_ray_count(g) + 2 * tq_pixel_count(g));
    f->lanes = slices > 2 && LANES * each + 4 * TQ_MIB < tq_available(call) ? LANES : 1;
    f->filtered = tq_alloc(call, g->views * f->length * f->lanes, sizeof(double));
    if (call->status ||
        tq_ray_weights(call, g, tq_by_rows(f->weight, TQ_FLOAT64, g->views, g->detectors)))
        return call->status;
    for (int64_t d = 0; d < g->detectors; d++) {
        double cosine = cos(tq_fan_angle(g, (double)d));
        for (int64_t v = 0; v < g->views; v++)
            f->weight[v * g->detectors + d] *= cosine;
    }
    make_plans(f, window);
    return call->status;
}

void tq_fbp_free(tq_fbp *f) {
    if (!f)
        return;
    tq_call *call = tq_runtime_call(f->runtime);
    tq_phase_end(f->runtime);
    fftw_destroy_plan(f->forward);
    fftw_destroy_plan(f->backward);
    tq_free(call, f->weight);
    tq_free(call, f->response);
    tq_free(call, f->filtered);
    tq_free(call, f);
}

int tq_fbp_batch(const tq_fbp *f) {
    return f->lanes;
}
