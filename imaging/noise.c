/* A view's spectrum is the object's, which falls with the frequency, on a floor of noise. The
 * penalty acts as a filter H on it, so the image's squared error is the sum over the frequencies of
 * (1 - H)^2 signal + H^2 noise, each weighted by its share of the image. */
#include "imaging/noise.h"

#include "imaging/statistics.h"
#include "matgen/even_turn.h"

#include <fftw3.h>

enum { MOST_VIEWS = 384, MOST_STEPS = 10, LEAST_DETECTORS = 16, PLATEAU_BANDS = 3 };
#define BLURRED 2.0 /* long waves with less noise than this over the floor are taken as white */
#define LEAST_GAIN 0.975 /* in squared error: for less, the sharper image looks better */

/* Differences have no jump where the view wraps round. Their gain is taken out again. */
static void add_line(fftw_plan plan, double *line, const tq_view_spectrum *s, double weight,
                     double *power) {
    for (int64_t k = 0; k + 1 < s->length; k++)
        line[k] = line[k + 1] - line[k];
    line[s->length - 1] = 0;
    fftw_execute(plan);
    for (int64_t k = 1; k <= s->length / 2; k++) {
        double gain = 2 * sin(M_PI * (double)k / (double)s->length);
        power[k] += weight * (pow(line[2 * k], 2) + pow(line[2 * k + 1], 2)) / (gain * gain);
    }
}

/* Where the spectrum cannot be told from its floor, the floor's own error would pass for detail. */
static void flatten_floor(tq_view_spectrum *s, int64_t band, int64_t views) {
    double doubt = 4 * s->floor / sqrt((double)(band * views));
    for (int64_t end = s->length / 2 + 1; end > band; end -= band) {
        if (tq_mean(s->power + end - band, band) > s->floor + doubt)
            return;
        for (int64_t k = end - band; k < end; k++)
            s->power[k] = s->floor;
    }
}

static bool has_close_views(const tq_geometry *g) {
    return 2 * g->views >= g->detectors &&
           fabs(g->angle[1] - g->angle[0]) * (double)g->detectors <= 400;
}

/* A scintillator's blur leaves long waves more noise than the floor. The changes between close
 * views show it, since the object's long waves hardly change. No shorter wave has more. */
static void settle_noise(tq_view_spectrum *s) {
    int64_t top = s->length / 2, band = tq_max(1, top / 16);
    double plateau = INFINITY;
    for (int64_t first = 1; first <= PLATEAU_BANDS * band; first += band)
        plateau = fmin(plateau, tq_mean(s->noise + first, band));
    for (int64_t k = 1; k <= top; k++)
        s->noise[k] = plateau > BLURRED * s->floor
                          ? fmax(s->floor, fmin(s->power[k], fmin(plateau, s->noise[k])))
                          : s->floor;
}

static void measure(const tq_geometry *g, const float *sinograms, int64_t count,
                    bool compares_views, double *line, tq_view_spectrum *s) {
    int64_t all = count * g->views, views = tq_min(all, MOST_VIEWS), top = s->length / 2;
    fftw_make_planner_thread_safe();
    fftw_plan plan =
        fftw_plan_dft_r2c_1d((int)s->length, line, (fftw_complex *)line, FFTW_ESTIMATE);
    for (int64_t k = 0; k < views; k++) {
        int64_t at = k * all / views,
                inside = tq_clamp(at % g->views, 1, g->views - 2) - at % g->views;
        const float *view = sinograms + at * g->detectors, *middle = view + inside * g->detectors;
        for (int64_t bin = 0; bin < s->length; bin++)
            line[bin] = view[bin];
        add_line(plan, line, s, 1 / (double)(views * s->length), s->power);
        for (int64_t bin = 0; compares_views && bin < s->length; bin++)
            line[bin] =
                (middle[bin - s->length] - 2.0 * middle[bin] + middle[bin + s->length]) / sqrt(6);
        if (compares_views)
            add_line(plan, line, s, 1 / (double)(views * s->length), s->noise);
    }
    fftw_destroy_plan(plan);
    for (int64_t end = 0; end < g->detectors; end += g->detectors - 1) {
        double sum = 0;
        for (int64_t view = 0; view < all; view++)
            sum += sinograms[view * g->detectors + end];
        s->ends += pow(sum / (double)all, 2) / 2;
    }
    int64_t highest = tq_max(1, top / 8);
    for (int64_t k = top - highest; k < top; k++)
        s->floor += s->power[k + 1] / (double)highest;
    flatten_floor(s, highest, views);
    settle_noise(s);
}

/* Below `dense` the views overlap in frequency, and their noise averages. Above it each stands
 * alone. Frequencies are in radians a pixel. */
