/* The one vector of the iterative methods. Only these functions and the operators touch its values,
 * so each method is written once: for memory and the device, and for volumes that exceed both. */
#ifndef TQ_SOLVERS_VECTORS_VECTOR_H
#define TQ_SOLVERS_VECTORS_VECTOR_H

#include "solvers/vectors/vector_types.h"

/* Zeros. Closing the storage frees it, if nothing has before. */
tq_vector tq_new_vector(tq_vector_storage *storage, int64_t count);
void tq_free_vector(tq_vector_storage *storage, tq_vector v);

/* From and to ordinary memory. These do nothing if the vector lies just there. */
void tq_vector_put(tq_vector v, const double *values);
void tq_vector_get(tq_vector v, double *values);

/* Between two stores, on the calling thread. */
void tq_copy_floats(tq_vector from, tq_vector to);

void tq_apply(tq_update update);

static inline void tq_fill(double value, tq_vector y) {
    tq_apply((tq_update){TQ_FILL, y, .alpha = value});
}

/* y = alpha a + beta y */
static inline void tq_combine(double alpha, tq_vector a, double beta, tq_vector y) {
    tq_apply((tq_update){TQ_COMBINE, y, a, .alpha = alpha, .beta = beta});
}

static inline void tq_clamp_all(double low, double high, tq_vector y) {
    tq_apply((tq_update){TQ_CLAMP, y, y, .alpha = low, .beta = high});
}

/* y = a w, where no weights stand for ones. */
static inline void tq_weigh(tq_vector a, tq_vector w, tq_vector y) {
    tq_apply((tq_update){w.count ? TQ_PRODUCT : TQ_COMBINE, y, a, w, .alpha = 1});
}

double tq_norm(tq_vector v);
double tq_sum(tq_vector v);                /* of magnitudes */
double tq_inner(tq_vector a, tq_vector b); /* not on a device */

#endif
