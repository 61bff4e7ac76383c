#include "solvers/priors.h"

#include <math.h>
#include <string.h>

uint8_t *tq_find_edges(tq_call *call, const tq_geometry *g) {
    int64_t n = g->size;
    uint8_t *edges = tq_alloc(call, n, n);
    for (int64_t i = 0; edges && i < n; i++)
        for (int64_t j = 0; j < n; j++)
            if (tq_in_support(g, i, j))
                edges[i * n + j] = TQ_INSIDE |
                                   (j + 1 < n && tq_in_support(g, i, j + 1) ? TQ_RIGHT : 0) |
                                   (i + 1 < n && tq_in_support(g, i + 1, j) ? TQ_BELOW : 0);
    return edges;
}

/* A pixel's neighbours; the pixel itself where there is none, which makes the difference zero. */
typedef struct neighbours {
    int64_t right, below;
} neighbours;

static neighbours neighbours_of(const uint8_t *edges, int64_t size, int64_t p) {
    return (neighbours){edges[p] & TQ_RIGHT ? p + 1 : p, edges[p] & TQ_BELOW ? p + size : p};
}

/* z += L'(across, down) for the two differences that start at p. */
static void spread(double *z, int64_t p, neighbours q, double across, double down) {
    z[p] += across + down;
    z[q.right] -= across;
    z[q.below] -= down;
}

static double clip(double value, double limit) {
    return value > limit ? limit : value < -limit ? -limit : value;
}

void tq_huber_gradient(const uint8_t *edges, int64_t size, const double *x, double delta,
                       double *gradient) {
    memset(gradient, 0, (size_t)(size * size) * sizeof *gradient);
    for (int64_t p = 0; p < size * size; p++) {
        neighbours q = neighbours_of(edges, size, p);
        spread(gradient, p, q, clip(x[p] - x[q.right], delta), clip(x[p] - x[q.below], delta));
    }
}

void tq_variation_gradient(const uint8_t *edges, int64_t size, const double *x, double smoothing,
                           double *gradient) {
    memset(gradient, 0, (size_t)(size * size) * sizeof *gradient);
    for (int64_t p = 0; p < size * size; p++) {
        neighbours q = neighbours_of(edges, size, p);
        double across = x[p] - x[q.right], down = x[p] - x[q.below];
        double scale = 1 / sqrt(across * across + down * down + smoothing * smoothing);
        spread(gradient, p, q, scale * across, scale * down);
    }
}

void tq_apply_differences(const uint8_t *edges, int64_t size, double weight, const double *x,
                          double keep, double *u, double *z) {
    for (int64_t p = 0; p < size * size; p++, u += 2) {
        neighbours q = neighbours_of(edges, size, p);
        u[0] = weight * (x[p] - x[q.right]) + keep * u[0];
        u[1] = weight * (x[p] - x[q.below]) + keep * u[1];
        spread(z, p, q, weight * u[0], weight * u[1]);
    }
}
