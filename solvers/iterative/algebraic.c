/* The algebraic methods. ART projects onto one ray's equation after another. SART does a subset of
 * rays at once, x += relax C A'R (b - Ax), with R and C the inverse row and column sums; SIRT is
 * SART with one subset. */
#include "solvers/iterative/iterative.h"

#include <math.h>

enum { DAMPING }; /* a slice's scalar: its share of the relaxation */

static void bound(const tq_iteration *it, tq_slice s) {
    if (it->options.nonnegative)
        tq_clamp_all(0, INFINITY, s.x);
}

static void take_relaxed(const tq_iteration *it, tq_slice s) {
    tq_combine(1, s.z, 0, s.x);
    bound(it, s);
}

static void art_step(tq_iteration *it) {
    tq_pass pass = tq_pass_of(it, TQ_RELAX, TQ_ALL_ROWS);
    pass.relax = it->options.relax;
    tq_run_pass(&it->a, pass);
    tq_each_slice(it, take_relaxed);
}

void tq_sart_begin(tq_iteration *it) {
    tq_find_row_sums(it);
    for (int s = 0; s < it->count; s++)
        it->slice[s].scalar[DAMPING] = 1;
}

static void correct(const tq_iteration *it, tq_slice s) {
    double relax = it->options.relax * s.state->scalar[DAMPING];
    tq_apply((tq_update){TQ_PLUS_RATIO, s.x, s.z, it->column_sums, .alpha = relax});
    bound(it, s);
}

void tq_sart_step(tq_iteration *it) {
    for (int64_t subset = 0; subset < it->options.subsets; subset++) {
        tq_use_subset(it, subset);
        tq_pass pass = tq_pass_of(it, TQ_RESIDUAL, subset);
        pass.w = it->inverse_row_sums;
        tq_run_pass(&it->a, pass);
        tq_each_slice(it, correct);
    }
}

const tq_iterative_method tq_art = {
    .iterations = 10, .relax = 1, .in_order = true, .step = art_step};

const tq_iterative_method tq_sart = {.iterations = 20,
                                     .subsets = 16,
                                     .relax = 1,
                                     .needs_positive_matrix = true,
                                     .begin = tq_sart_begin,
                                     .step = tq_sart_step};

const tq_iterative_method tq_sirt = {.iterations = 200,
                                     .relax = 1,
                                     .needs_positive_matrix = true,
                                     .begin = tq_sart_begin,
                                     .step = tq_sart_step};
