/* Loops over a slice's image or sinogram, in which idle workers help. */
#ifndef TQ_SOLVERS_EDGES_LONG_VECTORS_H
#define TQ_SOLVERS_EDGES_LONG_VECTORS_H

#include "base/call.h"

/* y = alpha a + beta y */
void tq_combine_floats(tq_call *call, int64_t count, float alpha, const float *a, float beta,
                       float *y);

double tq_squared_norm(tq_call *call, int64_t count, const float *a);

/* Moves x towards x+, and replaces that by 2 x+ - x. Returns their relative difference. */
double tq_extrapolate(tq_call *call, int64_t count, float relax, float *x, float *next);

#endif
