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

/* The end of the run of entries from k on that lie in one tile, and that tile's place in the strip.
 */
static int64_t run_end(const tq_strip *strip, const int32_t *columns, int64_t k, int64_t count,
                       uint32_t *tile) {
    const uint32_t width = (uint32_t)strip->tile, index = (uint32_t)columns[k] / width;
    *tile = index - (uint32_t)strip->first_tile;
    while (k < count && (uint32_t)columns[k] - index * width < width)
        k++;
    return k;
}

/* A counting sort of the row by tile. A ray stays in a tile for a while, so it moves whole runs. */
void tq_strip_append(tq_strip *strip, int64_t row, int64_t count, const int32_t *columns,
                     const double *values, int32_t *counts) {
    uint32_t tile;
    memset(counts, 0, (size_t)(strip->tiles + 1) * sizeof *counts);
    for (int64_t k = 0, end; k < count; k = end) {
        end = run_end(strip, columns, k, count, &tile);
        if (tile < strip->tiles)
            counts[tile + 1] += (int32_t)(end - k);
    }
    counts[0] = (int32_t)strip->used;
    for (int64_t t = 0; t <= strip->tiles; t++) {
        counts[t] += t > 0 ? counts[t - 1] : 0;
        bounds_of(strip, t)[row] = counts[t];
    }
    for (int64_t k = 0, end; k < count; k = end) {
        end = run_end(strip, columns, k, count, &tile);
        if (tile >= strip->tiles)
            continue;
        double *value = values_of(strip) + counts[tile];
        uint16_t *column = columns_of(strip) + counts[tile];
        int64_t origin = (strip->first_tile + tile) * strip->tile;
        for (int64_t e = k; e < end; e++) {
            *column++ = (uint16_t)(columns[e] - origin);
            *value++ = values[e];
        }
        counts[tile] += (int32_t)(end - k);
    }
    strip->used = counts[strip->tiles];
}

tq_sparse_tile tq_strip_tile(const tq_strip *strip, int64_t j) {
    int64_t tile = j - strip->first_tile;
    return (tq_sparse_tile){strip->rows, bounds_of(strip, tile), bounds_of(strip, tile + 1),
                            columns_of(strip), values_of(strip)};
}
