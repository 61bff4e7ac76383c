#include "solvers/edges/view_filter.h"

#include "matgen/angles.h"

#include <string.h>

enum { VIEWS_AT_ONCE = 16 };

/* ---- Filtering ----------------------------------------------------------------------------- */

/* An end that drops to zero would be an edge, which the filter sharpens until the iteration must
 * slow down. So a part of each value near an end is turned over to its mirror image beyond it. That
 * is a rotation, and turning back afterwards keeps the filter symmetric and its gain bounded. */
static void turn_ends(const tq_view_filter *f, float sense, float *line) {
    float *end = line + f->g->detectors;
    for (int64_t k = 0; k < f->fold; k++) {
        float *inside[] = {line + k, end - 1 - k}, *outside[] = {line + f->period - 1 - k, end + k};
        float cosine = f->turn[2 * k], sine = sense * f->turn[2 * k + 1];
        for (int side = 0; side < 2; side++) {
            float a = *inside[side], b = *outside[side];
            *inside[side] = cosine * a - sine * b;
            *outside[side] = sine * a + cosine * b;
        }
    }
}

TQ_VECTORISED static void divide(const tq_view_filter *f, const float *overlap, float mu,
                                 float *restrict waves) {
    float scale = (float)f->scale, gain = 1 / (float)f->period;
    for (int64_t k = 0; k <= f->period / 2; k++) {
        int below = (int)f->octave[k];
        float between =
            overlap[below] + (f->octave[k] - (float)below) * (overlap[below + 1] - overlap[below]);
        float factor = gain / (scale * between + mu);
        waves[2 * k] *= factor;
        waves[2 * k + 1] *= factor;
    }
}

int64_t tq_view_filter_floats(const tq_view_filter *f) {
    return 2 * f->period + 32;
}

typedef struct filtering {
    const tq_view_filter *filter;
    float mu, *sinogram;
} filtering;

static void filter_run(void *self, int64_t part, void *workspace) {
    const filtering *job = self;
    const tq_view_filter *f = job->filter;
    int64_t n = f->g->detectors;
    float *line = tq_align(workspace, TQ_LINE), *waves = line + f->period,
          *sinogram = job->sinogram;
    for (int64_t v = part * VIEWS_AT_ONCE; v < tq_min((part + 1) * VIEWS_AT_ONCE, f->g->views);
         v++) {
        memcpy(line, sinogram + v * n, (size_t)n * sizeof *line);
        memset(line + n, 0, (size_t)(f->period - n) * sizeof *line);
        turn_ends(f, 1, line);
        fftwf_execute_dft_r2c(f->forward, line, (fftwf_complex *)waves);
        divide(f, f->overlap + v * f->octaves, job->mu, waves);
        fftwf_execute_dft_c2r(f->backward, (fftwf_complex *)waves, line);
        turn_ends(f, -1, line);
        memcpy(sinogram + v * n, line, (size_t)n * sizeof *line);
    }
}

void tq_filter_views(tq_runtime *runtime, const tq_view_filter *f, double mu, float *sinogram) {
    tq_share_out(runtime, tq_ceil_div(f->g->views, VIEWS_AT_ONCE), filter_run,
                 &(filtering){f, (float)mu, sinogram});
}

/* ---- Counting the views that overlap ------------------------------------------------------- */

/* The directions in rising order over three half turns, and their running sums. */
typedef struct directions {
    int64_t count;
    double *radians, *sum;
} directions;

static double direction_of(double degrees) {
    return (degrees - 180 * floor(degrees / 180)) * TQ_DEGREE;
}

static void list_directions(const tq_geometry *g, const directions *d) {
    for (int64_t k = 0; k < d->count; k++)
        d->radians[k] = direction_of(g->angle[k / 3]) + M_PI * (double)(k % 3 - 1);
    tq_sort(d->radians, d->count);
    for (int64_t k = 0; k < d->count; k++)
        d->sum[k + 1] = d->sum[k] + d->radians[k];
}

/* The sum of max(0, at - direction). A triangle is the second difference of that. */
static double ramp_sum(const directions *d, double at) {
    int64_t below = 0;
    for (int64_t above = d->count; below < above;) {
        int64_t middle = (below + above) / 2;
        if (d->radians[middle] < at)
            below = middle + 1;
        else
            above = middle;
    }
    return (double)below * at - d->sum[below];
}

/* Under a triangle that reaches this many radians to each side. */
static double views_near(const directions *d, double at, double width) {
    width = fmin(M_PI, width);
    return fmax(1,
                (ramp_sum(d, at + width) - 2 * ramp_sum(d, at) + ramp_sum(d, at - width)) / width);
}

/* Where the views begin to part, a wave around the rim can hit them all in phase. That is worth up
 * to one view more. */
static void count_overlaps(const tq_view_filter *f, const directions *d) {
    const tq_geometry *g = f->g;
    double alone = 2 * tq_image_reach(g) / tq_ray_width(g);
    for (int64_t v = 0; v < g->views; v++)
        for (int64_t octave = 0; octave < f->octaves; octave++) {
            double at = direction_of(g->angle[v]), width = ldexp(4, (int)-octave);
            double in_phase = 1 - 1 / views_near(d, at, 4 * width);
            f->overlap[v * f->octaves + octave] =
                (float)(alone * (views_near(d, at, width) + in_phase));
        }
}

static void place_frequencies(const tq_view_filter *f) {
    double rays_across = 2 * tq_image_reach(f->g) / tq_ray_width(f->g);
    for (int64_t k = 1; k <= f->period / 2; k++) {
        double frequency = fmax(1, 4 * rays_across * (double)k / (double)f->period),
               below = floor(log2(frequency));
        f->octave[k] = (float)(below + 2 * (1 - exp2(below) / frequency));
    }
}

tq_status tq_view_filter_open(tq_call *call, const tq_geometry *g, tq_view_filter *f) {
    *f = (tq_view_filter){call, g, tq_fast_length(g->detectors * 5 / 4), .fold = g->detectors / 8,
                          .scale = 1};
    f->turn = tq_alloc(call, 2 * f->fold, sizeof *f->turn);
    f->octaves = 3 + (int64_t)log2(1 + 4 * tq_image_reach(g) / tq_ray_width(g));
    f->overlap = tq_alloc(call, g->views * f->octaves, sizeof *f->overlap);
    f->octave = tq_alloc(call, f->period / 2 + 1, sizeof *f->octave);
    f->forward = tq_plan_real_fft(call, f->period, FFTW_FORWARD);
    f->backward = tq_plan_real_fft(call, f->period, FFTW_BACKWARD);
    double *lists = tq_alloc(call, 6 * g->views + 1, sizeof *lists);
    if (!lists)
        return call->status;
    directions d = {3 * g->views, lists, lists + 3 * g->views};
    list_directions(g, &d);
    count_overlaps(f, &d);
    place_frequencies(f);
    for (int64_t k = 0; k < f->fold; k++)
        sincosf((float)(M_PI_4 * (1 - ((double)k + 0.5) / (double)f->fold)), &f->turn[2 * k + 1],
                &f->turn[2 * k]);
    tq_free(call, lists);
    return TQ_OK;
}

void tq_view_filter_close(tq_view_filter *f) {
    if (!f->call)
        return;
    fftwf_destroy_plan(f->forward);
    fftwf_destroy_plan(f->backward);
    tq_free(f->call, f->overlap);
    tq_free(f->call, f->octave);
    tq_free(f->call, f->turn);
}
