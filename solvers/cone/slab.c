#include "solvers/cone/slab.h"

#include "matgen/angles.h"

#include <string.h>

enum { ROWS_AT_ONCE = 16, PATCH = 16, DEEPEST = 528 };

/* ---- Its size ------------------------------------------------------------------------------ */

static tq_range rows_of(const tq_slab *s, int64_t first, int64_t count) {
    double z = tq_slice_position(s->g, s->slices.first + first * tq_max(1, s->slices.step));
    double half = s->g->helix.slice_spacing / 2;
    return tq_cone_rows_between(s->g, z - half, z + (double)(count - 1) * s->dz + half);
}

static int64_t height_of(tq_range rows) {
    return tq_round_up(rows.end - rows.first + 2, 8);
}

static tq_needs needs_of(const tq_slab *s) {
    int64_t columns = s->depth + 2 * s->most_height + 3 * (int64_t)TQ_COLUMN_SLACK;
    return (tq_needs){.workspace =
                          4 * tq_max(columns, tq_max(s->g->size * s->depth,
                                                     ROWS_AT_ONCE * (s->width + TQ_COLUMN_LANES)))};
}

static int64_t line_floats(const tq_slab *s) {
    return tq_slab_sets_of_lines(s) * (s->width * s->most_height + TQ_COLUMN_SLACK);
}

/* Returns the bytes that slabs of this depth take. One slice fewer leaves room for a last boundary.
 */
static int64_t try_depth(tq_slab *s, int64_t depth) {
    s->depth = depth;
    s->most = tq_min(s->all, depth - 1);
    s->most_height = 0;
    for (int64_t first = 0; first < s->all; first += s->most)
        s->most_height =
            tq_max(s->most_height, height_of(rows_of(s, first, tq_min(s->most, s->all - first))));
    return 4 * (tq_pixel_count(s->g) * depth + line_floats(s)) +
           tq_runtime_least(s->runtime, needs_of(s));
}

tq_status tq_slab_open(tq_slab *s) {
    tq_call *call = tq_runtime_call(s->runtime);
    int64_t room = tq_available(call) - 4 * TQ_MIB, step = tq_max(1, s->slices.step);
    s->add_columns = tq_column_kernel();
    s->all = tq_ceil_div(s->slices.end - s->slices.first, step);
    s->dz = (double)step * s->g->helix.slice_spacing;
    int64_t depth = tq_min(DEEPEST, tq_round_up(s->all + 1, TQ_COLUMN_LANES));
    while (try_depth(s, depth) > room && depth > TQ_COLUMN_LANES)
        depth -= TQ_COLUMN_LANES;
    int64_t evenly = tq_ceil_div(s->all, tq_ceil_div(s->all, s->most));
    TQ_TRY(tq_require_memory(call, try_depth(s, tq_round_up(evenly + 1, TQ_COLUMN_LANES))));
    s->values = tq_alloc(call, tq_pixel_count(s->g) * s->depth + TQ_COLUMN_SLACK, sizeof(float));
    s->lines = tq_alloc(call, line_floats(s), sizeof(float));
    return tq_phase_begin(s->runtime, needs_of(s));
}

void tq_slab_close(tq_slab *s) {
    if (!s->runtime)
        return;
    tq_phase_end(s->runtime);
    tq_free(tq_runtime_call(s->runtime), s->values);
    tq_free(tq_runtime_call(s->runtime), s->lines);
    s->values = s->lines = NULL;
}

void tq_slab_move(tq_slab *s, int64_t first) {
    s->first = first;
    s->count = tq_min(s->most, s->all - first);
    s->z = tq_slice_position(s->g, s->slices.first) + (double)first * s->dz;
    s->rows = rows_of(s, first, s->count);
    s->height = height_of(s->rows);
    memset(s->values, 0, (size_t)(tq_pixel_count(s->g) * s->depth) * sizeof(float));
}

/* ---- Copying ------------------------------------------------------------------------------- */

