/* Sparse tiles for the iterative methods, and their products with vectors that lie side by side.
 *
 * A column of the stored matrix is a pixel orbit. Its lanes hold, for each element of the group, a
 * few slices' values at that image of the orbit's representative, so one weight feeds the eight
 * turned and mirrored rays at once.
 *
 * A tile holds whole rows, cut into segments. The pixels of a segment share a group element, so the
 * lanes are permuted only once for it, and lie in one patch of the image. The segments are sorted
 * by patch, so that a patch stays in the cache for all the rays that cross it. */
#ifndef TQ_TASKS_RAYS_H
#define TQ_TASKS_RAYS_H

#include "base/matrix.h"
#include "tasks/elements.h"

enum { TQ_LEAST_LANE_BYTES = 32, TQ_MOST_LANE_BYTES = 128, TQ_MOST_LANES = 32 };
enum { TQ_TILE_ROWS = 2048, TQ_PATCH_BITS = 11, TQ_WIDEST_PATCH_BITS = 16 };

typedef struct tq_row {
    int64_t index;
    double square; /* of its norm */
    int64_t end;   /* of its segments, in bytes, while they are in the order of the rows */
} tq_row;

/* Followed by the weights, then 16-bit offsets from `base`. */
typedef struct tq_segment {
    int32_t base;
    uint16_t row;
    uint8_t set, count;
} tq_segment;

/* Followed by the segments. */
typedef struct tq_ray_tile {
    int64_t rows, bytes; /* the second of the segments */
    tq_row row[];
} tq_ray_tile;

static inline char *tq_segments_of(const tq_ray_tile *tile) {
    return (char *)(tile->row + tile->rows);
}

static inline int64_t tq_segment_bytes(int64_t count, int64_t weight_size) {
    return (int64_t)sizeof(tq_segment) +
           ((count * (weight_size + 2) + weight_size - 1) & -weight_size);
}

/* A tile that is being made, row by row, in ordinary memory. */
typedef struct tq_draft {
    tq_type type;
    int patch_bits;
    int64_t rows, bytes, entries;
    tq_row *row;
    char *segments; /* with room for a segment for each entry */
} tq_draft;

/* Entry k lies in column[k], and belongs to group element set[k]; `set` may be NULL. */
void tq_draft_add(tq_draft *draft, int64_t index, int64_t count, const int32_t *column,
                  const uint8_t *set, const double *value);
int64_t tq_draft_bytes(const tq_draft *draft);

/* Sorts the segments if given `starts`, workspace with a value for each patch and one more. */
void tq_draft_finish(const tq_draft *draft, int64_t *starts, int64_t patches, tq_ray_tile *tile);

typedef struct tq_lanes {
    tq_type type;
    int sets, width;                            /* group elements, and slices in each */
    uint8_t turned[TQ_LANE_SETS][TQ_LANE_SETS]; /* [h][g]: the set of element g after h */
} tq_lanes;

static inline int64_t tq_lane_bytes(const tq_lanes *lanes) {
    return (int64_t)lanes->sets * lanes->width * tq_type_size(lanes->type);
}

/* The draft as compressed rows, with a column for each set of each orbit. */
void tq_draft_compress(const tq_draft *draft, const tq_lanes *lanes, int32_t *starts,
                       int32_t *column, void *value);

/* Y += S X, or backward X += S'Y, for the segments from `at` to `end`. X has lanes for each column
 * and Y for each row of the tile. */
typedef void tq_segments_fn(bool backward, const char *at, const char *end, const tq_lanes *lanes,
                            void *x, void *y);

/* rays_body.h in each precision. */
tq_segments_fn tq_segments_single, tq_segments_double;

#endif
