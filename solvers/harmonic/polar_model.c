#include "solvers/harmonic/polar_model.h"

#include <stdlib.h>

enum { RIM_RINGS = 2 }; /* the splines fall to zero over these */
enum { MOST_RINGS = 1 << 15, MOST_BINS = 1 << 16 };
#define FINEST_RING 0.8 /* pixels: a square grid shows finer waves along its diagonals */

/* A length that rounding has left just above a whole number takes no ring more. */
static int64_t whole(double length) {
    return (int64_t)ceil(fmin(length, 1e12) - 1e-3);
}

/* Descriptions of one instrument in different units then share a factor. */
static double rounded(double value) {
    return (float)value;
}

double tq_ring_width(const tq_geometry *g) {
    return fmax(FINEST_RING * g->pixel_size, tq_ray_width(g));
}

double tq_detectors_in_a_bin(const tq_geometry *g) {
    double ratio = tq_ring_width(g) / tq_ray_width(g);
    return ratio > 1.15 ? ratio : 1;
}

/* The response halves at k^3 = 2 / (lambda^2 size) radians a pixel. */
double tq_sharp_lambda(const tq_geometry *g) {
    double pixels_in_a_ring = fmax(1, tq_ring_width(g) / g->pixel_size);
    return tq_three_digits(0.03 * sqrt(147 * pow(pixels_in_a_ring, 3) / (double)g->size));
}

tq_polar_line tq_polar_line_at(const tq_polar_model *m, double position) {
    double along = position * m->spacing;
    if (m->source == 0)
        return (tq_polar_line){along, 0};
    double gamma = m->curved ? along : atan(along);
    return (tq_polar_line){m->source * sin(gamma), gamma};
}

/* Half of the detector, unless its long side reaches well beyond that and is of use. It then grows
 * in coarse steps, so that a centre that moves a little makes no new factor. */
static int64_t bins_for(const tq_geometry *g, const tq_even_turn *turn) {
    double width = (double)g->detectors, step = ceil(width / 8);
    double beyond = fabs(tq_axis_offset(g));
    if (!(turn->closed && tq_is_far_off_centre(g)))
        beyond = fmin(beyond, (tq_image_reach(g) - tq_field_of_view(g) / 2) / tq_ray_width(g));
    double steps = fmax(0, ceil((beyond - fmax(1, width / 64)) / step));
    return whole((ceil(width / 2) + steps * step) / tq_detectors_in_a_bin(g));
}

/* sigma^2 of the pixel model, for one view and in pixels. A uniform disc all but attains it. */
static double squared_norm(const tq_polar_model *m, double radius) {
    const double beyond_uniform = 1.007;
    double chords = 0;
    for (int64_t k = 0; k < m->bins; k++)
        chords +=
            4 * fmax(0, radius * radius - pow(tq_polar_line_at(m, (double)k + 0.5).distance, 2));
    chords = fmax(chords, radius * radius);
    return beyond_uniform * chords * (m->source > 0 ? 2 : 1) / (M_PI * radius * radius);
}

static double sinc(double x) {
    return sin(x) / x;
}

/* Differences of pixels weigh fine detail less than a gradient does. This factor on the weight
 * gives both models one response near the frequency k at which it halves. */
static double as_on_pixels(const tq_geometry *g, double lambda) {
    double strength = 0.43 * lambda * lambda * (double)g->size,
           ray = tq_ray_width(g) / g->pixel_size;
    double k = fmin(2.5 / fmax(1, ray), pow(strength, -1.0 / 3)), penalty = strength * pow(k, 3);
    double interpolation = pow(sinc(0.45 * k), 2);
    double on_pixels = sinc(k / 2 * ray) / (interpolation + penalty);
    double bin = sinc(k / 2 * ray * tq_detectors_in_a_bin(g));
    return fmax(0.25, fmin(1, bin * bin * (1 / on_pixels - 1) / penalty));
}

tq_polar_model tq_polar_model_of(const tq_geometry *g, const tq_even_turn *turn, tq_penalty penalty,
                                 double lambda, bool wide) {
    double ring = tq_ring_width(g), radius = tq_image_reach(g) / ring;
    bool fan = g->beam != TQ_PARALLEL;
    tq_polar_model m = {.views = turn->views,
                        .bins = bins_for(g, turn),
                        .spacing = rounded(g->spacing * tq_detectors_in_a_bin(g) /
                                           (fan ? g->source_to_detector : ring)),
                        .source = fan ? rounded(g->source_to_axis / ring) : 0,
                        .curved = g->detector_shape == TQ_CURVED,
                        .penalty = penalty};
    double seen = tq_polar_line_at(&m, (double)m.bins).distance;
    m.top = (int64_t)(M_PI * (double)tq_max(1, whole(fmax(radius, seen))));
    m.rings = whole(fmax(radius, wide ? TQ_WIDE_OBJECT * seen : seen)) + RIM_RINGS;
    m.shown_rings = whole(radius) + RIM_RINGS;
    double in_pixels =
        penalty == TQ_PENALTY_GRADIENT ? pow(g->pixel_size / ring, 2) * as_on_pixels(g, lambda) : 1;
    m.weight = rounded(lambda * lambda * squared_norm(&m, radius) * in_pixels);
    return m;
}

bool tq_polar_model_is_valid(const tq_polar_model *m) {
    bool counts = m->views >= 1 && m->views <= 8 * (int64_t)TQ_MOST_VIEWS && m->bins >= 1 &&
                  m->bins <= MOST_BINS;
    bool rings = m->shown_rings >= 1 && m->shown_rings <= m->rings && m->rings <= MOST_RINGS &&
                 m->top >= 0 && m->top <= 4 * m->rings && tq_first_ring(m->top) < m->rings;
    bool lengths = m->spacing > 0 && m->spacing < 2 && m->source >= 0 && isfinite(m->source);
    bool in_front = !m->curved || m->spacing * (double)m->bins < M_PI_2;
    return counts && rings && lengths && in_front && m->penalty && m->weight > 0 &&
           isfinite(m->weight);
}

int64_t tq_lowest_order(const tq_polar_model *m, int64_t q) {
    return q - (m->top + q) / m->views * m->views;
}

int64_t tq_order_count(const tq_polar_model *m, int64_t q) {
    int64_t lowest = tq_lowest_order(m, q);
    return lowest > m->top ? 0 : (m->top - lowest) / m->views + 1;
}

int64_t tq_first_ring(int64_t order) {
    return tq_max(0, (int64_t)ceil((double)llabs(order) / M_PI - 1.5));
}

int64_t tq_top_order(const tq_polar_model *m, int64_t ring) {
    return tq_min(m->top, (int64_t)(M_PI * ((double)ring + 1.5)));
}

/* The lowest wave of order q has about q / rings radians a ring, and A'A falls as 1 / q. */
double tq_block_condition(const tq_polar_model *m, int64_t q) {
    double rings = (double)m->rings, order = (double)tq_max(1, q);
    double rows_per_ring = (double)tq_block_rows(m) / tq_polar_line_at(m, (double)m->bins).distance;
    double penalty =
        m->penalty == TQ_PENALTY_GRADIENT ? pow(order / rings, 2) + TQ_IDENTITY_TRACE : 1;
    return 1 + rows_per_ring * rings / (order * m->weight * penalty);
}
