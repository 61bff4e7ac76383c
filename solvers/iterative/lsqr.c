/* Paige and Saunders' LSQR for M = [W A; mu L]. The vector u is kept unnormalised, as beta u, so
 * that M v and M'u come from one pass over A. */
#include "solvers/iterative/iterative.h"

#include <math.h>

enum { ALPHA, BETA, RHO_BAR, PHI_BAR, M_NORM }; /* a slice's scalars */

/* A slice's working vectors. v is in the batch's own array, which the operator reads. */
static double *v_of(const tq_iteration *it, tq_slice s) {
    return it->direction + (s.x - it->x);
}

static double *w_of(tq_slice s) {
    return s.work;
}

static double *penalty_u_of(const tq_iteration *it, tq_slice s) {
    return s.work + it->n;
}

static int64_t penalty_rows(const tq_iteration *it) {
    return it->penalty == TQ_PENALTY_GRADIENT ? 2 * it->n : it->penalty ? it->n : 0;
}

/* The penalty's share of u = M v + keep u and z = M'u. Returns |u|. */
static double finish_products(const tq_iteration *it, tq_slice s, const double *v, double keep) {
    double *u = penalty_u_of(it, s), mu = it->lambda * it->sigma;
    if (it->penalty == TQ_PENALTY_GRADIENT) {
        tq_apply_stencil(it, TQ_DIFFERENCES, mu, v, keep, u);
        tq_apply_stencil(it, TQ_DIVERGENCE, mu, u, 1, s.z);
    } else if (it->penalty) {
        tq_combine(&it->storage, it->n, mu, v, keep, u);
        tq_combine(&it->storage, it->n, mu, u, 1, s.z);
    }
    return hypot(tq_norm(&it->storage, it->m, s.y), tq_norm(&it->storage, penalty_rows(it), u));
}

/* alpha v = M'u - beta v. Returns alpha. */
static double next_direction(const tq_iteration *it, tq_slice s, double beta, double keep) {
    double *v = v_of(it, s);
    tq_combine(&it->storage, it->n, beta > 0 ? 1 / beta : 0, s.z, -keep, v);
    double alpha = tq_norm(&it->storage, it->n, v);
    tq_combine(&it->storage, it->n, alpha > 0 ? 1 / alpha : 0, v, 0, v);
    return alpha;
}

static void prepare(const tq_iteration *it, tq_slice s) {
    tq_apply(&it->storage, (tq_map){it->row_weight ? TQ_PRODUCT : TQ_COMBINE, it->m, s.y, s.b,
                                    it->row_weight, .alpha = 1});
    tq_combine(&it->storage, it->n, -1, s.x, 0, v_of(it, s));
    tq_fill(&it->storage, penalty_rows(it), 0, penalty_u_of(it, s));
}

/* beta u = b - M x, and alpha v = M'u. */
static void start(const tq_iteration *it, tq_slice s) {
    double *k = s.state->scalar;
    k[PHI_BAR] = k[BETA] = finish_products(it, s, v_of(it, s), 1);
    k[RHO_BAR] = k[ALPHA] = next_direction(it, s, k[BETA], 0);
    tq_combine(&it->storage, it->n, 1, v_of(it, s), 0, w_of(s));
    s.state->done = k[ALPHA] == 0;
}

static void begin(tq_iteration *it) {
    double ones[TQ_LARGEST_BATCH];
    for (int s = 0; s < it->count; s++)
        ones[s] = 1;
    tq_each_slice(it, prepare);
    tq_bidiagonalise(it->a, it->count, it->row_weight, it->direction, ones, it->y, it->z);
    tq_each_slice(it, start);
}

static void advance(const tq_iteration *it, tq_slice s) {
    double *k = s.state->scalar, *v = v_of(it, s), *w = w_of(s);
    double beta = finish_products(it, s, v, -k[ALPHA] / k[BETA]);
    k[M_NORM] = fmax(k[M_NORM], hypot(k[ALPHA], beta));
    double alpha = next_direction(it, s, beta, beta);

    /* A plane rotation removes beta from the bidiagonal matrix. */
    double rho = hypot(k[RHO_BAR], beta), cosine = k[RHO_BAR] / rho, sine = beta / rho;
    tq_combine(&it->storage, it->n, cosine * k[PHI_BAR] / rho, w, 1, s.x);
    tq_combine(&it->storage, it->n, 1, v, -sine * alpha / rho, w);
    k[ALPHA] = alpha;
    k[BETA] = beta;
    k[RHO_BAR] = -cosine * alpha;
    k[PHI_BAR] *= sine;

    /* |r| = phi_bar, and |M'r| = phi_bar |rho_bar|. Past rounding, more steps only drift. */
    double tolerance = fmax(it->options.tolerance, it->epsilon);
    double left = fmin(k[PHI_BAR] / s.state->norm, fabs(k[RHO_BAR]) / k[M_NORM]);
    s.state->done = left <= tolerance;
    s.state->progress = fmax(s.state->progress, fmin(1, pow(log(left) / log(tolerance), 2)));
}

static void step(tq_iteration *it) {
    double keep[TQ_LARGEST_BATCH];
    for (int s = 0; s < it->count; s++)
        keep[s] = it->slice[s].done ? 0 : -it->slice[s].scalar[ALPHA] / it->slice[s].scalar[BETA];
    tq_bidiagonalise(it->a, it->count, it->row_weight, it->direction, keep, it->y, it->z);
    tq_each_slice(it, advance);
}

const tq_iterative_method tq_lsqr = {
    .iterations = 2000, .images = 1, .is_krylov = true, .begin = begin, .step = step};
