/* LSQR's minimiser by preconditioned conjugate gradients on M'M x = M'b, for M = [W A; mu L].
 * Without a preconditioner those are LSQR's own iterates. it->model is a tq_blur_inverse. */
#include "solvers/iterative/blur_inverse.h"
#include "solvers/iterative/iterative.h"

#include <math.h>

enum { RHO, SQUARED_RESIDUAL }; /* a slice's scalars */

static double *direction_of(const tq_iteration *it, tq_slice s) {
    return it->direction + (s.x - it->x);
}

/* M'(b - M x) */
static double *descent_of(tq_slice s) {
    return s.work;
}

/* Two images, for the penalty's rows and then for the FFTs. */
static double *spare_of(const tq_iteration *it, tq_slice s) {
    return s.work + it->n;
}

/* Adds the penalty's share to z = M'M p, and returns |M p|^2. */
static double finish_product(const tq_iteration *it, tq_slice s) {
    double mu = it->lambda * it->sigma, *rows = spare_of(it, s);
    tq_fill(&it->storage, 2 * it->n, 0, rows);
    tq_apply_stencil(it, TQ_DIFFERENCES, mu, direction_of(it, s), 0, rows);
    tq_apply_stencil(it, TQ_DIVERGENCE, mu, rows, 1, s.z);
    return pow(tq_norm(&it->storage, it->m, s.y), 2) +
           pow(tq_norm(&it->storage, 2 * it->n, rows), 2);
}

/* Stops as LSQR does, or turns the direction towards the preconditioned descent. */
static void turn(const tq_iteration *it, tq_slice s) {
    double *k = s.state->scalar, tolerance = fmax(it->options.tolerance, it->epsilon);
    double slope = tq_norm(&it->storage, it->n, descent_of(s));
    double residual = sqrt(fmax(k[SQUARED_RESIDUAL], it->epsilon * pow(s.state->norm, 2)));
    double left = slope > 0 ? slope / (it->sigma * residual) : 0;
    s.state->done = !(left > tolerance);
    s.state->progress = fmax(s.state->progress, fmin(1, log(left) / log(tolerance)));
    if (s.state->done)
        return;
    tq_undo_blur(it->model, descent_of(s), slope, s.z, spare_of(it, s));
    double rho = tq_dot(descent_of(s), s.z, it->n);
    tq_combine(&it->storage, it->n, 1, s.z, k[RHO] > 0 ? rho / k[RHO] : 0, direction_of(it, s));
    k[RHO] = rho;
}

static void prepare(const tq_iteration *it, tq_slice s) {
    tq_apply(&it->storage, (tq_map){it->row_weight ? TQ_PRODUCT : TQ_COMBINE, it->m, s.y, s.b,
                                    it->row_weight, .alpha = 1});
    tq_combine(&it->storage, it->n, -1, s.x, 0, direction_of(it, s));
}

static void start(const tq_iteration *it, tq_slice s) {
    s.state->scalar[SQUARED_RESIDUAL] = finish_product(it, s);
    tq_combine(&it->storage, it->n, 1, s.z, 0, descent_of(s));
    turn(it, s);
}

static void learn_blur(tq_iteration *it) {
    int64_t size = it->geometry->size;
    tq_fill(&it->storage, it->n, 0, it->direction);
    it->direction[size / 2 * size + size / 2] = 1;
    tq_bidiagonalise(it->a, 1, it->row_weight, it->direction, (const double[]){0}, it->y, it->z);
    tq_learn_blur(it->model, it->z, it->lambda * it->sigma, it->work);
}

static void begin(tq_iteration *it) {
    double ones[TQ_LARGEST_BATCH];
    for (int s = 0; s < it->count; s++)
        ones[s] = 1;
    if (!((const tq_blur_inverse *)it->model)->known)
        learn_blur(it);
    tq_each_slice(it, prepare);
    tq_bidiagonalise(it->a, it->count, it->row_weight, it->direction, ones, it->y, it->z);
    tq_each_slice(it, start);
}

static void advance(const tq_iteration *it, tq_slice s) {
    double *k = s.state->scalar, alpha = k[RHO] / finish_product(it, s);
    tq_combine(&it->storage, it->n, alpha, direction_of(it, s), 1, s.x);
    tq_combine(&it->storage, it->n, -alpha, s.z, 1, descent_of(s));
    k[SQUARED_RESIDUAL] -= alpha * k[RHO];
    turn(it, s);
}

static void step(tq_iteration *it) {
    const double zeros[TQ_LARGEST_BATCH] = {0};
    tq_bidiagonalise(it->a, it->count, it->row_weight, it->direction, zeros, it->y, it->z);
    tq_each_slice(it, advance);
}

const tq_iterative_method tq_preconditioned_lsqr = {
    .iterations = 2000, .images = 1, .is_krylov = true, .begin = begin, .step = step};
