/* The tiled objects that algorithms name: a factor, and bundles of vectors. */
#ifndef TQ_SOLVERS_SYSTEM_TILES_H
#define TQ_SOLVERS_SYSTEM_TILES_H

#include "runtime/runtime.h"
#include "solvers/system/layout.h"

/* R, and V and T unless the layout is Gram's. Each tile column ends with its columns' norms. */
typedef struct tq_factor_tiles {
    const tq_layout *layout;
    tq_type type;
    tq_tile *tile;
    int64_t count;
    int64_t *origin; /* tile (i, j) is tile[origin[j] + i] */
    int64_t end;     /* the store's offset after the last record */
} tq_factor_tiles;

/* Gives every tile its place in `store`, column after column from offset `start`. */
tq_status tq_factor_tiles_create(tq_call *call, tq_factor_tiles *f, const tq_layout *layout,
                                 tq_type type, const tq_store *store, int64_t start);
void tq_factor_tiles_free(tq_runtime *runtime, tq_factor_tiles *f);

tq_operand tq_tile_at(const tq_factor_tiles *f, int64_t i, int64_t j);
tq_operand tq_norms_at(const tq_factor_tiles *f, int64_t j);

typedef enum tq_side { TQ_ROWS, TQ_COLS } tq_side;

/* `width` vectors as long as a matrix's rows or columns, cut at its tile boundaries. */
typedef struct tq_vectors {
    const tq_layout *layout;
    tq_side side;
    tq_type type;
    bool side_by_side; /* stored by rows, as sparse products like; the kernels of Q and R do not */
    int64_t width;     /* may be lowered between uses */
    tq_tile *tile;
    int64_t count;
} tq_vectors;

/* Allocates the tiles of `v`, whose other fields are set. */
tq_status tq_vectors_create(tq_call *call, tq_vectors *v);
void tq_vectors_free(tq_runtime *runtime, tq_vectors *v);

int64_t tq_vectors_start(const tq_vectors *v, int64_t i);
tq_operand tq_vectors_at(const tq_vectors *v, int64_t i);

/* Several bundles that take the same steps, so that each matrix tile serves them all in one visit.
 */
typedef struct tq_batch {
    tq_vectors *bundle;
    int count;
} tq_batch;

void tq_batch_zero(tq_runtime *runtime, tq_batch v);
void tq_batch_drop(tq_runtime *runtime, tq_batch v);

/* to = from, padded with zeros or cut to length; and to += from. */
void tq_batch_copy(tq_runtime *runtime, tq_batch from, tq_batch to);
void tq_batch_add(tq_runtime *runtime, tq_batch from, tq_batch to);

/* Between one bundle and ordinary memory. Getting waits. */
void tq_vectors_put(tq_runtime *runtime, tq_matrix from, const tq_vectors *to);
tq_status tq_vectors_get(tq_runtime *runtime, const tq_vectors *from, tq_matrix to);

#endif
