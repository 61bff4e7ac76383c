/* The products of tasks/rays.h. The file that includes it defines `real`. */
#include "tasks/rays.h"

#include <string.h>

TQ_SPECIALISED void segment_product(bool backward, int count, const tq_segment *segment,
                                    real *restrict x, real *restrict held) {
    const real *weight = (const real *)(segment + 1);
    const uint16_t *offset = (const uint16_t *)(weight + segment->count);
    x += (int64_t)segment->base * count;
#pragma GCC unroll 2
    for (int64_t k = 0, end = segment->count; k < end; k++) {
        real *column = x + (int64_t)offset[k] * count, w = weight[k];
#pragma omp simd
        for (int l = 0; l < count; l++)
            if (backward)
                column[l] += w * held[l];
            else
                held[l] += w * column[l];
    }
}

/* Set g of a row meets set turned[g] of the segment's columns. */
TQ_SPECIALISED void segments_product(bool backward, int count, int sets, const char *at,
                                     const char *end, const tq_lanes *shape, real *x, real *y) {
    const int64_t width = count / sets;
    for (const tq_segment *segment; at < end;
         at += tq_segment_bytes(segment->count, sizeof(real))) {
        segment = (const tq_segment *)at;
        const uint8_t *turned = shape->turned[segment->set];
        real *restrict row = y + (int64_t)segment->row * count;
        real lanes[TQ_MOST_LANES], held[TQ_MOST_LANES]; /* the second in registers */
        for (int g = 0; g < sets; g++)
            memcpy(lanes + turned[g] * width, row + g * width, (size_t)width * sizeof *row);
        for (int l = 0; l < count; l++)
            held[l] = lanes[l];
        segment_product(backward, count, segment, x, held);
        for (int l = 0; !backward && l < count; l++)
            lanes[l] = held[l];
        for (int g = 0; !backward && g < sets; g++)
            memcpy(row + g * width, lanes + turned[g] * width, (size_t)width * sizeof *row);
    }
}

TQ_SPECIALISED void by_sets(bool backward, int count, const char *at, const char *end,
                            const tq_lanes *shape, real *x, real *y) {
    if (shape->sets == 8 && count >= 8)
        segments_product(backward, count, 8, at, end, shape, x, y);
    else if (shape->sets == 4)
        segments_product(backward, count, 4, at, end, shape, x, y);
    else if (shape->sets == 2)
        segments_product(backward, count, 2, at, end, shape, x, y);
    else
        segments_product(backward, count, 1, at, end, shape, x, y);
}

TQ_SPECIALISED void by_lanes(bool backward, const char *at, const char *end, const tq_lanes *shape,
                             real *x, real *y) {
    if (tq_lane_bytes(shape) == 128)
        by_sets(backward, 128 / sizeof(real), at, end, shape, x, y);
    else if (tq_lane_bytes(shape) == 64)
        by_sets(backward, 64 / sizeof(real), at, end, shape, x, y);
    else
        by_sets(backward, 32 / sizeof(real), at, end, shape, x, y);
}

TQ_VECTORISED static void product(bool backward, const char *at, const char *end,
                                  const tq_lanes *shape, real *x, real *y) {
    if (backward)
        by_lanes(true, at, end, shape, x, y);
    else
        by_lanes(false, at, end, shape, x, y);
}
