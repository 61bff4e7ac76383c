#include "solvers/volume/slab.h"

#include <string.h>

enum { PATCH = 16, DEEPEST = 528, PARTS_ACROSS = 8 };

/* ---- Its size ------------------------------------------------------------------------------ */

static tq_region shadow_of(const tq_slab *s, const tq_upright_view *view, int64_t first,
                           int64_t count) {
    double dz = s->turned.step[2], low = s->turned.first[2] + ((double)first - 0.5) * dz;
    return tq_shadow_of(view, &s->turned, low, low + (double)count * dz);
}

tq_region tq_slab_shadow(const tq_slab *s, const tq_upright_view *view) {
    tq_region shadow = shadow_of(s, view, s->first, s->count);
    shadow.columns.first = tq_clamp(shadow.columns.first, 0, view->columns);
    shadow.columns.end = tq_clamp(shadow.columns.end, shadow.columns.first, view->columns);
    return shadow;
}

int64_t tq_slab_lines(const tq_slab *s) {
    return s->width * s->height + TQ_COLUMN_SLACK;
}

int64_t tq_slab_work(const tq_slab *s) {
    return tq_max(s->depth + 2 * s->height + 3 * (int64_t)TQ_COLUMN_SLACK,
                  TQ_ROWS_AT_ONCE * (s->longest_row + TQ_COLUMN_LANES));
}

static tq_needs needs_of(const tq_slab *s) {
    return (tq_needs){.workspace = 4 * tq_max(tq_slab_work(s), 2 * s->turned.count[0] * s->depth)};
}

static int64_t slab_floats(const tq_slab *s) {
    return s->turned.count[0] * s->turned.count[1] * s->depth + TQ_COLUMN_SLACK;
}

/* Returns the bytes that slabs of this depth take. One layer fewer leaves room for a last boundary.
 */
static int64_t try_depth(tq_slab *s, int64_t depth) {
    int64_t rows = 0;
    s->depth = depth;
    s->most = tq_min(s->all, depth - 1);
    for (int64_t first = 0; first < s->all; first += s->most)
        for (int64_t k = 0; k < s->views; k++) {
            int64_t count = tq_min(s->most, s->all - first);
            rows =
                tq_max(rows, tq_length_of(shadow_of(s, &s->view[s->listed[k]], first, count).rows));
        }
    s->height = tq_round_up(rows + 2, 8) | 8; /* a power of two would crowd a few cache sets */
    return 4 * (slab_floats(s) + tq_slab_lines(s) * 2 * TQ_SLAB_VIEWS) +
           tq_runtime_least(s->runtime, needs_of(s));
}

tq_status tq_slab_open(tq_slab *s, int64_t later) {
    tq_call *call = tq_runtime_call(s->runtime);
    int64_t room = tq_available(call) - later - 4 * TQ_MIB;
    s->axis = s->view[s->listed[0]].axis;
    s->turned = tq_turn_grid(s->grid, s->axis);
    s->add_columns = tq_column_kernel();
    s->all = s->turned.count[2];
    for (int64_t k = 0; k < s->views; k++)
        s->width = tq_max(s->width, s->view[s->listed[k]].columns);
    int64_t depth = tq_min(DEEPEST, tq_round_up(s->all + 1, TQ_COLUMN_LANES));
    while (try_depth(s, depth) > room && depth > TQ_COLUMN_LANES)
        depth -= TQ_COLUMN_LANES;
    int64_t evenly = tq_ceil_div(s->all, tq_ceil_div(s->all, s->most));
    TQ_TRY(tq_require_memory(call, later + try_depth(s, tq_round_up(evenly + 1, TQ_COLUMN_LANES))));
    s->values = tq_alloc(call, slab_floats(s), sizeof(float));
    return tq_phase_begin(s->runtime, needs_of(s));
}

void tq_slab_close(tq_slab *s) {
    if (!s->runtime)
        return;
    tq_phase_end(s->runtime);
    tq_free(tq_runtime_call(s->runtime), s->values);
    s->values = NULL;
}

static void clear_row(void *self, int64_t row, void *workspace) {
    (void)workspace;
    const tq_slab *s = self;
    memset(tq_slab_column(s, row, 0), 0, (size_t)(s->turned.count[0] * s->depth) * sizeof(float));
}

void tq_slab_move(tq_slab *s, int64_t first) {
    s->first = first;
    s->count = tq_min(s->most, s->all - first);
    s->z = s->turned.first[2] + (double)first * s->turned.step[2];
    tq_share_out(s->runtime, s->turned.count[1], clear_row, s);
}

tq_range tq_slab_columns(const tq_slab *s, int64_t row) {
    return s->axis == TQ_ALONG_Z ? tq_columns_inside(s->grid, row)
                                 : (tq_range){0, s->turned.count[0], 1};
}

/* ---- Views --------------------------------------------------------------------------------- */

