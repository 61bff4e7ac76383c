/* Steps on whole vectors that lie in stores. After a failure they do nothing. */
#ifndef TQ_SOLVERS_CONE_STORE_ALGEBRA_H
#define TQ_SOLVERS_CONE_STORE_ALGEBRA_H

#include "base/float_store.h"
#include "tasks/elements.h"

/* y = formula(a, b, y), as tasks/elements.h has them. Returns the sum of the new y's squares.
 * `a` and `b` may be NULL where the formula has no use for them. */
double tq_map_store(tq_formula formula, const tq_float_store *y, double alpha,
                    const tq_float_store *a, double beta, const tq_float_store *b);

static inline void tq_fill_store(const tq_float_store *y, double value) {
    tq_map_store(TQ_FILL, y, value, NULL, 0, NULL);
}

/* y = alpha a + beta y */
static inline double tq_combine_stores(double alpha, const tq_float_store *a, double beta,
                                       const tq_float_store *y) {
    return tq_map_store(TQ_COMBINE, y, alpha, a, beta, NULL);
}

double tq_store_squares(const tq_float_store *a);

/* White noise with a variance of 1, the same each time. */
void tq_fill_store_with_noise(const tq_float_store *y);

#endif
