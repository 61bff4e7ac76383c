/* Expectation maximisation for Poisson data: x <- x A'(b / Ax) / A'1, over all rays (MLEM) or a
 * subset at a time (OSEM). Green's one-step-late MAP-EM adds the prior's gradient below the line.
 */
#include "solvers/iterative/iterative.h"

#include <math.h>

enum { MEAN }; /* a slice's scalar: the uniform image that has the data's total */

static void start(const tq_iteration *it, tq_slice s) {
    const tq_vector_storage *storage = &it->storage;
    tq_clamp_all(storage, it->m, 0, INFINITY,
                 s.b); /* noise makes line integrals negative, but no count is */
    tq_apply(storage, (tq_map){TQ_MASK, it->m, s.y, s.b, .b = it->inverse_row_sums});
    double weights = tq_sum(storage, it->n, it->column_sums);
    double mean = s.state->scalar[MEAN] = weights > 0 ? tq_sum(storage, it->m, s.y) / weights : 0;
    /* A pixel at zero would stay there. */
    tq_clamp_all(storage, it->n, it->has_start ? 1e-6 * mean : mean,
                 it->has_start ? INFINITY : mean, s.x);
    tq_apply(storage, (tq_map){TQ_MASK, it->n, s.x, s.x, .b = it->column_sums});
    s.state->norm = tq_norm(storage, it->m, s.b);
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
    tq_apply(&it->storage, (tq_map){TQ_TIMES_RATIO, it->n, s.x, s.z, .b = it->column_sums});
}

/* The prior's weight is relative to each pixel's column sum and to the mean image, so that it does
 * not depend on units or on the number of views. The floor keeps the denominator positive. */
static void update_with_prior(const tq_iteration *it, tq_slice s) {
    double mean = s.state->scalar[MEAN], *below = s.work, *slopes = s.work + it->n;
    double delta = it->options.prior == TQ_PRIOR_HUBER ? it->options.delta * mean : INFINITY;
    const tq_vector_storage *storage = &it->storage;
    tq_apply_stencil(it, TQ_DIFFERENCES, 1, s.x, 0, slopes); /* Huber's gradient is L' clamp(Lx) */
    tq_clamp_all(storage, 2 * it->n, -delta, delta, slopes);
    tq_fill(storage, it->n, 1, below);
    tq_apply_stencil(it, TQ_DIVERGENCE, it->options.beta / mean, slopes, 1, below);
    tq_clamp_all(storage, it->n, 0.1, INFINITY, below);
    tq_apply(storage, (tq_map){TQ_PRODUCT, it->n, below, below, .b = it->column_sums});
    tq_apply(storage, (tq_map){TQ_TIMES_RATIO, it->n, s.x, s.z, .b = below});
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
                                      .images = 3,
                                      .needs_positive_matrix = true,
                                      .begin = begin,
                                      .step = step};
