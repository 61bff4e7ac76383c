#include "solvers/cone/slab.h"

#include "matgen/angles.h"

#include <string.h>

enum { ROWS_AT_ONCE = 16, PATCH = 16, DEEPEST = 528, PARTS_ACROSS = 8 };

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

tq_status tq_slab_open(tq_slab *s, int64_t later) {
    tq_call *call = tq_runtime_call(s->runtime);
    int64_t room = tq_available(call) - later - 4 * TQ_MIB, step = tq_max(1, s->slices.step);
    s->add_columns = tq_column_kernel();
    s->all = tq_ceil_div(s->slices.end - s->slices.first, step);
    s->dz = (double)step * s->g->helix.slice_spacing;
    int64_t depth = tq_min(DEEPEST, tq_round_up(s->all + 1, TQ_COLUMN_LANES));
    while (try_depth(s, depth) > room && depth > TQ_COLUMN_LANES)
        depth -= TQ_COLUMN_LANES;
    int64_t evenly = tq_ceil_div(s->all, tq_ceil_div(s->all, s->most));
    TQ_TRY(tq_require_memory(call, later + try_depth(s, tq_round_up(evenly + 1, TQ_COLUMN_LANES))));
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

static void clear_row(void *self, int64_t row, void *workspace) {
    (void)workspace;
    const tq_slab *s = self;
    memset(tq_slab_column(s, row, 0), 0, (size_t)(s->g->size * s->depth) * sizeof(float));
}

void tq_slab_move(tq_slab *s, int64_t first) {
    s->first = first;
    s->count = tq_min(s->most, s->all - first);
    s->z = tq_slice_position(s->g, s->slices.first) + (double)first * s->dz;
    s->rows = rows_of(s, first, s->count);
    s->height = height_of(s->rows);
    tq_share_out(s->runtime, s->g->size, clear_row, s);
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

/* Two batches take turns: one is loaded while the other is added. Tokens stand for their lines and
 * for the parts of the image, so that no part waits for another. */
typedef struct sweep {
    tq_view_batch batch[2];
    tq_tile lines[2], *part;
} sweep;

enum { FIRST_VIEW }; /* task->index */
enum { ROW, COLUMN };

static void load_view(void *self, int64_t k, void *workspace) {
    const tq_view_batch *b = self;
    b->load(b, b->first + k, tq_batch_lines(b, (int)k), workspace);
}

static void run_load(const tq_task *task, const tq_worker *worker) {
    (void)worker;
    tq_view_batch *b = task->context;
    const tq_geometry *g = b->slab->g;
    b->first = task->index[FIRST_VIEW];
    b->count = (int)tq_min(TQ_SLAB_VIEWS, g->views - b->first);
    for (int k = 0; k < b->count; k++) {
        double sine, cosine;
        tq_sincos_degrees(g->angle[b->first + k], &sine, &cosine);
        b->sine[k] = (float)sine;
        b->cosine[k] = (float)cosine;
    }
    tq_share_out(b->slab->runtime, b->count, load_view, b);
}

static int64_t columns_in_part(const tq_geometry *g) {
    return tq_round_up(tq_ceil_div(g->size, PARTS_ACROSS), PATCH);
}

/* The columns of a small patch meet the same few lines, which so stay in the cache. */
static void run_add(const tq_task *task, const tq_worker *worker) {
    const tq_view_batch *b = task->context;
    const tq_geometry *g = b->slab->g;
    int64_t top = task->index[ROW], end = tq_min(task->index[COLUMN] + columns_in_part(g), g->size);
    for (int64_t col = task->index[COLUMN]; col < end; col += PATCH)
        for (int64_t row = top; row < tq_min(top + PATCH, g->size); row++) {
            int64_t margin = tq_support_margin(g, row);
            b->add(b, row, tq_max(col, margin), tq_min(col + PATCH, g->size - margin),
                   worker->workspace);
        }
}

static void run_progress(const tq_task *task, const tq_worker *worker) {
    tq_advance(worker->call, task->scalar);
}

static void submit_load(sweep *s, int64_t first) {
    int64_t turn = first / TQ_SLAB_VIEWS % 2;
    const tq_slab *slab = s->batch->slab;
    if (first < slab->g->views)
        tq_submit(slab->runtime, &(tq_task){"load",
                                            run_load,
                                            {{&s->lines[turn], .access = TQ_UPDATE}},
                                            .context = &s->batch[turn],
                                            .index = {first}});
}

static void submit_adding(sweep *s, int64_t first) {
    int64_t turn = first / TQ_SLAB_VIEWS % 2;
    const tq_slab *slab = s->batch->slab;
    const tq_geometry *g = slab->g;
    tq_operand lines = {&s->lines[turn], .access = TQ_READ}, part = {s->part, .access = TQ_UPDATE};
    double work =
        s->batch->progress * (double)(tq_min(TQ_SLAB_VIEWS, g->views - first) * slab->count);
    tq_submit(slab->runtime,
              &(tq_task){"progress", run_progress, {lines}, .on_caller = true, .scalar = work});
    for (int64_t row = 0; row < g->size; row += PATCH)
        for (int64_t col = 0; col < g->size; col += columns_in_part(g), part.tile++)
            tq_submit(slab->runtime, &(tq_task){"back-project",
                                                run_add,
                                                {lines, part},
                                                .context = &s->batch[turn],
                                                .index = {row, col}});
}

tq_status tq_slab_back_project(const tq_view_batch *b) {
    tq_runtime *runtime = b->slab->runtime;
    tq_call *call = tq_runtime_call(runtime);
    int64_t parts = tq_ceil_div(b->slab->g->size, PATCH) * PARTS_ACROSS;
    sweep s = {
        {*b, *b}, {{.is_token = true}, {.is_token = true}}, tq_alloc(call, parts, sizeof *s.part)};
    if (!s.part)
        return call->status;
    s.batch[1].first_lines = TQ_SLAB_VIEWS;
    for (int64_t k = 0; k < parts; k++)
        s.part[k].is_token = true;
    submit_load(&s, 0);
    for (int64_t first = 0; first < b->slab->g->views; first += TQ_SLAB_VIEWS) {
        submit_load(&s, first + TQ_SLAB_VIEWS);
        submit_adding(&s, first);
    }
    tq_wait(runtime);
    tq_free(call, s.part);
    return call->status;
}
