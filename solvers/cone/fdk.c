/* Each row is weighted and filtered like a fan's view, into a store. Slabs of slices then take the
 * rows that they need from there, and smear them back with bilinear interpolation. */
#include "solvers/cone/fdk.h"

#include "matgen/coverage.h"
#include "solvers/cone/row_filter.h"
#include "solvers/cone/slab.h"
#include "solvers/fourier/fbp.h"

#include <math.h>
#include <string.h>

enum { VIEWS_PER_TASK = 32, MOST_ROWS_AT_ONCE = 8, COLUMNS_AT_ONCE = 8 };

typedef struct state {
    tq_runtime *runtime;
    tq_call *call;
    const tq_fdk *fdk;
    const tq_geometry *g;
    tq_cone_views filtered;

    tq_row_filter filter;
    int64_t rows_at_once;
    float *weight, *sinograms; /* the second for two runs of rows */

    tq_slab slab;
    float *image;
} state;

/* ---- Filtering ----------------------------------------------------------------------------- */

/* A filtered row reaches past the detector as far as the image needs, and then one zero. */
static void choose_width(state *s) {
    const tq_geometry *g = s->g;
    double detectors = (double)g->detectors;
    double reach =
        g->source_to_detector * tan(asin(tq_image_reach(g) / g->source_to_axis)) / g->spacing;
    int64_t after = 3 + (int64_t)fmax(0, fmin(reach - (detectors - 1 - g->center), 2 * detectors));
    s->filtered.margin = 3 + (int64_t)fmax(0, fmin(reach - g->center, 2 * detectors));
    s->filtered.width = s->filtered.margin + g->detectors + after;
}

/* By the cosine of each ray's angle to the central one. */
TQ_VECTORISED static void weigh(const tq_geometry *g, int64_t row, const float *values,
                                const float *weight, float *restrict line) {
    float up =
        (float)(((double)row - g->helix.center_row) * g->helix.row_spacing / g->source_to_detector);
    float step = (float)(g->spacing / g->source_to_detector), center = (float)g->center;
    for (int d = 0; d < (int)g->detectors; d++) {
        float across = ((float)d - center) * step;
        line[d] = values[d] * weight[d] / sqrtf(1 + up * up + across * across);
    }
}

/* Views from index[0] on, of the index[2] rows from index[1] on, which lie in buffer index[3]. */
static void run_filter(const tq_task *task, const tq_worker *worker) {
    const state *s = task->context;
    const tq_geometry *g = s->g;
    int64_t width = s->filtered.width, rays = tq_ray_count(g), first = task->index[1],
            count = task->index[2];
    const float *sinograms = s->sinograms + task->index[3] * s->rows_at_once * rays;
    float *rows = worker->workspace;
    for (int64_t view = task->index[0]; view < tq_min(task->index[0] + VIEWS_PER_TASK, g->views);
         view++) {
        for (int64_t k = 0; k < count; k++) {
            float *line = tq_row_filter_line(&s->filter, rows + count * width);
            weigh(g, first + k, sinograms + k * rays + view * g->detectors,
                  s->weight + view * g->detectors, line + s->filtered.margin);
            tq_filter_row(&s->filter, line);
            line[0] = line[width - 1] = 0;
            memcpy(rows + k * width, line, (size_t)width * sizeof *line);
        }
        tq_floats_write(&s->filtered.store, tq_view_offset(&s->filtered, view, first),
                        count * width, rows);
    }
}

