/* A run of a cone's slices in memory, and the detector's rows that it needs from a few views. */
#ifndef TQ_SOLVERS_CONE_SLAB_H
#define TQ_SOLVERS_CONE_SLAB_H

#include "base/float_store.h"
#include "matgen/cone.h"
#include "runtime/runtime.h"
#include "tasks/cpu/columns.h"

enum { TQ_SLAB_VIEWS = 16 };

/* Views as [view][row][column], of some of the detector's rows. The first of the detector's columns
 * is number `margin`. */
typedef struct tq_cone_views {
    tq_float_store store;
    tq_range rows;
    int64_t width, margin;
} tq_cone_views;

static inline int64_t tq_view_offset(const tq_cone_views *views, int64_t view, int64_t row) {
    return (view * (views->rows.end - views->rows.first) + row - views->rows.first) * views->width;
}

typedef struct tq_slab {
    tq_runtime *runtime;
    const tq_geometry *g;
    tq_range slices; /* all that it will go through; they may lie beyond the volume */
    int64_t width;   /* of the views */

    tq_column_fn *add_columns;
    int64_t all, most, depth; /* slices: in all, in one slab, and with room for the kernels */
    float *values; /* [row][column][depth] for projecting, and [row][depth][column] for copying */
    float *lines;  /* [view][column][height], for two batches of views or one for each worker */
    int64_t most_height;

    /* The slab at hand. */
    int64_t first, count; /* among `slices` */
    double z, dz;
    tq_range rows; /* that it needs, on the detector or off it */
    int64_t height;
} tq_slab;

/* Takes the fields above `add_columns`, and what is left of the budget but `later` bytes, and
 * begins a phase in which a worker has room for 16 rows of a view, or a column of the slab and two
 * lines. On failure too, close it. */
tq_status tq_slab_open(tq_slab *slab, int64_t later);
void tq_slab_close(tq_slab *slab);

/* Moves to the slab that starts at this slice, and clears it. */
void tq_slab_move(tq_slab *slab, int64_t first);

/* Changes the values' order from that for projecting to that for copying, or back. */
tq_status tq_slab_turn(tq_slab *slab, bool for_copying);

/* In the order for copying: between slice k of the slab and an image. */
void tq_slab_copy(tq_slab *slab, int64_t k, float *image, bool to_image);

static inline float *tq_slab_column(const tq_slab *s, int64_t row, int64_t col) {
    return s->values + (row * s->g->size + col) * s->depth;
}

static inline int64_t tq_slab_sets_of_lines(const tq_slab *s) {
    return tq_max(2 * (int64_t)TQ_SLAB_VIEWS, tq_runtime_threads(s->runtime));
}

static inline float *tq_slab_lines(const tq_slab *s, int64_t which) {
    return s->lines + which * (s->width * s->most_height + TQ_COLUMN_SLACK);
}

/* Fills lines [column][height] from a view. Rows that it lacks repeat the nearest. */
void tq_slab_load_view(const tq_slab *slab, const tq_cone_views *views, int64_t view, float *lines,
                       float *work);

/* Back-projects all views, a few at a time: `load` fills the lines of one, and then `add` adds them
 * to a run of columns in one row of the image. Workers call both. */
typedef struct tq_view_batch {
    const tq_slab *slab;
    const tq_cone_views *views;
    void (*load)(const struct tq_view_batch *batch, int64_t view, float *lines, float *work);
    void (*add)(const struct tq_view_batch *batch, int64_t row, int64_t col, int64_t end,
                float *work);
    double progress; /* for each slice and view */

    int64_t first;
    int count, first_lines;
    float cosine[TQ_SLAB_VIEWS], sine[TQ_SLAB_VIEWS];
} tq_view_batch;

static inline float *tq_batch_lines(const tq_view_batch *b, int k) {
    return tq_slab_lines(b->slab, b->first_lines + k);
}

/* Takes the fields above `first`. */
tq_status tq_slab_back_project(const tq_view_batch *batch);

#endif
