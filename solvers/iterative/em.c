/* Expectation maximisation for Poisson data: x <- x A'(b / Ax) / A'1, over all rays (MLEM) or a
 * subset at a time (OSEM). Green's one-step-late MAP-EM adds the prior's gradient below the line.
 */
#include "solvers/iterative/iterative.h"

#include <math.h>

enum { MEAN }; /* a slice's scalar: the uniform image that has the data's total */

static void start(const tq_iteration *it, tq_slice s) {
    tq_clamp_all(0, INFINITY, s.b); /* noise makes line integrals negative, but no count is */
    tq_apply((tq_update){TQ_MASK, s.y, s.b, .b = it->inverse_row_sums});
    double weights = tq_sum(it->column_sums);
    double mean = s.state->scalar[MEAN] = weights > 0 ? tq_sum(s.y) / weights : 0;
    /* A pixel at zero would stay there. */
    tq_clamp_all(it->has_start ? 1e-6 * mean : mean, it->has_start ? INFINITY : mean, s.x);
    tq_apply((tq_update){TQ_MASK, s.x, s.x, .b = it->column_sums});
    s.state->norm = tq_norm(s.b);
    s.state->done = mean == 0;
}

static void begin(tq_iteration *it) {
    tq_vector sums = tq_subvector(it->z, 0, it->n);
    tq_find_row_sums(it);
    tq_run_pass(&it->a, (tq_pass){TQ_GIVEN_RAYS, TQ_ALL_ROWS, 1, .y = it->y, .z = sums});
    it->column_sums = sums;
    tq_each_slice(it, start);
}

static void update(const tq_iteration *it, tq_slice s) {
    tq_apply((tq_update){TQ_TIMES_RATIO, s.x, s.z, .b = it->column_sums});
}

/* The prior's weight is relative to each pixel's column sum and to the mean image, so that it does
 * not depend on units or on the number of views. The floor keeps the denominator positive. */
static void update_with_prior(const tq_iteration *it, tq_slice s) {
    double mean = s.state->scalar[MEAN];
    tq_vector below = s.image, slopes = s.rest;
    double delta = it->options.prior == TQ_PRIOR_HUBER ? it->options.delta * mean : INFINITY;
    tq_apply_stencil(it, TQ_DIFFERENCES, 1, s.x, 0, slopes); /* Huber's gradient is L' clamp(Lx) */
    tq_clamp_all(-delta, delta, slopes);
    tq_fill(1, below);
    tq_apply_stencil(it, TQ_DIVERGENCE, it->options.beta / mean, slopes, 1, below);
    tq_clamp_all(0.1, INFINITY, below);
    tq_apply((tq_update){TQ_PRODUCT, below, below, .b = it->column_sums});
    tq_apply((tq_update){TQ_TIMES_RATIO, s.x, s.z, .b = below});
}

static void step(tq_iteration *it) {
    for (int64_t subset = 0; subset < it->options.subsets; subset++) {
        tq_use_subset(it, subset);
        tq_run_pass(&it->a, tq_pass_of(it, TQ_RATIO, subset));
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
                                      .uses_slopes = true,
                                      .needs_positive_matrix = true,
                                      .begin = begin,
                                      .step = step};
