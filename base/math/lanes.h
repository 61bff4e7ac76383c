/* Eight floats in a vector register, or in as many as the processor needs for them. */
#ifndef TQ_BASE_MATH_LANES_H
#define TQ_BASE_MATH_LANES_H

#include "base/matrix.h"

#include <string.h>

enum { TQ_LANES = 8 };

/* It may lie at any float of an array. */
typedef float tq_lanes __attribute__((vector_size(32), aligned(4), may_alias));

#if defined(__clang__) || __GNUC__ >= 12
#define TQ_SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define TQ_SHUFFLE(a, b, ...)                                                                      \
    __builtin_shuffle(a, b, (int __attribute__((vector_size(32)))){__VA_ARGS__})
#endif

/* As one wide number, since a compiler builds the same from eight floats through the stack. */
TQ_SPECIALISED void tq_repeat_pair(const float pair[2], tq_lanes *lanes) {
    typedef uint64_t wide_lanes __attribute__((vector_size(32)));
    uint64_t both;
    memcpy(&both, pair, sizeof both);
    *lanes = (tq_lanes)(wide_lanes){both, both, both, both};
}

/* Transposes four vectors of four pairs in place. */
TQ_SPECIALISED void tq_transpose_pairs(tq_lanes v[TQ_LANES / 2]) {
    tq_lanes even[2], odd[2];
    for (int64_t k = 0; k < 2; k++) {
        even[k] = TQ_SHUFFLE(v[2 * k], v[2 * k + 1], 0, 1, 8, 9, 4, 5, 12, 13);
        odd[k] = TQ_SHUFFLE(v[2 * k], v[2 * k + 1], 2, 3, 10, 11, 6, 7, 14, 15);
    }
    v[0] = TQ_SHUFFLE(even[0], even[1], 0, 1, 2, 3, 8, 9, 10, 11);
    v[1] = TQ_SHUFFLE(odd[0], odd[1], 0, 1, 2, 3, 8, 9, 10, 11);
    v[2] = TQ_SHUFFLE(even[0], even[1], 4, 5, 6, 7, 12, 13, 14, 15);
    v[3] = TQ_SHUFFLE(odd[0], odd[1], 4, 5, 6, 7, 12, 13, 14, 15);
}

/* Transposes eight vectors in place. */
TQ_SPECIALISED void tq_transpose_lanes(tq_lanes v[TQ_LANES]) {
    tq_lanes pairs[TQ_LANES], fours[TQ_LANES];
    for (int k = 0; k < TQ_LANES; k += 2) {
        pairs[k] = TQ_SHUFFLE(v[k], v[k + 1], 0, 8, 1, 9, 4, 12, 5, 13);
        pairs[k + 1] = TQ_SHUFFLE(v[k], v[k + 1], 2, 10, 3, 11, 6, 14, 7, 15);
    }
    for (int k = 0; k < TQ_LANES; k += 2) {
        int from = k / 4 * 4 + k % 4 / 2;
        fours[k] = TQ_SHUFFLE(pairs[from], pairs[from + 2], 0, 1, 8, 9, 4, 5, 12, 13);
        fours[k + 1] = TQ_SHUFFLE(pairs[from], pairs[from + 2], 2, 3, 10, 11, 6, 7, 14, 15);
    }
    for (int k = 0; k < 4; k++) {
        v[k] = TQ_SHUFFLE(fours[k], fours[k + 4], 0, 1, 2, 3, 8, 9, 10, 11);
        v[k + 4] = TQ_SHUFFLE(fours[k], fours[k + 4], 4, 5, 6, 7, 12, 13, 14, 15);
    }
}

#endif
