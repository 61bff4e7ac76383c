#include "tasks/strip.h"

#include <string.h>

static double *values_of(const tq_strip *strip) {
    return (double *)(strip + 1);
}

static int32_t *bounds_of(const tq_strip *strip, int64_t tile) {
    return (int32_t *)(values_of(strip) + strip->capacity) + tile * strip->rows;
}

static uint16_t *columns_of(const tq_strip *strip) {
    return (uint16_t *)bounds_of(strip, strip->tiles + 1);
}

int64_t tq_strip_bytes(const tq_strip *shape) {
    return (int64_t)sizeof *shape + shape->capacity * (int64_t)(sizeof(double) + sizeof(uint16_t)) +
           (shape->tiles + 1) * shape->rows * (int64_t)sizeof(int32_t);
}

/* A counting sort of the row by tile. */
void tq_strip_append(tq_strip *strip, int64_t row, int64_t count, const int32_t *columns,
                     const double *values, int32_t *counts) {
    const uint32_t width = (uint32_t)strip->tile, first = (uint32_t)strip->first_tile;
    memset(counts, 0, (size_t)(strip->tiles + 1) * sizeof *counts);
    for (int64_t k = 0; k < count; k++) {
        uint32_t tile = (uint32_t)columns[k] / width - first;
        if (tile < strip->tiles)
            counts[tile + 1]++;
    }
    counts[0] = (int32_t)strip->used;
    for (int64_t tile = 0; tile <= strip->tiles; tile++) {
        counts[tile] += tile > 0 ? counts[tile - 1] : 0;
        bounds_of(strip, tile)[row] = counts[tile];
    }
    double *value = values_of(strip);
    uint16_t *column = columns_of(strip);
    for (int64_t k = 0; k < count; k++) {
        uint32_t tile = (uint32_t)columns[k] / width - first;
        if (tile >= strip->tiles)
            continue;
        int32_t at = counts[tile]++;
        column[at] = (uint16_t)((uint32_t)columns[k] % width);
        value[at] = values[k];
    }
    strip->used = counts[strip->tiles];
}

tq_sparse_tile tq_strip_tile(const tq_strip *strip, int64_t j) {
    int64_t tile = j - strip->first_tile;
    return (tq_sparse_tile){strip->rows, bounds_of(strip, tile), bounds_of(strip, tile + 1),
                            columns_of(strip), values_of(strip)};
}
