/* Paige and Saunders' LSQR for M = [W A; mu L]. The vector u is kept unnormalised, as beta u, so
 * that M v and M'u come from one pass over A. A slice's direction is v, its first working image
 * is w, and the others hold the penalty's rows of u. */
#include "solvers/iterative/iterative.h"

#include <math.h>

enum { ALPHA, BETA, RHO_BAR, PHI_BAR, M_NORM }; /* a slice's scalars */

/* The penalty's share of u = M v + keep u and z = M'u. Returns |u|. */
static double finish_products(const tq_iteration *it, tq_slice s, double keep) {
    tq_vector u = s.rest, v = s.direction;
    double mu = it->lambda * it->sigma;
    if (it->penalty == TQ_PENALTY_GRADIENT) {
        tq_apply_stencil(it, TQ_DIFFERENCES, mu, v, keep, u);
        tq_apply_stencil(it, TQ_DIVERGENCE, mu, u, 1, s.z);
    } else if (it->penalty) {
        tq_combine(mu, v, keep, u);
        tq_combine(mu, u, 1, s.z);
    }
    return hypot(tq_norm(s.y), tq_norm(u));
}

/* alpha v = M'u - beta v. Returns alpha. */
static double next_direction(tq_slice s, double beta, double keep) {
    tq_vector v = s.direction;
    tq_combine(beta > 0 ? 1 / beta : 0, s.z, -keep, v);
    double alpha = tq_norm(v);
    tq_combine(alpha > 0 ? 1 / alpha : 0, v, 0, v);
    return alpha;
}

/* beta u = b - M x, and alpha v = M'u. */
static void start(const tq_iteration *it, tq_slice s) {
    double *k = s.state->scalar;
    k[PHI_BAR] = k[BETA] = finish_products(it, s, 0);
    k[RHO_BAR] = k[ALPHA] = next_direction(s, k[BETA], 0);
    tq_combine(1, s.direction, 0, s.image);
    s.state->done = k[ALPHA] == 0;
}

static void begin(tq_iteration *it) {
    tq_take_residuals(it);
    tq_each_slice(it, start);
}

static void advance(const tq_iteration *it, tq_slice s) {
    double *k = s.state->scalar;
    tq_vector v = s.direction, w = s.image;
    double beta = finish_products(it, s, -k[ALPHA] / k[BETA]);
    k[M_NORM] = fmax(k[M_NORM], hypot(k[ALPHA], beta));
    double alpha = next_direction(s, beta, beta);

    /* A plane rotation removes beta from the bidiagonal matrix. */
    double rho = hypot(k[RHO_BAR], beta), cosine = k[RHO_BAR] / rho, sine = beta / rho;
    tq_combine(cosine * k[PHI_BAR] / rho, w, 1, s.x);
    tq_combine(1, v, -sine * alpha / rho, w);
    k[ALPHA] = alpha;
    k[BETA] = beta;
    k[RHO_BAR] = -cosine * alpha;
    k[PHI_BAR] *= sine;

    /* |r| = phi_bar, and |M'r| = phi_bar |rho_bar|. Past rounding, more steps only drift. */
    double tolerance = fmax(it->options.tolerance, it->a.epsilon);
    double left = fmin(k[PHI_BAR] / s.state->norm, fabs(k[RHO_BAR]) / k[M_NORM]);
    s.state->done = left <= tolerance;
    s.state->progress = fmax(s.state->progress, fmin(1, pow(log(left) / log(tolerance), 2)));
}

static void step(tq_iteration *it) {
    double keep[TQ_LARGEST_BATCH];
    for (int s = 0; s < it->count; s++)
        keep[s] = it->slice[s].done ? 0 : -it->slice[s].scalar[ALPHA] / it->slice[s].scalar[BETA];
    tq_bidiagonalise(it, keep);
    tq_each_slice(it, advance);
}

const tq_iterative_method tq_lsqr = {
    .iterations = 2000, .images = 1, .is_krylov = true, .begin = begin, .step = step};
