/* Sidky and Pan's ASD-POCS: steepest descent on the total variation, alternating with projection
 * onto the data (here by SART) and onto x >= 0. The descent's step shrinks whenever it has moved
 * the image nearly as far as the data did. Each iteration ends on the data's side. */
#include "solvers/iterative/iterative.h"

#include <math.h>

enum { DAMPING, STEP, DATA_MOVE }; /* a slice's scalars; the first is SART's */
enum { DESCENTS = 20 };

#define STEP_SHRINK 0.95
#define RELAX_SHRINK 0.995
#define LARGEST_RATIO 0.95

/* |x - before|, after which `before` is x. */
static double moved(tq_slice s) {
    tq_vector before = s.image;
    tq_combine(-1, s.x, 1, before);
    double distance = tq_norm(before);
    tq_combine(1, s.x, 0, before);
    return distance;
}

/* The total variation's gradient is L' applied to the unit vectors along Lx. */
static void descend(const tq_iteration *it, tq_slice s) {
    double *k = s.state->scalar;
    tq_vector gradient = s.z, slopes = s.rest;
    double smoothing = 1e-4 * tq_norm(s.x) / sqrt((double)it->n);
    for (int descent = 0; descent < DESCENTS && k[STEP] > 0 && smoothing > 0; descent++) {
        tq_apply_stencil(it, TQ_DIFFERENCES, 1, s.x, 0, slopes);
        tq_apply_stencil(it, TQ_UNIT_PAIRS, smoothing, slopes, 0, slopes);
        tq_apply_stencil(it, TQ_DIVERGENCE, 1, slopes, 0, gradient);
        double norm = tq_norm(gradient);
        tq_combine(norm > 0 ? -k[STEP] / norm : 0, gradient, 1, s.x);
    }
    if (moved(s) > LARGEST_RATIO * k[DATA_MOVE] && s.state->iterations > 1)
        k[STEP] *= STEP_SHRINK;
}

static void take_stock(const tq_iteration *it, tq_slice s) {
    double *k = s.state->scalar;
    k[DATA_MOVE] = moved(s);
    k[DAMPING] *= RELAX_SHRINK;
    if (s.state->iterations == 1)
        k[STEP] = it->options.beta * k[DATA_MOVE];
}

static void step(tq_iteration *it) {
    tq_each_slice(it, descend);
    tq_sart_step(it);
    tq_each_slice(it, take_stock);
}

const tq_iterative_method tq_asd_pocs = {.iterations = 100,
                                         .subsets = 16,
                                         .relax = 1,
                                         .beta = 0.003,
                                         .images = 1,
                                         .uses_slopes = true,
                                         .needs_positive_matrix = true,
                                         .begin = tq_sart_begin,
                                         .step = step};
