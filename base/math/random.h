/* Seeded random numbers that are the same on every machine (SplitMix64). */
#ifndef TQ_BASE_MATH_RANDOM_H
#define TQ_BASE_MATH_RANDOM_H

#include <stdint.h>

static inline uint64_t tq_random_bits(uint64_t *state) {
    uint64_t z = *state += 0x9e3779b97f4a7c15U;
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9U;
    z = (z ^ (z >> 27)) * 0x94d049bb133111ebU;
    return z ^ (z >> 31);
}

/* Uniform on the open interval (0, 1). */
static inline double tq_random_uniform(uint64_t *state) {
    return ((double)(tq_random_bits(state) >> 12) + 0.5) * 0x1p-52;
}

#endif
