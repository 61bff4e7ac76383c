#include "solvers/edges/long_vectors.h"

#include "base/matrix.h"
#include "base/team.h"

#include <math.h>

enum { LEAST_PART = 1 << 15, MOST_PARTS = 128 };

typedef struct loop {
    int64_t count, parts;
    float alpha, beta, *a, *y;
    double sum[MOST_PARTS][2];
} loop;

static int64_t start_of(const loop *l, int64_t part) {
    return part * l->count / l->parts;
}

/* Leaves the two sums in the first part's. */
static void run(tq_call *call, loop *l, tq_part_fn *part) {
    l->parts = tq_clamp(l->count / LEAST_PART, 1, MOST_PARTS);
    tq_split(call, l->parts, part, l);
    for (int64_t k = 1; k < l->parts; k++) {
        l->sum[0][0] += l->sum[k][0];
        l->sum[0][1] += l->sum[k][1];
    }
}

TQ_VECTORISED static void combine(void *self, int64_t part) {
    const loop *l = self;
    float alpha = l->alpha, beta = l->beta, *a = l->a, *y = l->y;
    for (int64_t k = start_of(l, part), end = start_of(l, part + 1); k < end; k++)
        y[k] = alpha * a[k] + beta * y[k];
}

void tq_combine_floats(tq_call *call, int64_t count, float alpha, const float *a, float beta,
                       float *y) {
    run(call, &(loop){count, .alpha = alpha, .beta = beta, .a = (float *)a, .y = y}, combine);
}

TQ_VECTORISED static void add_squares(void *self, int64_t part) {
    loop *l = self;
    const float *a = l->a;
    int64_t first = start_of(l, part), end = start_of(l, part + 1);
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (int64_t k = first; k < end; k++)
        sum += a[k] * a[k];
    l->sum[part][0] = sum;
}

double tq_squared_norm(tq_call *call, int64_t count, const float *a) {
    loop l = {count, .a = (float *)a};
    run(call, &l, add_squares);
    return l.sum[0][0];
}

TQ_VECTORISED static void extrapolate(void *self, int64_t part) {
    loop *l = self;
    float relax = l->alpha, *restrict x = l->a, *restrict next = l->y;
    int64_t first = start_of(l, part), end = start_of(l, part + 1);
    double change = 0, size = 0;
#pragma omp simd reduction(+ : change, size)
    for (int64_t k = first; k < end; k++) {
        float step = next[k] - x[k];
        change += step * step;
        size += next[k] * next[k];
        x[k] += relax * step;
        next[k] += step;
    }
    l->sum[part][0] = change;
    l->sum[part][1] = size;
}

double tq_extrapolate(tq_call *call, int64_t count, float relax, float *x, float *next) {
    loop l = {count, .alpha = relax, .a = x, .y = next};
    run(call, &l, extrapolate);
    double change = l.sum[0][0], size = l.sum[0][1];
    return change > 0 ? sqrt(change / fmax(size, change)) : 0;
}
