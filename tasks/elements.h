/* What the iterative methods do to one element of a vector. The CPU's loops and the GPU's kernels
 * both compile these, so the header is C and CUDA C++ at once. */
#ifndef TQ_TASKS_ELEMENTS_H
#define TQ_TASKS_ELEMENTS_H

#include <math.h>
#include <stdbool.h>
#include <stdint.h>

#ifdef __CUDACC__
#define TQ_ELEMENT static inline __device__
#else
#define TQ_ELEMENT static inline __attribute__((always_inline))
#endif

/* For each pixel: whether it is inside, and has an inside neighbour to the right and below. */
enum { TQ_INSIDE = 1, TQ_RIGHT = 2, TQ_BELOW = 4 };

/* L is the differences between neighbours: first those to the right, and then those below. */
typedef enum tq_formula {
    TQ_FILL,        /* y = alpha */
    TQ_COMBINE,     /* y = alpha a + beta y */
    TQ_PRODUCT,     /* y = a b */
    TQ_CLAMP,       /* y = a, but within [alpha, beta] */
    TQ_RECIPROCAL,  /* y = 1 / b where b > 0, and 0 elsewhere */
    TQ_MASK,        /* y = a where b > 0, and 0 elsewhere */
    TQ_TIMES_RATIO, /* y *= a / b where b > 0 */
    TQ_PLUS_RATIO,  /* y += alpha a / b where b > 0 */
    TQ_DIFFERENCES, /* y = alpha L a + beta y */
    TQ_DIVERGENCE,  /* y = alpha L'a + beta y */
    TQ_LAPLACIAN,   /* y = alpha L'L a + beta y */
    TQ_UNIT_PAIRS,  /* a pixel's two differences in y, over the root of their squares and alpha's */
} tq_formula;

typedef struct tq_map {
    tq_formula formula;
    int64_t count; /* of y's elements; for the last four formulas, of pixels */
    double *y;
    const double *a, *b;
    double alpha, beta;
    const uint8_t *edges;
    int64_t side;
} tq_map;

/* With a beta of 0, y may hold anything. */
TQ_ELEMENT void tq_blend(const tq_map *m, int64_t k, double value) {
    double old = m->y[k];
    m->y[k] = m->alpha * value + m->beta * (m->beta != 0 ? old : 0);
}

/* `inner` promises that k is in neither the first nor the last row, which lets a loop vectorise. */
TQ_ELEMENT void tq_map_element(tq_formula formula, const tq_map *m, int64_t k, bool inner) {
    const double *a = m->a, *b = m->b;
    double *y = m->y;
    int64_t n = m->count;
    switch (formula) {
    case TQ_FILL:
        y[k] = m->alpha;
        break;
    case TQ_COMBINE:
        tq_blend(m, k, a[k]);
        break;
    case TQ_PRODUCT:
        y[k] = a[k] * b[k];
        break;
    case TQ_CLAMP:
        y[k] = a[k] < m->alpha ? m->alpha : a[k] > m->beta ? m->beta : a[k];
        break;
    case TQ_RECIPROCAL:
        y[k] = b[k] > 0 ? 1 / b[k] : 0;
        break;
    case TQ_MASK:
        y[k] = b[k] > 0 ? a[k] : 0;
        break;
    case TQ_TIMES_RATIO:
        y[k] *= b[k] > 0 ? a[k] / b[k] : 1;
        break;
    case TQ_PLUS_RATIO:
        y[k] += b[k] > 0 ? m->alpha * a[k] / b[k] : 0;
        break;
    case TQ_DIFFERENCES: {
        double right = a[k] - a[inner || k + 1 < n ? k + 1 : k];
        double below = a[k] - a[inner || k + m->side < n ? k + m->side : k];
        int64_t edges = m->edges[k];
        tq_blend(m, k, edges & TQ_RIGHT ? right : 0);
        tq_blend(m, n + k, edges & TQ_BELOW ? below : 0);
        break;
    }
    case TQ_DIVERGENCE: /* a difference without a neighbour is 0 */
        tq_blend(m, k,
                 a[k] + a[n + k] - (inner || k > 0 ? a[k - 1] : 0) -
                     (inner || k >= m->side ? a[n + k - m->side] : 0));
        break;
    case TQ_LAPLACIAN: {
        int64_t left = inner || k > 0 ? k - 1 : k, right = inner || k + 1 < n ? k + 1 : k;
        int64_t above = inner || k >= m->side ? k - m->side : k;
        int64_t below = inner || k + m->side < n ? k + m->side : k;
        double rise[] = {a[k] - a[right], a[k] - a[below], a[k] - a[left], a[k] - a[above]};
        int64_t own = m->edges[k], of_left = m->edges[left], of_above = m->edges[above];
        tq_blend(m, k,
                 (own & TQ_RIGHT ? rise[0] : 0) + (own & TQ_BELOW ? rise[1] : 0) +
                     (of_left & TQ_RIGHT ? rise[2] : 0) + (of_above & TQ_BELOW ? rise[3] : 0));
        break;
    }
    case TQ_UNIT_PAIRS: {
        double scale = 1 / sqrt(y[k] * y[k] + y[n + k] * y[n + k] + m->alpha * m->alpha);
        y[k] *= scale;
        y[n + k] *= scale;
    }
    }
}

