#include "solvers/edges/edge_weights.h"

#include <math.h>

enum { MOST_VIEWS = 64, CLIPPINGS = 8 };

/* ---- The levels ---------------------------------------------------------------------------- */

/* Each of these looks along a view from `values` on, and has the variance of white noise. */
typedef double probe_fn(const float *values, int64_t step);

static double value_itself(const float *values, int64_t step) {
    (void)step;
    return *values;
}

static double deviation_by_counts(const float *values, int64_t step) {
    (void)step;
    return isnan(*values) ? NAN : sqrtf(tq_ray_variance(*values));
}

static double difference(const float *values, int64_t step) {
    return ((double)values[step] - values[0]) * M_SQRT1_2;
}

static double fourth_difference(const float *values, int64_t step) {
    double outer = (double)values[0] + values[4 * step],
           inner = (double)values[step] + values[3 * step];
    return (outer - 4 * inner + 6 * (double)values[2 * step]) / sqrt(70);
}

/* Over a sample of the views, with no square above `most`. The probe spans `steps` steps. */
static double mean_square(const tq_geometry *g, const float *sinogram, probe_fn *probe,
                          int64_t steps, int64_t step, double most) {
    int64_t n = g->detectors, views = tq_min(g->views, MOST_VIEWS);
    double sum = 0, count = 0;
    for (int64_t v = 0; v < views; v++)
        for (int64_t k = 0; k + steps * step < n; k++) {
            double value = probe(sinogram + v * g->views / views * n + k, step),
                   square = value * value;
            sum += isnan(square) ? 0 : square < most ? square : most;
            count += !isnan(square);
        }
    return count > 0 ? sum / count : 0;
}

/* A scintillator blurs the noise out of the finest waves, so those of four bins are used. The
 * object's edges are clipped at 1.5 deviations (Huber's scale), which leaves 0.7785 of a normal
 * variance. They are in part too fine for any image, so a little of them counts as noise too. */
static double noise_of(const tq_geometry *g, const float *sinogram) {
    double all = mean_square(g, sinogram, fourth_difference, 4, 2, INFINITY), variance = all;
    for (int k = 0; k < CLIPPINGS; k++)
        variance = mean_square(g, sinogram, fourth_difference, 4, 2, 2.25 * variance) / 0.7785;
    return sqrt(fmax(variance, 0.04 * all));
}

tq_sinogram_levels tq_measure_levels(const tq_geometry *g, const float *sinogram) {
    double noise = noise_of(g, sinogram);
    double signal = sqrt(mean_square(g, sinogram, value_itself, 0, 0, INFINITY));
    double changes =
        mean_square(g, sinogram, difference, 1, tq_max(2, g->detectors / 64), INFINITY);
    return (tq_sinogram_levels){noise, signal, fmax(0, changes - noise * noise),
                                mean_square(g, sinogram, deviation_by_counts, 0, 0, INFINITY)};
}

/* ---- The weights --------------------------------------------------------------------------- */

/* With a unit that makes the image's values about 1. These only start the search of
 * tq_choose_edge_factor(). A larger image spreads its object over more pixels, and takes more
 * smoothing. */
tq_edge_weights tq_edge_weights_for(const tq_geometry *g, tq_sinogram_levels levels,
                                    double own_noise, double beta, bool are_counts) {
    double size = 2 * tq_image_reach(g) / g->pixel_size;
    double rays = (double)g->views * g->pixel_size / tq_ray_width(g); /* through a pixel */
    double unit = levels.signal > 0 ? levels.signal / size : 1;
    double noise = fmax(levels.noise / unit, 2e-3 * size); /* no model is better than that */
    double weight = beta * fmin(1.3, 0.05 * sqrt(size)) * noise * sqrt(rays);
    return (tq_edge_weights){.unit = unit,
                             .in_plane = weight * (1 - 0.3 * fmax(0, own_noise)),
                             .across_slices = own_noise < 0 ? 0 : weight * 0.7,
                             .rounding = 0.1 * noise / sqrt(rays),
                             .mu = weight / 0.17,
                             .mean_variance = are_counts ? levels.variance : 0};
}
