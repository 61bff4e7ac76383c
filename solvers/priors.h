/* Differences between 4-neighbours inside the support, and the priors that are made of them. */
#ifndef TQ_SOLVERS_PRIORS_H
#define TQ_SOLVERS_PRIORS_H

#include "matgen/geometry.h"

/* For each pixel: whether it is inside, and has an inside neighbour to the right and below. */
enum { TQ_INSIDE = 1, TQ_RIGHT = 2, TQ_BELOW = 4 };

uint8_t *tq_find_edges(tq_call *call, const tq_geometry *geometry);

/* The gradient of the sum of huber(x[p] - x[q]) over neighbours; quadratic if delta is infinite. */
void tq_huber_gradient(const uint8_t *edges, int64_t size, const double *x, double delta,
                       double *gradient);

/* The gradient of the sum of sqrt(right difference^2 + lower difference^2 + smoothing^2). */
void tq_variation_gradient(const uint8_t *edges, int64_t size, const double *x, double smoothing,
                           double *gradient);

/* u = weight L x + keep u, with two values of u for each pixel; and z += weight L'u. */
void tq_apply_differences(const uint8_t *edges, int64_t size, double weight, const double *x,
                          double keep, double *u, double *z);

#endif
