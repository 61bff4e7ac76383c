/* The products of tasks/rays.h. The file that includes it defines `real`. */
#include "tasks/rays.h"

#include <string.h>

TQ_SPECIALISED void segment_product(bool backward, int count, const tq_segment *segment,
                                    real *restrict x, real *restrict lanes) {
    const real *weight = (const real *)(segment + 1);
    const int16_t *offset = (const int16_t *)(weight + segment->count);
    real held[TQ_MOST_LANES]; /* in registers */
    x += (int64_t)segment->base * count;
    for (int l = 0; l < count; l++)
        held[l] = backward ? lanes[l] : 0;
#pragma GCC unroll 4
    for (int64_t k = 0, end = segment->count; k < end; k++) {
        real *column = x + (int64_t)offset[k] * count, w = weight[k];
#pragma omp simd
        for (int l = 0; l < count; l++)
            if (backward)
                column[l] += w * held[l];
            else
                held[l] += w * column[l];
    }
    for (int l = 0; !backward && l < count; l++)
        lanes[l] = held[l];
}

TQ_SPECIALISED void row_product(bool backward, int count, const tq_row *row, const tq_lanes *shape,
                                real *x, double *values) {
    const char *end = (const char *)row + row->bytes;
    real lanes[TQ_MOST_LANES] = {0};
    if (!backward)
        memset(values, 0, (size_t)count * sizeof *values);
    for (const char *at = (const char *)(row + 1); at < end;) {
        const tq_segment *segment = (const tq_segment *)at;
        const uint8_t *turned = shape->turned[segment->set];
        for (int g = 0; backward && g < shape->sets; g++)
            for (int s = 0; s < shape->width; s++)
                lanes[turned[g] * shape->width + s] = (real)values[g * shape->width + s];
        segment_product(backward, count, segment, x, lanes);
        for (int g = 0; !backward && g < shape->sets; g++)
            for (int s = 0; s < shape->width; s++)
                values[g * shape->width + s] += lanes[turned[g] * shape->width + s];
        at += tq_segment_bytes(segment->count, sizeof(real));
    }
}

TQ_SPECIALISED void by_lanes(bool backward, const tq_row *row, const tq_lanes *shape, real *x,
                             double *values) {
    if (tq_lane_bytes(shape) == 128)
        row_product(backward, 128 / sizeof(real), row, shape, x, values);
    else if (tq_lane_bytes(shape) == 64)
        row_product(backward, 64 / sizeof(real), row, shape, x, values);
    else
        row_product(backward, 32 / sizeof(real), row, shape, x, values);
}

TQ_VECTORISED static void product(bool backward, const tq_row *row, const tq_lanes *shape, real *x,
                                  double *values) {
    if (backward)
        by_lanes(true, row, shape, x, values);
    else
        by_lanes(false, row, shape, x, values);
}
