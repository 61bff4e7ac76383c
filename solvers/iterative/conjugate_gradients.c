/* Preconditioned conjugate gradients on N x = c (Hestenes and Stiefel 1952). For least squares with
 * M = [W A; mu L], N is M'M and c is M'b, and without a preconditioner the iterates are those of
 * LSQR, from fewer vectors. A normal operator is N itself, and its data are c. */
#include "solvers/iterative/iterative.h"

#include <math.h>

/* A slice's scalars. rho is the descent's product with its preconditioned self. */
enum { RHO, FIRST_RHO, SQUARED_RESIDUAL };

/* c - N x */
tq_vector tq_descent_of(const tq_iteration *it, tq_slice s) {
    return it->a.is_normal ? s.y : s.image;
}

/* Adds the penalty's share to z = N p, and returns p'N p, which for least squares is |M p|^2. */
static double finish_product(const tq_iteration *it, tq_slice s) {
    double plain = tq_inner(s.direction, s.z), square = pow(it->lambda * it->sigma, 2);
    if (it->a.is_normal)
        return plain;
    if (it->penalty == TQ_PENALTY_GRADIENT)
        tq_apply_stencil(it, TQ_LAPLACIAN, square, s.direction, 1, s.z);
    else if (it->penalty)
        tq_combine(square, s.direction, 1, s.z);
    return pow(tq_norm(s.y), 2) + (tq_inner(s.direction, s.z) - plain);
}

static void judge(const tq_iteration *it, tq_slice s, double left) {
    double tolerance = fmax(it->options.tolerance, it->a.epsilon);
    s.state->done = !(left > tolerance);
    s.state->progress = fmax(s.state->progress, fmin(1, log(left) / log(tolerance)));
}

/* As LSQR stops, by |M'r| / (|M| |r|). The loop itself stops a volume. */
static void judge_slope(const tq_iteration *it, tq_slice s) {
    double slope = tq_norm(s.image), least = it->a.epsilon * pow(s.state->norm, 2);
    double residual = sqrt(fmax(s.state->scalar[SQUARED_RESIDUAL], least));
    if (slope > 0 && tq_iterates_on_volume(it))
        return;
    judge(it, s, slope > 0 ? slope / (it->sigma * residual) : 0);
}

/* Turns the direction towards the preconditioned descent. */
static void turn(const tq_iteration *it, tq_slice s) {
    tq_vector descent = tq_descent_of(it, s), better = it->precondition ? s.z : descent;
    double *k = s.state->scalar, rho = tq_inner(descent, better);
    tq_combine(1, better, k[RHO] > 0 ? rho / k[RHO] : 0, s.direction);
    k[RHO] = rho;
    if (it->a.is_normal)
        judge(it, s, sqrt(rho / k[FIRST_RHO]));
}

static void precondition_and_turn(tq_iteration *it) {
    if (it->precondition)
        it->precondition(it);
    tq_each_slice(it, turn);
}

/* ---- The start ----------------------------------------------------------------------------- */

static void start_least_squares(const tq_iteration *it, tq_slice s) {
    s.state->scalar[SQUARED_RESIDUAL] = finish_product(it, s);
    tq_combine(1, s.z, 0, s.image);
    judge_slope(it, s);
}

static void take_data(const tq_iteration *it, tq_slice s) {
    (void)it;
    tq_combine(1, s.b, 0, s.y);
}

static void take_scale(const tq_iteration *it, tq_slice s) {
    s.state->scalar[FIRST_RHO] = tq_inner(s.b, it->precondition ? s.z : s.b);
}

static void take_descent(const tq_iteration *it, tq_slice s) {
    (void)it;
    tq_combine(1, s.b, -1, s.y);
}

/* The descent is judged against that from zero, whatever the start. Returns whether z is ready. */
static bool start_normal_equations(tq_iteration *it) {
    tq_each_slice(it, take_data);
    if (it->precondition)
        it->precondition(it);
    tq_each_slice(it, take_scale);
    if (it->has_start) {
        tq_forward_unfinished(it, it->x, it->y);
        tq_each_slice(it, take_descent);
    }
    return !it->has_start;
}

static void begin(tq_iteration *it) {
    if (!it->a.is_normal) {
        tq_take_residuals(it);
        tq_each_slice(it, start_least_squares);
    }
    if (it->a.is_normal && start_normal_equations(it))
        tq_each_slice(it, turn);
    else
        precondition_and_turn(it);
}

/* ---- A step -------------------------------------------------------------------------------- */

static void advance(const tq_iteration *it, tq_slice s) {
    double *k = s.state->scalar, curvature = finish_product(it, s), alpha = k[RHO] / curvature;
    s.state->done = !(curvature > 0);
    if (s.state->done)
        return;
    tq_combine(alpha, s.direction, 1, s.x);
    tq_combine(-alpha, s.z, 1, tq_descent_of(it, s));
    k[SQUARED_RESIDUAL] -= alpha * k[RHO];
    if (!it->a.is_normal)
        judge_slope(it, s);
}

static void step(tq_iteration *it) {
    const double zeros[TQ_LARGEST_BATCH] = {0};
    if (it->a.is_normal)
        tq_forward_unfinished(it, it->direction, it->z);
    else
        tq_bidiagonalise(it, zeros);
    tq_each_slice(it, advance);
    precondition_and_turn(it);
}

const tq_iterative_method tq_conjugate_gradients = {
    .iterations = 200, .images = 1, .is_krylov = true, .begin = begin, .step = step};

/* ---- Plain descent on |N x - c|^2, for a normal operator ----------------------------------- */

static void judge_descent(const tq_iteration *it, tq_slice s) {
    take_descent(it, s);
    judge(it, s, tq_norm(s.y) / s.state->norm);
}

static void measure_descent(tq_iteration *it) {
    tq_forward_unfinished(it, it->x, it->y);
    tq_each_slice(it, judge_descent);
}

/* x += N (c - N x), by nearly the longest step that converges */
static void descend(const tq_iteration *it, tq_slice s) {
    tq_combine(1.9 / pow(it->a.bound, 2), s.z, 1, s.x);
}

static void plain_step(tq_iteration *it) {
    tq_forward_unfinished(it, it->y, it->z);
    tq_each_slice(it, descend);
    measure_descent(it);
}

const tq_iterative_method tq_plain_descent = {
    .is_krylov = true, .begin = measure_descent, .step = plain_step};