static void run_turn(const tq_task *task, const tq_worker *worker) {
    const tq_slab *s = task->context;
    int64_t n = s->g->size, rows = task->index[1] ? n : s->depth, cols = n * s->depth / rows;
    float *values = tq_slab_column(s, task->index[0], 0);
    memcpy(worker->workspace, values, (size_t)(rows * cols) * sizeof *values);
    tq_view_copy(tq_by_rows(worker->workspace, TQ_FLOAT32, rows, cols),
                 tq_by_columns(values, TQ_FLOAT32, rows, cols));
}

tq_status tq_slab_turn(tq_slab *s, bool for_copying) {
    for (int64_t row = 0; row < s->g->size; row++)
        tq_submit(s->runtime,
                  &(tq_task){"turn", run_turn, .context = s, .index = {row, for_copying}});
    return tq_wait(s->runtime);
}

void tq_slab_copy(tq_slab *s, int64_t k, float *image, bool to_image) {
    int64_t n = s->g->size;
    for (int64_t row = 0; row < n; row++) {
        float *own = tq_slab_column(s, row, 0) + k * n, *theirs = image + row * n;
        memcpy(to_image ? theirs : own, to_image ? own : theirs, (size_t)n * sizeof *own);
    }
}

void tq_slab_load_view(const tq_slab *s, const tq_cone_views *views, int64_t view, float *lines,
                       float *work) {
    tq_range have = views->rows;
    for (int64_t row = s->rows.first, count; row < s->rows.end; row += count) {
        int64_t source = tq_clamp(row, have.first, have.end - 1);
        int64_t limit = row < have.first ? have.first : row < have.end ? have.end : s->rows.end;
        count = tq_min(ROWS_AT_ONCE, tq_min(limit, s->rows.end) - row);
        tq_floats_read(&views->store, tq_view_offset(views, view, source),
                       (source == row ? count : 1) * s->width, work);
        int64_t step = source == row ? s->width : 0;
        for (int64_t col = 0; col < s->width; col++)
            for (int64_t k = 0; k < count; k++)
                lines[col * s->height + row - s->rows.first + k] = work[k * step + col];
    }
}

/* ---- Back-projecting ----------------------------------------------------------------------- */

static void run_load(const tq_task *task, const tq_worker *worker) {
    const tq_view_batch *b = task->context;
    b->load(b, b->first + task->index[0], tq_slab_lines(b->slab, task->index[0]),
            worker->workspace);
}

/* The columns of a small patch meet the same few lines, which so stay in the cache. */
static void run_add(const tq_task *task, const tq_worker *worker) {
    const tq_view_batch *b = task->context;
    const tq_geometry *g = b->slab->g;
    for (int64_t col = 0; col < g->size; col += PATCH)
        for (int64_t row = task->index[0]; row < tq_min(task->index[0] + PATCH, g->size); row++) {
            int64_t margin = tq_support_margin(g, row);
            b->add(b, row, tq_max(col, margin), tq_min(col + PATCH, g->size - margin),
                   worker->workspace);
        }
}

tq_status tq_slab_back_project(tq_view_batch *b) {
    tq_runtime *runtime = b->slab->runtime;
    const tq_geometry *g = b->slab->g;
    for (b->first = 0; b->first < g->views; b->first += b->count) {
        b->count = (int)tq_min(TQ_SLAB_VIEWS, g->views - b->first);
        for (int k = 0; k < b->count; k++) {
            double sine, cosine;
            tq_sincos_degrees(g->angle[b->first + k], &sine, &cosine);
            b->sine[k] = (float)sine;
            b->cosine[k] = (float)cosine;
            tq_submit(runtime, &(tq_task){"load", run_load, .context = b, .index = {k}});
        }
        TQ_TRY(tq_wait(runtime));
        for (int64_t row = 0; row < g->size; row += PATCH)
            tq_submit(runtime, &(tq_task){"back-project", run_add, .context = b, .index = {row}});
        TQ_TRY(tq_wait(runtime));
        TQ_TRY(tq_advance(tq_runtime_call(runtime),
                          b->progress * (double)(b->count * b->slab->count)));
    }
    return TQ_OK;
}
