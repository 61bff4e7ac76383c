/* Arithmetic on 64-bit sizes. */
#ifndef TQ_BASE_SIZES_H
#define TQ_BASE_SIZES_H

#include <stdbool.h>
#include <stdint.h>

#define TQ_MIB ((int64_t)1 << 20)
#define TQ_COUNT(array) ((int)(sizeof(array) / sizeof((array)[0])))

static inline int64_t tq_min(int64_t a, int64_t b) {
    return a < b ? a : b;
}

static inline int64_t tq_max(int64_t a, int64_t b) {
    return a > b ? a : b;
}

/* `low` wins when the bounds cross. */
static inline int64_t tq_clamp(int64_t value, int64_t low, int64_t high) {
    return tq_max(low, tq_min(value, high));
}

static inline bool tq_within(int64_t value, int64_t low, int64_t high) {
    return value >= low && value <= high;
}

static inline int64_t tq_ceil_div(int64_t a, int64_t b) {
    return a / b + (a % b > 0);
}

static inline int64_t tq_round_up(int64_t a, int64_t multiple) {
    return tq_ceil_div(a, multiple) * multiple;
}

/* Saturates well below INT64_MAX, so that a few results can be added and still fail any limit. */
static inline int64_t tq_product(int64_t a, int64_t b) {
    const int64_t huge = INT64_MAX / 16;
    int64_t product;
    return __builtin_mul_overflow(a, b, &product) || product > huge ? huge : product;
}

#endif
