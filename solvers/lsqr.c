/* Paige and Saunders' LSQR for M = [W A; mu L]. The vector u is kept unnormalised, as beta u, so
 * that M v and M'u come from one pass over A. */
#include "solvers/iterative.h"
#include "solvers/priors.h"

#include <math.h>
#include <string.h>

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
    if (it->penalty == TQ_PENALTY_GRADIENT)
        tq_apply_differences(it->edges, it->geometry->size, mu, v, keep, u, s.z);
    for (int64_t j = 0; it->penalty == TQ_PENALTY_IDENTITY && j < it->n; j++) {
        u[j] = mu * v[j] + keep * u[j];
        s.z[j] += mu * u[j];
    }
    return hypot(tq_norm(s.y, it->m), tq_norm(u, penalty_rows(it)));
}

/* alpha v = M'u - beta v. Returns alpha. */
static double next_direction(const tq_iteration *it, tq_slice s, double beta, double keep) {
    double *v = v_of(it, s), scale = beta > 0 ? 1 / beta : 0;
    for (int64_t j = 0; j < it->n; j++)
        v[j] = scale * s.z[j] - keep * v[j];
    double alpha = tq_norm(v, it->n);
    scale = alpha > 0 ? 1 / alpha : 0;
    for (int64_t j = 0; j < it->n; j++)
        v[j] *= scale;
    return alpha;
}

static void prepare(const tq_iteration *it, tq_slice s) {
    for (int64_t i = 0; i < it->m; i++)
        s.y[i] = s.b[i] * (it->row_weight ? it->row_weight[i] : 1);
    for (int64_t j = 0; j < it->n; j++)
        v_of(it, s)[j] = -s.x[j];
    memset(penalty_u_of(it, s), 0, (size_t)penalty_rows(it) * sizeof(double));
}

/* beta u = b - M x, and alpha v = M'u. */
static void start(const tq_iteration *it, tq_slice s) {
    double *k = s.state->scalar;
    k[PHI_BAR] = k[BETA] = finish_products(it, s, v_of(it, s), 1);
    k[RHO_BAR] = k[ALPHA] = next_direction(it, s, k[BETA], 0);
    memcpy(w_of(s), v_of(it, s), (size_t)it->n * sizeof(double));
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
    double along = cosine * k[PHI_BAR] / rho, back = sine * alpha / rho;
    for (int64_t j = 0; j < it->n; j++) {
        s.x[j] += along * w[j];
        w[j] = v[j] - back * w[j];
    }
    k[ALPHA] = alpha;
    k[BETA] = beta;
    k[RHO_BAR] = -cosine * alpha;
    k[PHI_BAR] *= sine;

    /* |r| = phi_bar, and |M'r| = phi_bar |rho_bar|. Past rounding, further steps would only drift.
     */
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
