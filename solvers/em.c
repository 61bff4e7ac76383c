/* Expectation maximisation for Poisson data: x <- x A'(b / Ax) / A'1, over all rays (MLEM) or a
 * subset at a time (OSEM). Green's one-step-late MAP-EM adds the prior's gradient below the line.
 */
#include "solvers/iterative.h"
#include "solvers/priors.h"

#include <math.h>

enum { MEAN }; /* a slice's scalar: the uniform image that has the data's total */

static void start(const tq_iteration *it, tq_slice s) {
    double counts = 0, weights = 0;
    for (int64_t i = 0; i < it->m; i++) {
        s.b[i] = fmax(s.b[i], 0); /* noise makes line integrals negative, but no count is */
        counts += it->inverse_row_sums[i] > 0 ? s.b[i] : 0;
        weights += it->inverse_row_sums[i] > 0 ? 1 / it->inverse_row_sums[i] : 0;
    }
    double mean = s.state->scalar[MEAN] = weights > 0 ? counts / weights : 0;
    for (int64_t j = 0; j < it->n; j++) /* a pixel at zero would stay there */
        s.x[j] = it->column_sums[j] > 0 ? (it->has_start ? fmax(s.x[j], 1e-6 * mean) : mean) : 0;
    s.state->norm = tq_norm(s.b, it->m);
    s.state->done = mean == 0;
}

static void begin(tq_iteration *it) {
    double *sums = it->z;
    tq_find_row_sums(it);
    tq_adjoint(it->a, TQ_ALL_ROWS, 1, NULL, sums);
    it->column_sums = sums;
    tq_each_slice(it, start);
}

static void update(const tq_iteration *it, tq_slice s) {
    for (int64_t j = 0; j < it->n; j++)
        if (it->column_sums[j] > 0)
            s.x[j] *= s.z[j] / it->column_sums[j];
}

/* The prior's weight is relative to each pixel's column sum and to the mean image, so that it does
 * not depend on units or on the number of views. The floor keeps the denominator positive. */
static void update_with_prior(const tq_iteration *it, tq_slice s) {
    double mean = s.state->scalar[MEAN], *gradient = s.work;
    double delta = it->options.prior == TQ_PRIOR_HUBER ? it->options.delta * mean : INFINITY;
    tq_huber_gradient(it->edges, it->geometry->size, s.x, delta, gradient);
    for (int64_t j = 0; j < it->n; j++)
        if (it->column_sums[j] > 0)
            s.x[j] *= s.z[j] /
                      (it->column_sums[j] * fmax(0.1, 1 + it->options.beta * gradient[j] / mean));
}

static void step(tq_iteration *it) {
    for (int64_t subset = 0; subset < it->options.subsets; subset++) {
        tq_use_subset(it, subset);
        tq_adjoint_of_ratio(it->a, subset, it->count, it->b, it->x, it->z);
        tq_each_slice(it, it->method == &tq_mapem ? update_with_prior : update);
    }
}

const tq_iterative_method tq_mlem = {
    .iterations = 64, .needs_positive_matrix = true, .begin = begin, .step = step};

const tq_iterative_method tq_osem = {
    .iterations = 10, .subsets = 8, .needs_positive_matrix = true, .begin = begin, .step = step};

const tq_iterative_method tq_mapem = {.iterations = 100,
                                      .subsets = 1,
                                      .beta = 0.002,
                                      .images = 1,
                                      .needs_image = true,
                                      .needs_positive_matrix = true,
                                      .begin = begin,
                                      .step = step};
