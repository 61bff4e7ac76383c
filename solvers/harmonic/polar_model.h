/* The image as rings and angular orders, in which a turn of even views falls into blocks.
 *
 *     f(r, phi) = sum over m and j of c(m, j) B_j(r) exp(i m phi)
 *
 * B_j is the cubic B-spline around r = j + 1/2, and lengths are in rings. Frequency q of the FFT
 * along the views sees only the orders m = q modulo the number of views: they make block q.
 * docs/harmonic.md derives it. */
#ifndef TQ_SOLVERS_HARMONIC_POLAR_MODEL_H
#define TQ_SOLVERS_HARMONIC_POLAR_MODEL_H

#include "matgen/even_turn.h"

/* Below this, double precision no longer holds the lowest orders. */
#define TQ_LEAST_HARMONIC_LAMBDA 1e-4

/* The identity's share of the gradient penalty, which bounds its inverse. */
#define TQ_IDENTITY_TRACE 1e-4

/* How far the rings go for an object that the detector cuts off, over the detector's reach. */
#define TQ_WIDE_OBJECT 1.5

/* All that decides a factor. The centre, the first angle and the sense of rotation do not. */
typedef struct tq_polar_model {
    int64_t views;  /* in a whole turn */
    int64_t bins;   /* on each side of the axis, at 1/2, 3/2... spacings from it */
    double spacing; /* in rings; for a fan, over the distance from the source to the detector */
    double source;  /* its distance from the axis; 0 for a parallel beam */
    bool curved;

    int64_t rings;
    int64_t shown_rings; /* those inside the image; the others only absorb what lies around it */
    int64_t top;         /* the highest order */

    tq_penalty penalty;
    double weight; /* mu, of the penalty in each block */
} tq_polar_model;

/* `wide` adds rings for an object that reaches past the detector. */
tq_polar_model tq_polar_model_of(const tq_geometry *geometry, const tq_even_turn *turn,
                                 tq_penalty penalty, double lambda, bool wide);
bool tq_polar_model_is_valid(const tq_polar_model *model);

/* In the geometry's unit: a little less than a pixel, or a ray if that is wider. */
double tq_ring_width(const tq_geometry *geometry);

/* 1, unless the detector is much finer than the rings. It is then resampled to their width. */
double tq_detectors_in_a_bin(const tq_geometry *geometry);

/* A lambda that people can type again. */
static inline double tq_three_digits(double lambda) {
    double digit = pow(10, 2 - floor(log10(lambda)));
    return round(lambda * digit) / digit;
}

/* The lambda at which the response halves at 0.8 of the finest detail that the image can show. */
double tq_sharp_lambda(const tq_geometry *geometry);

/* A line through a position on the detector, counted in bins from the axis. */
typedef struct tq_polar_line {
    double distance, fan_angle;
} tq_polar_line;

tq_polar_line tq_polar_line_at(const tq_polar_model *model, double position);

/* A fan has two rows for each bin: the sum and the difference of the two sides. */
static inline int64_t tq_block_rows(const tq_polar_model *model) {
    return model->source > 0 ? 2 * model->bins : model->bins;
}

static inline int64_t tq_block_count(const tq_polar_model *model) {
    return model->views / 2 + 1;
}

/* Block q has this many orders, which rise from the lowest in steps of `views`. */
int64_t tq_order_count(const tq_polar_model *model, int64_t q);
int64_t tq_lowest_order(const tq_polar_model *model, int64_t q);

/* A ring carries no wave shorter than two rings' widths. */
int64_t tq_first_ring(int64_t order);
int64_t tq_top_order(const tq_polar_model *model, int64_t ring);

/* About the condition number of the matrix that block q factors. */
double tq_block_condition(const tq_polar_model *model, int64_t q);

/* A model also serves a scan whose centre is this many bins from one that it was made for. */
static inline double tq_center_leeway(const tq_geometry *g) {
    return fmax(4, (double)g->detectors / 128);
}

#endif