void tq_slab_load_view(const tq_slab *s, const tq_stored_views *views, int64_t view, float *lines,
                       float *work) {
    tq_region shadow = tq_slab_shadow(s, &s->view[view]);
    tq_range have = views->rows, rows = shadow.rows;
    for (int64_t row = rows.first, count; row < rows.end; row += count) {
        int64_t source = tq_clamp(row, have.first, have.end - 1);
        int64_t limit = row < have.first ? have.first : row < have.end ? have.end : rows.end;
        count = tq_min(TQ_ROWS_AT_ONCE, tq_min(limit, rows.end) - row);
        tq_read_floats(tq_rows_in_view(views, view, source, source == row ? count : 1), work);
        int64_t step = source == row ? views->width : 0;
        for (int64_t col = shadow.columns.first; col < shadow.columns.end; col++)
            for (int64_t k = 0; k < count; k++)
                lines[col * s->height + row - rows.first + k] = work[k * step + col];
    }
}

void tq_take_numbers(const tq_slab *s, const tq_upright_view *v, int k, tq_view_numbers *n) {
    n->cosine[k] = (float)v->cosine;
    n->sine[k] = (float)v->sine;
    n->nearness[k] = (float)v->nearness;
    n->slope[k] = (float)v->slope;
    n->per_column[k] = (float)(1 / v->pitch);
    n->per_row[k] = (float)(1 / v->row_pitch);
    n->center[k] = (float)v->center;
    n->level[k] = (float)(v->center_row - (double)tq_slab_shadow(s, v).rows.first);
    n->columns[k] = (float)v->columns;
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
    b->load(b->slab, b->views, b->slab->listed[b->first + k], b->lines + k * b->each, workspace);
}

static void run_load(const tq_task *task, const tq_worker *worker) {
    (void)worker;
    tq_view_batch *b = task->context;
    const tq_slab *s = b->slab;
    b->first = task->index[FIRST_VIEW];
    b->count = (int)tq_min(TQ_SLAB_VIEWS, s->views - b->first);
    for (int k = 0; k < b->count; k++)
        tq_take_numbers(s, &s->view[s->listed[b->first + k]], k, &b->numbers);
    tq_share_out(s->runtime, b->count, load_view, b);
}

static int64_t columns_in_part(const tq_slab *s) {
    return tq_round_up(tq_ceil_div(s->turned.count[0], PARTS_ACROSS), PATCH);
}

/* The columns of a small patch meet the same few lines, which so stay in the cache. */
static void run_add(const tq_task *task, const tq_worker *worker) {
    const tq_view_batch *b = task->context;
    const tq_slab *s = b->slab;
    int64_t top = task->index[ROW], first = task->index[COLUMN];
    for (int64_t col = first; col < first + columns_in_part(s); col += PATCH)
        for (int64_t row = top; row < tq_min(top + PATCH, s->turned.count[1]); row++) {
            tq_range inside = tq_slab_columns(s, row);
            b->add(b, row, tq_max(col, inside.first), tq_min(col + PATCH, inside.end),
                   worker->workspace);
        }
}

static void run_progress(const tq_task *task, const tq_worker *worker) {
    tq_advance(worker->call, task->scalar);
}

static void submit_load(sweep *s, int64_t first) {
    int64_t turn = first / TQ_SLAB_VIEWS % 2;
    const tq_slab *slab = s->batch->slab;
    if (first < slab->views)
        tq_submit(slab->runtime, &(tq_task){"load",
                                            run_load,
                                            {{&s->lines[turn], .access = TQ_UPDATE}},
                                            .context = &s->batch[turn],
                                            .index = {first}});
}

static void submit_adding(sweep *s, int64_t first) {
    int64_t turn = first / TQ_SLAB_VIEWS % 2;
    const tq_slab *slab = s->batch->slab;
    tq_operand lines = {&s->lines[turn], .access = TQ_READ}, part = {s->part, .access = TQ_UPDATE};
    double work =
        s->batch->progress * (double)(tq_min(TQ_SLAB_VIEWS, slab->views - first) * slab->count);
    tq_submit(slab->runtime,
              &(tq_task){"progress", run_progress, {lines}, .on_caller = true, .scalar = work});
    for (int64_t row = 0; row < slab->turned.count[1]; row += PATCH)
        for (int64_t col = 0; col < slab->turned.count[0];
             col += columns_in_part(slab), part.tile++)
            tq_submit(slab->runtime, &(tq_task){"back-project",
                                                run_add,
                                                {lines, part},
                                                .context = &s->batch[turn],
                                                .index = {row, col}});
}

tq_status tq_slab_back_project(const tq_view_batch *b) {
    const tq_slab *slab = b->slab;
    tq_call *call = tq_runtime_call(slab->runtime);
    int64_t parts = tq_ceil_div(slab->turned.count[1], PATCH) * PARTS_ACROSS;
    sweep s = {
        {*b, *b}, {{.is_token = true}, {.is_token = true}}, tq_alloc(call, parts, sizeof *s.part)};
    for (int k = 0; k < 2; k++) {
        s.batch[k].each = tq_slab_lines(slab);
        s.batch[k].lines = tq_alloc(call, TQ_SLAB_VIEWS * s.batch[k].each, sizeof(float));
    }
    for (int64_t k = 0; s.part && k < parts; k++)
        s.part[k].is_token = true;
    submit_load(&s, 0);
    for (int64_t first = 0; first < slab->views && !call->status; first += TQ_SLAB_VIEWS) {
        submit_load(&s, first + TQ_SLAB_VIEWS);
        submit_adding(&s, first);
    }
    tq_wait(slab->runtime);
    tq_free(call, s.part);
    tq_free(call, s.batch[0].lines);
    tq_free(call, s.batch[1].lines);
    return call->status;
}