/* Between projecting and back-projecting, a rule turns each ray's product into the value that goes
 * back. W is diagonal, and is I where there are no weights. */
typedef enum tq_rule_kind {
    TQ_STORE,      /* y = A x */
    TQ_GIVEN_RAYS, /* z = A'b, where no b stands for ones */
    TQ_BIDIAGONAL, /* y = W A x + keep y, and then z = A'W y */
    TQ_RATIO,      /* z = A'(b / A x), with 0 where A x is 0 */
    TQ_RESIDUAL,   /* z = A'W (b - A x) */
    TQ_RELAX       /* from z = x, row after row: z += relax (b[i] - a[i].z) a[i] / |a[i]|^2 */
} tq_rule_kind;

typedef struct tq_rule {
    tq_rule_kind kind;
    int64_t rays;
    const double *b, *w;
    double *y;
} tq_rule;

/* `factor` is the slice's `keep`; or for TQ_RELAX, the relaxation over the row's square. */
TQ_ELEMENT double tq_apply_rule(const tq_rule *r, int64_t ray, int64_t slice, double product,
                                double factor) {
    int64_t at = slice * r->rays + ray;
    double w = r->w ? r->w[ray] : 1;
    switch (r->kind) {
    case TQ_STORE:
        return r->y[at] = product;
    case TQ_GIVEN_RAYS:
        return r->b ? r->b[at] : 1;
    case TQ_BIDIAGONAL:
        r->y[at] = w * product + factor * r->y[at];
        return w * r->y[at];
    case TQ_RATIO: /* a ratio beyond this would overflow single precision, and means only "grow" */
        return product > 1e-20 * r->b[at] && product > 0 ? r->b[at] / product : 0;
    case TQ_RESIDUAL:
        return w * (r->b[at] - product);
    default:
        return factor * (r->b[at] - product);
    }
}

/* On a device, a batch's products are with X[pixel][set][slice], where a set is an element of the
 * symmetry group and the pixels come orbit by orbit. tasks/rays.h explains the sets. */
enum { TQ_LANE_SETS = 8, TQ_DEVICE_BATCH = 32 };

typedef struct tq_device_lanes {
    void *data;
    int64_t is_single, sets, slices;
} tq_device_lanes;

/* Between images and X: X = the images, or the images += X. */
typedef struct tq_gathering {
    tq_device_lanes lanes;
    double *images;
    int64_t pixels, orbits, to_images;
    const int32_t *pixel;                       /* [orbit][set]; NULL without symmetry */
    uint8_t turned[TQ_LANE_SETS][TQ_LANE_SETS]; /* by the sets' numbers */
} tq_gathering;

/* A rule on Y[row][set][slice], in place. */
typedef struct tq_ruling {
    tq_device_lanes lanes;
    tq_rule rule;
    int64_t rows;
    const int64_t *ray; /* [row][set]; negative if an earlier set has the same ray */
    double keep[TQ_DEVICE_BATCH];
} tq_ruling;

#endif
