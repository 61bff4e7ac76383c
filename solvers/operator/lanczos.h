/* The largest eigenvalue of a symmetric positive semidefinite operator. */
#ifndef TQ_SOLVERS_OPERATOR_LANCZOS_H
#define TQ_SOLVERS_OPERATOR_LANCZOS_H

#include "base/call.h"

enum { TQ_LANCZOS_STEPS = 300 };

typedef tq_status tq_product_fn(void *self, const double *x, double *product);

/* Stops when the value has settled to `epsilon`, or after `steps` products. Never overestimates. */
double tq_largest_eigenvalue(tq_call *call, int64_t order, int steps, double epsilon,
                             tq_product_fn *multiply, void *self);

#endif
