/* A closed interval of real numbers. */
#ifndef TQ_BASE_MATH_INTERVAL_H
#define TQ_BASE_MATH_INTERVAL_H

#include <math.h>

typedef struct tq_interval {
    double low, high;
} tq_interval;

#define TQ_EMPTY_INTERVAL ((tq_interval){INFINITY, -INFINITY})

static inline void tq_widen(tq_interval *i, double value) {
    *i = (tq_interval){fmin(i->low, value), fmax(i->high, value)};
}

static inline tq_interval tq_common_part(tq_interval a, tq_interval b) {
    return (tq_interval){fmax(a.low, b.low), fmin(a.high, b.high)};
}

#endif