static tq_status prepare_filter(state *s) {
    const tq_geometry *g = s->g;
    int64_t rays = tq_ray_count(g), margin = s->filtered.margin;
    TQ_TRY(tq_row_filter_open(s->call, tq_max(g->detectors + margin, s->filtered.width - margin),
                              &s->filter));
    int64_t period = s->filter.period;
    tq_ramp_spectrum(period, 0, s->filter.response);
    for (int64_t k = 0; k <= period / 2; k++)
        s->filter.response[k] *=
            tq_filter_gain(s->fdk->filter, 2 * (double)k / (double)period) / g->spacing;
    s->weight = tq_alloc(s->call, rays, sizeof *s->weight);
    s->rows_at_once = tq_clamp(tq_available(s->call) / (32 * rays), 1, MOST_ROWS_AT_ONCE);
    s->sinograms = tq_alloc(s->call, 2 * s->rows_at_once * rays, sizeof *s->sinograms);
    TQ_TRY(s->call->status);
    return tq_ray_weights(s->call, g, tq_by_rows(s->weight, TQ_FLOAT32, g->views, g->detectors));
}

/* While the workers filter a run of rows, this thread reads the next. */
static tq_status filter_rows(state *s) {
    const tq_port *b = s->fdk->job.b;
    tq_range rows = s->filtered.rows;
    TQ_TRY(prepare_filter(s));
    int64_t workspace =
        tq_row_filter_workspace(&s->filter) + 4 * s->rows_at_once * s->filtered.width;
    TQ_TRY(tq_phase_begin(s->runtime, (tq_needs){.workspace = workspace}));
    tq_stage(s->call, "filter", (double)(rows.end - rows.first));
    for (int64_t row = rows.first, turn = 0; row < rows.end; row += s->rows_at_once, turn = !turn) {
        int64_t count = tq_min(s->rows_at_once, rows.end - row);
        float *sinograms = s->sinograms + turn * s->rows_at_once * b->rows;
        TQ_TRY(b->move(b->self, 0, row - s->fdk->rows.first,
                       tq_by_columns(sinograms, TQ_FLOAT32, b->rows, count)));
        TQ_TRY(tq_wait(s->runtime));
        for (int64_t view = 0; view < s->g->views; view += VIEWS_PER_TASK)
            tq_submit(s->runtime, &(tq_task){"filter", run_filter, .context = s,
                                             .index = {view, row, count, turn}});
        TQ_TRY(tq_advance(s->call, (double)count));
    }
    return TQ_OK;
}

/* ---- Back-projecting ----------------------------------------------------------------------- */

static void load_view(const tq_view_batch *b, int64_t view, float *lines, float *work) {
    tq_slab_load_view(b->slab, b->views, view, lines, work);
}

/* Where a column of voxels falls in each view of a batch. */
typedef struct footing {
    float place[TQ_SLAB_VIEWS], gain[TQ_SLAB_VIEWS], start[TQ_SLAB_VIEWS], step[TQ_SLAB_VIEWS];
} footing;

TQ_SPECIALISED void locate(const tq_view_batch *b, float x, float y, footing *at) {
    const tq_slab *s = b->slab;
    const tq_geometry *g = s->g;
    float source = (float)g->source_to_axis,
          product = (float)(g->source_to_axis * g->source_to_detector);
    float per_column = (float)(g->source_to_detector / g->spacing),
          origin = (float)(g->center + (double)b->views->margin);
    double per_row = g->source_to_detector / g->helix.row_spacing;
    float level = (float)(g->helix.center_row - (double)s->rows.first), z = (float)(s->z * per_row),
          dz = (float)(s->dz * per_row);
    for (int k = 0; k < TQ_SLAB_VIEWS; k++) {
        float inverse = 1 / (source - x * b->sine[k] + y * b->cosine[k]);
        at->place[k] = origin + per_column * inverse * (x * b->cosine[k] + y * b->sine[k]);
        at->gain[k] = product * inverse * inverse;
        at->start[k] = level + z * inverse;
        at->step[k] = dz * inverse;
    }
}

TQ_SPECIALISED void add_view(const tq_slab *s, const footing *at, int k, float *column) {
    if (!(at->place[k] >= 0 && at->place[k] < (float)(s->width - 1)))
        return;
    int left = (int)at->place[k];
    const float *line = tq_slab_lines(s, k) + left * s->height;
    float far = at->gain[k] * (at->place[k] - (float)left);
    tq_column_pair pair = {
        {line, line + s->height}, {at->gain[k] - far, far}, at->start[k], at->step[k]};
    s->add_columns(&pair, (int)s->count, column);
}

