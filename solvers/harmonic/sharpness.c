#include "solvers/harmonic/sharpness.h"

#include <float.h>

enum { FREQUENCIES = 256, BISECTIONS = 24 };
#define LARGEST_LAMBDA 1e6

tq_response tq_response_of(const tq_geometry *g, const tq_even_turn *turn, tq_penalty penalty,
                           double lambda) {
    tq_polar_model m = tq_polar_model_of(g, turn, penalty, lambda, false);
    double ring = tq_ring_width(g), bin = tq_ray_width(g) * tq_detectors_in_a_bin(g) / ring;
    double sides = m.source > 0 ? 2 : 1, mean_chord = M_PI_2 * (double)m.rings;
    return (tq_response){ring / tq_ray_width(g), bin, m.weight * bin / sides,
                         sides * (double)m.views / mean_chord, penalty == TQ_PENALTY_GRADIENT};
}

/* A bin is the mean of two lines. Where each view stands alone, the data weigh no less as k rises.
 */
static double response_in_rings(const tq_response *r, double k) {
    double bin = cos(k * r->bin / 4), penalty = r->gradient ? k * k : 1;
    return bin / (bin * bin + r->weight * penalty * fmin(k, r->dense));
}

double tq_response_at(const tq_response *r, double k) {
    k *= r->to_rings;
    return k * r->bin <= M_PI ? response_in_rings(r, k) : 0;
}

double tq_matched_window(const tq_response *r, double k) {
    return tq_response_at(r, k) * fmin(1, r->dense / fmax(k * r->to_rings, DBL_MIN));
}

/* A fit to measured images. The two methods interpolate the finest detail in different ways; and
 * they share out in different ways the orders that too few views fold together at the rim. */
double tq_mismatch_at(const tq_response *r, double k) {
    const double everywhere = 0.003, if_folded = 0.32, onset = 0.35;
    double rings = k * r->to_rings, first_folded = M_PI_4 * r->dense;
    double finest = exp(10 * (fmin(1, rings * r->bin / M_PI) - 1));
    double folded = if_folded * fmax(0, fmin(1, (rings / first_folded - 1) / onset));
    return hypot(everywhere, hypot(finest, folded));
}

/* Where the response has fallen so far that the rest adds nothing to a point's image. */
static double last_frequency(const tq_response *r) {
    const double negligible = 1e-4;
    double k = M_PI / r->bin;
    while (response_in_rings(r, k / 2) < negligible)
        k /= 2;
    return k;
}

/* The Hankel transform. */
static double point_image(const double spectrum[FREQUENCIES], double step, double radius) {
    double sum = 0;
    for (int i = 0; i < FREQUENCIES; i++)
        sum += spectrum[i] * j0((i + 0.5) * step * radius);
    return sum;
}

/* The detector blurs the point first, and sparse views hold only a share of each circle of
 * frequencies. */
double tq_point_width(const tq_geometry *g, const tq_even_turn *turn, tq_penalty penalty,
                      double lambda) {
    tq_response r = tq_response_of(g, turn, penalty, lambda);
    double step = last_frequency(&r) / FREQUENCIES, spectrum[FREQUENCIES];
    for (int i = 0; i < FREQUENCIES; i++) {
        double k = (i + 0.5) * step, detector = sin(k * r.bin / 2) / (k * r.bin / 2);
        spectrum[i] = detector * response_in_rings(&r, k) * fmin(k, r.dense);
    }
    double half = point_image(spectrum, step, 0) / 2, inside = 0, outside = 0.5;
    while (outside < 1 / step && point_image(spectrum, step, outside) > half) {
        inside = outside;
        outside *= 2;
    }
    for (int k = 0; k < BISECTIONS / 2; k++) {
        double radius = (inside + outside) / 2;
        *(point_image(spectrum, step, radius) > half ? &inside : &outside) = radius;
    }
    return (inside + outside) * tq_ring_width(g) / g->pixel_size;
}

double tq_lambda_for_width(const tq_geometry *g, const tq_even_turn *turn, tq_penalty penalty,
                           double pixels) {
    double low = TQ_LEAST_HARMONIC_LAMBDA, high = LARGEST_LAMBDA;
    if (tq_point_width(g, turn, penalty, low) > pixels)
        return 0;
    for (int k = 0; k < BISECTIONS; k++) {
        double lambda = sqrt(low * high);
        *(tq_point_width(g, turn, penalty, lambda) < pixels ? &low : &high) = lambda;
    }
    return tq_three_digits(high);
}
