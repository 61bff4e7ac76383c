#include "solvers/operator/lanczos.h"

#include "base/math/random.h"
#include "tasks/cpu/cpu.h"

#include <math.h>
#include <string.h>

/* The last beta is known without the next alpha. Zero in its place still bounds the eigenvalue from
 * below, and so does the least value that keeps the matrix semidefinite, which makes even a single
 * step useful. */
static double ritz_value(const double *alpha, const double *beta, int steps) {
    double diagonal[TQ_LANCZOS_STEPS + 1], beside[TQ_LANCZOS_STEPS + 1];
    memcpy(diagonal, alpha, (size_t)steps * sizeof *alpha);
    memcpy(beside, beta, (size_t)steps * sizeof *beta);
    diagonal[steps] = steps == 1 && alpha[0] > 0 ? beta[0] * beta[0] / alpha[0] : 0;
    return tq_cpu_largest_eigenvalue(steps + 1, diagonal, beside);
}

double tq_largest_eigenvalue(tq_call *call, int64_t n, int steps, double epsilon,
                             tq_product_fn *multiply, void *self) {
    double alpha[TQ_LANCZOS_STEPS], beta[TQ_LANCZOS_STEPS], value = 0;
    double *memory = tq_alloc(call, 3 * n, sizeof *memory);
    if (!memory)
        return 0;
    double *previous = memory, *v = memory + n, *w = memory + 2 * n;
    uint64_t seed = 1;
    for (int64_t i = 0; i < n; i++)
        w[i] = 0.5 + tq_random_uniform(&seed);
    double norm = sqrt(tq_dot(w, w, n));

    for (int k = 0; k < steps; k++) {
        for (int64_t i = 0; i < n; i++) {
            previous[i] = v[i];
            v[i] = w[i] / norm;
        }
        if (multiply(self, v, w))
            break;
        alpha[k] = tq_dot(v, w, n);
        for (int64_t i = 0; i < n; i++)
            w[i] -= alpha[k] * v[i] + norm * previous[i];
        beta[k] = norm = tq_matrix_norm(tq_by_columns(w, TQ_FLOAT64, n, 1), 0);

        double before = value;
        value = isfinite(norm) ? ritz_value(alpha, beta, k + 1) : INFINITY;
        if (!(value - before > 16 * epsilon * value && norm > 16 * epsilon * value))
            break;
    }
    tq_free(call, memory);
    return value;
}
