/* What vector.c does for vectors that lie in float stores. Any thread may use the first two,
 * and only the calling thread the others. After a failure they do nothing. */
#ifndef TQ_SOLVERS_VECTORS_STORED_VECTOR_H
#define TQ_SOLVERS_VECTORS_STORED_VECTOR_H

#include "solvers/vectors/vector_types.h"

void tq_stored_put(tq_vector v, const double *values);
void tq_stored_get(tq_vector v, double *values);

/* `count` is that of the voxels if y holds slopes, and else y's. */
void tq_stored_apply(const tq_update *update, int64_t count);

double tq_stored_inner(tq_vector a, tq_vector b);
double tq_stored_sum(tq_vector v);

#endif
