/* Sparse rows for the iterative methods, and their products with vectors that lie side by side.
 *
 * A column of the stored matrix is a pixel orbit. Its lanes hold, for each element of the group, a
 * few slices' values at that image of the orbit's representative, so one weight feeds the eight
 * turned and mirrored rays at once. A row is cut into segments whose pixels share an element; the
 * lanes then need permuting only once a segment. */
#ifndef TQ_TASKS_RAYS_H
#define TQ_TASKS_RAYS_H

#include "base/view.h"

enum { TQ_LANE_SETS = 8, TQ_LEAST_LANE_BYTES = 32, TQ_MOST_LANE_BYTES = 128, TQ_MOST_LANES = 32 };

typedef struct tq_row {
    int64_t index;
    double square; /* of its norm */
    int64_t bytes; /* with its segments */
} tq_row;

/* Followed by the weights, then 16-bit offsets from `base`, padded to 8 bytes. */
typedef struct tq_segment {
    int32_t base;
    uint16_t count, set;
} tq_segment;

typedef struct tq_lanes {
    tq_type type;
    int sets, width;                            /* group elements, and slices in each */
    uint8_t turned[TQ_LANE_SETS][TQ_LANE_SETS]; /* [h][g]: the set of element g after h */
} tq_lanes;

static inline int64_t tq_lane_bytes(const tq_lanes *lanes) {
    return (int64_t)lanes->sets * lanes->width * tq_type_size(lanes->type);
}

static inline int64_t tq_segment_bytes(int64_t count, int64_t weight_size) {
    return (int64_t)sizeof(tq_segment) + ((count * (weight_size + 2) + 7) & ~7);
}

/* The most bytes that a row of this many entries can take. */
static inline int64_t tq_row_room(int64_t entries) {
    return (int64_t)sizeof(tq_row) + entries * tq_segment_bytes(1, sizeof(double));
}

/* Writes a row whose entry k lies in column[k] and lane set set[k]; `set` may be NULL. */
void tq_row_encode(tq_row *row, tq_type type, int64_t index, int64_t count, const int32_t *column,
                   const uint8_t *set, const double *value);

/* values[set][slice] = row . X, and Z += row' values. */
void tq_row_forward(const tq_row *row, const tq_lanes *lanes, const void *x, double *values);
void tq_row_backward(const tq_row *row, const tq_lanes *lanes, const double *values, void *z);

/* rays_body.h in each precision. */
void tq_row_product_single(bool backward, const tq_row *row, const tq_lanes *lanes, void *x,
                           double *values);
void tq_row_product_double(bool backward, const tq_row *row, const tq_lanes *lanes, void *x,
                           double *values);

#endif
