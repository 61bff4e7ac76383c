/* Carries the user's vectors into the blocks' bases and back. They pass through slabs: cache tiles
 * that hold a few whole vectors, or one tile's worth of rows when the basis is the identity. */
#ifndef TQ_SOLVERS_DIRECT_SYMMETRY_TRANSFORM_H
#define TQ_SOLVERS_DIRECT_SYMMETRY_TRANSFORM_H

#include "solvers/system/system.h"

enum { TQ_SLABS = 5, TQ_WIDEST_SLAB = 32 };

typedef struct tq_symmetry_transform {
    tq_runtime *runtime;
    const tq_system *system;
    const tq_port *port; /* one vector in each column */
    tq_side side;
    int64_t slab_width;
    tq_tile slab[TQ_SLABS];
    int64_t used;
    /* Loading adds to these, for each of the port's vectors: its norm, and the part of that which
     * merging views leaves outside the blocks. */
    double *norm, *unfit;
} tq_symmetry_transform;

/* The bytes of a slab of `width` vectors. */
int64_t tq_slab_bytes(const tq_system *system, const tq_port *port, int64_t width);

/* The transform must stay until the phase ends. */
void tq_transform_open(tq_symmetry_transform *transform, tq_runtime *runtime,
                       const tq_system *system, const tq_port *port, tq_side side,
                       int64_t slab_width);

/* Loads or stores one slab: the bundles' vectors from `col` on, which are the port's from
 * first + col on. v[b] holds block b's bundle for each part. */
void tq_transform_move(tq_symmetry_transform *transform, bool load, int64_t first, int64_t col,
                       const tq_vectors *const v[]);

#endif
