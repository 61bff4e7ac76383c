/* A run of a volume's layers in memory, and what it needs from the upright detectors of a few
 * views. The layers follow each other along the upright axis. */
#ifndef TQ_SOLVERS_VOLUME_SLAB_H
#define TQ_SOLVERS_VOLUME_SLAB_H

#include "matgen/upright.h"
#include "runtime/runtime.h"
#include "solvers/vectors/vector_types.h"
#include "tasks/cpu/columns.h"

enum { TQ_SLAB_VIEWS = 16, TQ_ROWS_AT_ONCE = 16 };

/* Views as [view][row][column], of some of the detector's rows. */
typedef struct tq_stored_views {
    tq_vector values;
    tq_range rows;
    int64_t width;
} tq_stored_views;

static inline tq_vector tq_rows_in_view(const tq_stored_views *views, int64_t view, int64_t row,
                                        int64_t count) {
    int64_t first = view * tq_length_of(views->rows) + row - views->rows.first;
    return tq_subvector(views->values, first * views->width, count * views->width);
}

typedef struct tq_slab {
    tq_runtime *runtime;
    const tq_grid *grid;
    const tq_upright_view *view; /* all of the geometry's */
    const int64_t *listed;       /* the numbers of those to use, which share their axis */
    int64_t views;               /* in that list */
    int64_t longest_row;         /* that will be read */

    tq_upright_axis axis;
    tq_turned_grid turned;
    tq_column_fn *add_columns;
    int64_t all, most, depth; /* layers: in all, in one slab, and with room for the kernels */
    float *values;            /* [turned row][turned column][depth] */
    int64_t width, height;    /* a view's lines are [width][height], one for each column */

    int64_t first, count; /* the layers at hand */
    double z;             /* of the first */
} tq_slab;

/* Takes the fields above `axis`, and what is left of the budget but `later` bytes and the lines of
 * two batches of views. It begins a phase in which a worker has room for a row of the slab, or
 * for tq_slab_work() values. On failure too, close it. */
tq_status tq_slab_open(tq_slab *slab, int64_t later);
void tq_slab_close(tq_slab *slab);

/* The values in a view's lines; and in some rows of a view, or a column of the slab and two lines.
 */
int64_t tq_slab_lines(const tq_slab *slab);
int64_t tq_slab_work(const tq_slab *slab);

/* Moves to the slab that starts at this layer, and clears it. */
void tq_slab_move(tq_slab *slab, int64_t first);

static inline float *tq_slab_column(const tq_slab *s, int64_t row, int64_t col) {
    return s->values + (row * s->turned.count[0] + col) * s->depth;
}

/* The columns of a row that may hold voxels inside the support. */
tq_range tq_slab_columns(const tq_slab *slab, int64_t row);

/* The rows of a view that its lines hold for this slab, on the detector or off it, and those of
 * its columns that matter. */
tq_region tq_slab_shadow(const tq_slab *slab, const tq_upright_view *view);

/* Fills those parts of the lines from a view. Rows that it lacks repeat the nearest. */
void tq_slab_load_view(const tq_slab *slab, const tq_stored_views *views, int64_t view,
                       float *lines, float *work);

/* The numbers of tq_upright_view for a few views, as the kernels want them. Rows count from the
 * start of the lines. */
typedef struct tq_view_numbers {
    float cosine[TQ_SLAB_VIEWS], sine[TQ_SLAB_VIEWS], nearness[TQ_SLAB_VIEWS], slope[TQ_SLAB_VIEWS];
    float per_column[TQ_SLAB_VIEWS], per_row[TQ_SLAB_VIEWS]; /* the inverse pitches */
    float center[TQ_SLAB_VIEWS], level[TQ_SLAB_VIEWS];       /* the second is the centre's row */
    float columns[TQ_SLAB_VIEWS];
} tq_view_numbers;

void tq_take_numbers(const tq_slab *slab, const tq_upright_view *view, int k,
                     tq_view_numbers *numbers);

/* Back-projects the listed views, a few at a time: `load` fills the lines of one, and then `add`
 * adds them to a run of columns in one row of the slab. Workers call both. */
typedef struct tq_view_batch {
    const tq_slab *slab;
    const tq_stored_views *views;
    void (*load)(const tq_slab *slab, const tq_stored_views *views, int64_t view, float *lines,
                 float *work);
    void (*add)(const struct tq_view_batch *batch, int64_t row, int64_t col, int64_t end,
                float *work);
    double progress; /* for each layer and view */

    int64_t first; /* in the list */
    int count;
    float *lines;
    int64_t each; /* from one view's lines to the next's */
    tq_view_numbers numbers;
} tq_view_batch;

/* Takes the fields above `first`. */
tq_status tq_slab_back_project(const tq_view_batch *batch);

#endif