static double expected_error(const tq_geometry *g, const tq_view_spectrum *s, tq_penalty penalty,
                             double lambda) {
    double size = (double)g->size,
           bins_in_a_pixel = g->pixel_size * (double)g->detectors / tq_field_of_view(g);
    double dense = 8 * (double)g->views / (M_PI * size), error = 0;
    for (int64_t index = 1; index <= s->length / 2; index++) {
        double k = 2 * M_PI * (double)index / (double)s->length * bins_in_a_pixel,
               share = fmin(k, dense);
        double roughness = penalty == TQ_PENALTY_GRADIENT ? k * k : 1;
        double passed = 1 / (1 + 0.43 * lambda * lambda * size * share * roughness);
        if (k <= M_PI)
            error += share * (pow(1 - passed, 2) * (s->power[index] - s->noise[index]) +
                              passed * passed * s->noise[index] * share / dense);
    }
    return error;
}

tq_status tq_measure_spectrum(tq_call *call, const tq_geometry *g, const float *sinograms,
                              int64_t count, bool are_slices, tq_view_spectrum *s) {
    *s = (tq_view_spectrum){g->detectors,
                            .power = tq_alloc(call, 2 * (g->detectors / 2 + 1), sizeof *s->power)};
    s->noise = s->power ? s->power + g->detectors / 2 + 1 : NULL;
    double *line = tq_alloc(call, g->detectors + 2, sizeof *line);
    if (line && s->power && g->detectors >= LEAST_DETECTORS)
        measure(g, sinograms, count, are_slices && has_close_views(g), line, s);
    tq_free(call, line);
    return call->status;
}

double tq_noise_factor(const tq_geometry *g, const tq_view_spectrum *s, tq_penalty penalty,
                       double lambda) {
    int steps = 0;
    for (; steps < MOST_STEPS; steps++) {
        double now = expected_error(g, s, penalty, exp2(0.5 * steps) * lambda);
        if (!(now > 0 &&
              expected_error(g, s, penalty, exp2(0.5 * (steps + 1)) * lambda) < LEAST_GAIN * now))
            break;
    }
    return exp2(0.5 * steps);
}

static double mean_of(const float *values, int64_t count) {
    double sum = 0;
    for (int64_t k = 0; k < count; k++)
        sum += values[k];
    return sum / (double)count;
}

static double mean_peak(const float *views, int64_t count, int64_t detectors) {
    double sum = 0;
    for (const float *view = views; view < views + count * detectors; view += detectors) {
        float peak = 0;
        for (int64_t k = 0; k < detectors; k++)
            peak = view[k] > peak ? view[k] : peak;
        sum += peak;
    }
    return sum / (double)count;
}

/* The deviation of the mean of a view's first bins, from its changes between views. */
static double noise_of_end(const float *views, int64_t count, int64_t detectors, int64_t bins) {
    double sum = 0;
    for (const float *view = views + detectors; view < views + count * detectors; view += detectors)
        sum += fabs(mean_of(view, bins) - mean_of(view - detectors, bins));
    return 0.89 * sum /
           (double)count; /* that of a normal value, from its mean distance to another */
}

/* A flat field that is a little off lifts the ends too, but not this far. */
bool tq_is_truncated(const tq_geometry *g, const float *sinograms, int64_t count) {
    const double of_the_peak = 0.2, of_the_views = 0.1;
    int64_t n = g->detectors, end = tq_clamp(n / 64, 1, 16), views = count * g->views, cut = 0;
    bool inner_left = tq_is_far_off_centre(g) && tq_axis_offset(g) < 0;
    bool inner_right = tq_is_far_off_centre(g) && tq_axis_offset(g) > 0;
    double level = of_the_peak * mean_peak(sinograms, views, n);
    level = fmax(level, 3 * noise_of_end(sinograms, views, n, end));
    for (const float *view = sinograms; view < sinograms + views * n; view += n)
        cut += (!inner_left && mean_of(view, end) > level) ||
               (!inner_right && mean_of(view + n - end, end) > level);
    return level > 0 && (double)cut > of_the_views * (double)views;
}

static double value_at(tq_matrix s, int64_t view, int64_t bin) {
    int64_t at = view * s.cols + bin;
    return s.type == TQ_FLOAT32 ? ((const float *)s.data)[at] : ((const double *)s.data)[at];
}

/* A scintillator's blur hides noise from neighbouring bins, and sparse views hide it among the
 * object's changes. Differences across both leave it the least. */
double tq_roughness(tq_matrix s, int64_t reach) {
    double all = 0, along = 0, across = 0;
    int64_t wide = 2 * reach + 1;
    for (int64_t v = 0; v + 1 < s.rows; v += 1 + s.rows / 32)
        for (int64_t k = wide; k + wide < s.cols; k++) {
            double own = value_at(s, v, k), change = value_at(s, v + 1, k) - own;
            double bend = value_at(s, v, k - reach) - 2 * own + value_at(s, v, k + reach);
            double twist = value_at(s, v + 1, k + wide) - value_at(s, v, k + wide) - change;
            all += own * own;
            along += bend * bend / 6;
            across += twist * twist / 4;
        }
    return all > 0 ? 1e-9 + sqrt(fmax(along, fmin(across, 2.5 * along)) / all) : 1;
}
