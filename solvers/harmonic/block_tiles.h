/* The tiles of a harmonic factor, and where they lie in its store. docs/factor-format.md gives the
 * bytes.
 *
 * Block q keeps G', where c = G b. G' has a panel of columns for each order, and each panel is cut
 * into bands of rows. A few blocks also keep the panel E, where E b is the residual. A band is a
 * dense matrix, or compressed as in tasks/low_rank/band.h. */
#ifndef TQ_SOLVERS_HARMONIC_BLOCK_TILES_H
#define TQ_SOLVERS_HARMONIC_BLOCK_TILES_H

#include "runtime/runtime.h"
#include "solvers/harmonic/polar_model.h"

#define TQ_DEFAULT_FACTOR_TOLERANCE 1e-3

typedef struct tq_harmonic {
    tq_polar_model model;
    double lambda;     /* from which the model has its weight */
    tq_type type;      /* of the tiles */
    double tolerance;  /* of their compression; 0 if they are dense */
    int64_t height;    /* of a band */
    int64_t committed; /* blocks that are safe on disk */

    tq_store store;
    int64_t *first_tile; /* of each block, and the count of all */
    tq_tile *tile;
    int64_t end; /* of the store, so far */
} tq_harmonic;

typedef struct tq_panel {
    bool is_residual;
    int64_t order;
    int64_t columns, kept; /* while it is computed, and in the store */
} tq_panel;

/* `wish` is a height, or 0 for one that suits any budget. */
int64_t tq_band_height(const tq_polar_model *model, int64_t wish);

static inline bool tq_is_compressed(const tq_harmonic *f) {
    return f->tolerance > 0;
}

/* Takes the fields above `store`. Dense tiles get their places at once. A compressed one gets its
 * place when its size is known, after all tiles before it. */
tq_status tq_harmonic_place_tiles(tq_call *call, tq_harmonic *factor);
void tq_append_tile(tq_harmonic *factor, tq_tile *tile, int64_t bytes);

/* Takes the places of the compressed tiles that are not committed. */
void tq_forget_uncommitted(tq_harmonic *factor);

void tq_harmonic_free(tq_call *call, tq_harmonic *factor);

static inline int64_t tq_band_count(const tq_harmonic *f) {
    return tq_ceil_div(tq_block_rows(&f->model), f->height);
}

static inline int64_t tq_band_rows(const tq_harmonic *f, int64_t band) {
    return tq_min(f->height, tq_block_rows(&f->model) - band * f->height);
}

/* 0 for a block that keeps nothing: all of its orders lie outside the image. */
int64_t tq_panel_count(const tq_polar_model *model, int64_t q);
tq_panel tq_panel_of(const tq_polar_model *model, int64_t q, int64_t panel);
int64_t tq_widest_block_panel(const tq_polar_model *model);

/* A panel that keeps no columns has tiles without bytes. The view is that of a dense tile. */
tq_operand tq_block_tile(const tq_harmonic *factor, int64_t q, int64_t panel, int64_t band);

/* The same for any tile of the block, counted from its first. */
static inline tq_operand tq_nth_block_tile(const tq_harmonic *f, int64_t q, int64_t k) {
    return tq_block_tile(f, q, k / tq_band_count(f), k % tq_band_count(f));
}

static inline int64_t tq_block_tile_count(const tq_harmonic *f, int64_t q) {
    return tq_panel_count(&f->model, q) * tq_band_count(f);
}

/* The residual is estimated from one block in each octave. Returns how many blocks this one stands
 * for, or 0. */
int64_t tq_residual_share(const tq_polar_model *model, int64_t q);

typedef struct tq_harmonic_cost {
    double factor_flops;
    double factor_work; /* the flops of a GEMM in single precision that take as long */
    double entries;     /* of the panels */
} tq_harmonic_cost;

/* Single precision where that keeps the block's weakest components to three digits. */
tq_type tq_working_type(const tq_harmonic *factor, int64_t q);

/* Of the blocks from `first` up to `end`. The tiles need not be placed. */
tq_harmonic_cost tq_cost_of_blocks(const tq_harmonic *factor, int64_t first, int64_t end);

/* Of the finished store: an estimate, for a compressed one that is still to be computed. */
int64_t tq_harmonic_bytes(const tq_harmonic *factor);

/* Of the products for one slice; likewise. */
double tq_harmonic_solve_flops(const tq_harmonic *factor);

#endif