/* Neighbouring columns share their lines, so a few take each view in turn while it is in the cache.
 */
TQ_VECTORISED static void add_views(const tq_view_batch *b, int64_t row, int64_t col, int64_t end,
                                    float *work) {
    (void)work;
    const tq_slab *s = b->slab;
    double middle = 0.5 * (double)(s->g->size - 1), h = s->g->pixel_size;
    float y = (float)((middle - (double)row) * h);
    for (; col < end; col += COLUMNS_AT_ONCE) {
        footing at[COLUMNS_AT_ONCE];
        int64_t count = tq_min(COLUMNS_AT_ONCE, end - col);
        for (int64_t c = 0; c < count; c++)
            locate(b, (float)(((double)(col + c) - middle) * h), y, &at[c]);
        for (int k = 0; k < b->count; k++)
            for (int64_t c = 0; c < count; c++)
                add_view(s, &at[c], k, tq_slab_column(s, row, col + c));
    }
}

static tq_status write_slab(state *s) {
    const tq_solve_job *job = &s->fdk->job;
    TQ_TRY(tq_slab_turn(&s->slab, true));
    for (int64_t k = 0; k < s->slab.count; k++) {
        tq_slab_copy(&s->slab, k, s->image, true);
        for (int64_t p = 0; s->fdk->nonnegative && p < job->x->rows; p++)
            s->image[p] = s->image[p] < 0 ? 0 : s->image[p];
        TQ_TRY(job->x->move(job->x->self, 0, s->slab.first + k,
                            tq_by_columns(s->image, TQ_FLOAT32, job->x->rows, 1)));
    }
    return job->finished ? job->finished(job->self, s->slab.first + s->slab.count) : TQ_OK;
}

static tq_status back_project(state *s) {
    tq_view_batch batch = {&s->slab, &s->filtered, load_view, add_views, .progress = 1};
    s->image = tq_alloc(s->call, tq_pixel_count(s->g), sizeof *s->image);
    s->slab = (tq_slab){s->runtime, s->g, s->fdk->slices, .width = s->filtered.width};
    TQ_TRY(tq_slab_open(&s->slab));
    tq_stage(s->call, "fdk", (double)(s->slab.all * s->g->views));
    for (int64_t first = 0; first < s->slab.all; first += s->slab.most) {
        tq_slab_move(&s->slab, first);
        TQ_TRY(tq_slab_back_project(&batch));
        TQ_TRY(write_slab(s));
    }
    return TQ_OK;
}

/* A budget without room for the thinnest slab is refused before the long work. */
static tq_status open_store(state *s) {
    tq_range needed = tq_cone_rows_for(s->g, s->fdk->slices), have = s->fdk->rows,
             *rows = &s->filtered.rows;
    rows->first = tq_clamp(needed.first, have.first, have.end - 1);
    rows->end = tq_clamp(needed.end, rows->first + 1, have.end);
    choose_width(s);
    TQ_TRY(
        tq_require_memory(s->call, 4 * tq_pixel_count(s->g) * (TQ_COLUMN_LANES + 1) + 8 * TQ_MIB));
    return tq_floats_open(s->call, tq_view_offset(&s->filtered, s->g->views, rows->first),
                          tq_available(s->call) / 4, &s->filtered.store);
}

tq_status tq_fdk_run(tq_runtime *runtime, const tq_fdk *fdk) {
    state s = {runtime, tq_runtime_call(runtime), fdk, .g = fdk->g};
    if (open_store(&s) == TQ_OK)
        filter_rows(&s);
    tq_phase_end(runtime);
    tq_row_filter_close(&s.filter);
    tq_free(s.call, s.weight);
    tq_free(s.call, s.sinograms);
    if (s.call->status == TQ_OK)
        back_project(&s);
    tq_slab_close(&s.slab);
    tq_free(s.call, s.image);
    tq_floats_close(&s.filtered.store);
    return s.call->status;
}
