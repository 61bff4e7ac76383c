/* A strip holds one row of sparse tiles in a single cache tile. Each matrix row is cut at the tile
 * boundaries, so that any one sparse tile can be read in compressed-row form. */
#ifndef TQ_TASKS_STRIP_H
#define TQ_TASKS_STRIP_H

#include "base/matrix.h"

typedef struct tq_strip {
    int64_t rows;
    int64_t tile;              /* columns in a tile, at most 65536 */
    int64_t first_tile, tiles; /* the tiles that can hold entries */
    int64_t capacity;          /* entries, below 2^31 */
    int64_t used;
    /* Then: double value[capacity], int32_t bound[tiles + 1][rows], uint16_t column[capacity]. */
} tq_strip;

/* Row r has entries begin[r] to end[r]. A column may repeat; its values add up. */
typedef struct tq_sparse_tile {
    int64_t rows;
    const int32_t *begin, *end;
    const uint16_t *column;
    const double *value;
} tq_sparse_tile;

int64_t tq_strip_bytes(const tq_strip *shape);

/* Adds the next row, in any column order. `counts` is workspace for tiles + 1 values. Entries
 * outside the strip's tiles are left out: they arise where another machine rounds a grazing ray
 * otherwise. */
void tq_strip_append(tq_strip *strip, int64_t row, int64_t count, const int32_t *columns,
                     const double *values, int32_t *counts);

tq_sparse_tile tq_strip_tile(const tq_strip *strip, int64_t j);

#endif
