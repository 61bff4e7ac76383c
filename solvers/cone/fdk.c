/* Each row is weighted and filtered like a fan's view, into a store. Slabs of slices then take the
 * rows that they need from there, and smear them back with bilinear interpolation. */
#include "solvers/cone/fdk.h"

#include "base/team.h"
#include "matgen/coverage.h"
#include "solvers/cone/row_filter.h"
#include "solvers/cone/slab.h"
#include "solvers/fourier/fbp.h"

#include <math.h>
#include <string.h>

enum { VIEWS_AT_ONCE = 32, COLUMNS_AT_ONCE = 8 };

typedef struct state {
    tq_runtime *runtime;
    tq_call *call;
    const tq_fdk *fdk;
    const tq_geometry *g;
    tq_cone_views filtered;

    tq_row_filter filter;
    float *weight;

    tq_slab slab;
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

typedef struct row_in_lane {
    const state *all;
    int64_t row;
    const float *sinogram;
} row_in_lane;

static void filter_views(void *self, int64_t part, void *workspace) {
    const row_in_lane *r = self;
    const state *s = r->all;
    const tq_geometry *g = s->g;
    int64_t width = s->filtered.width, end = tq_min((part + 1) * VIEWS_AT_ONCE, g->views);
    for (int64_t view = part * VIEWS_AT_ONCE; view < end; view++) {
        float *line = tq_row_filter_line(&s->filter, workspace);
        weigh(g, r->row, r->sinogram + view * g->detectors, s->weight + view * g->detectors,
              line + s->filtered.margin);
        tq_filter_row(&s->filter, line);
        line[0] = line[width - 1] = 0;
        tq_floats_write(&s->filtered.store, tq_view_offset(&s->filtered, view, r->row), width,
                        line);
    }
}

static int64_t bytes_of_slice(const tq_port *port) {
    return tq_round_up(4 * port->rows, TQ_LINE);
}

static void filter_row(void *self, int64_t number, void *lane) {
    const state *s = self;
    const tq_port *b = s->fdk->job.b;
    row_in_lane r = {s, s->filtered.rows.first + number, lane};
    if (tq_move_slice(b, r.row - s->fdk->rows.first, lane, (char *)lane + bytes_of_slice(b)) ==
        TQ_OK)
        tq_share_out(s->runtime, tq_ceil_div(s->g->views, VIEWS_AT_ONCE), filter_views, &r);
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
            tq_window_gain(&s->fdk->window, 2 * (double)k / (double)period) / g->spacing;
    s->weight = tq_alloc(s->call, rays, sizeof *s->weight);
    TQ_TRY(s->call->status);
    return tq_ray_weights(s->call, g, tq_by_rows(s->weight, TQ_FLOAT32, g->views, g->detectors));
}

static tq_status filter_rows(state *s) {
    const tq_port *b = s->fdk->job.b;
    int64_t rows = s->filtered.rows.end - s->filtered.rows.first;
    TQ_TRY(prepare_filter(s));
    TQ_TRY(
        tq_phase_begin(s->runtime, (tq_needs){.workspace = tq_row_filter_workspace(&s->filter)}));
    tq_stage(s->call, "filter", (double)rows);
    return tq_run_stream(s->call, &(tq_stream){"filter", rows, bytes_of_slice(b) + b->work,
                                               .work = 1, .self = s, .run = filter_row});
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

TQ_SPECIALISED void add_view(const tq_view_batch *b, const footing *at, int k, float *column) {
    const tq_slab *s = b->slab;
    if (!(at->place[k] >= 0 && at->place[k] < (float)(s->width - 1)))
        return;
    int left = (int)at->place[k];
    const float *line = tq_batch_lines(b, k) + left * s->height;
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
                add_view(b, &at[c], k, tq_slab_column(s, row, col + c));
    }
}

static void write_slice(void *self, int64_t k, void *lane) {
    state *s = self;
    const tq_port *x = s->fdk->job.x;
    float *image = lane;
    tq_slab_copy(&s->slab, k, image, true);
    for (int64_t p = 0; s->fdk->nonnegative && p < x->rows; p++)
        image[p] = image[p] < 0 ? 0 : image[p];
    tq_move_slice(x, s->slab.first + k, image, (char *)lane + bytes_of_slice(x));
}

static tq_status write_slab(state *s, int64_t lane) {
    const tq_solve_job *job = &s->fdk->job;
    TQ_TRY(tq_slab_turn(&s->slab, true));
    TQ_TRY(tq_run_stream(
        s->call, &(tq_stream){"write", s->slab.count, lane, .self = s, .run = write_slice}));
    return job->finished ? job->finished(job->self, s->slab.first + s->slab.count) : TQ_OK;
}

static tq_status back_project(state *s) {
    tq_view_batch batch = {&s->slab, &s->filtered, load_view, add_views, .progress = 1};
    int64_t lane = bytes_of_slice(s->fdk->job.x) + s->fdk->job.x->work;
    int64_t lanes = tq_clamp(tq_available(s->call) / 8 / lane, 1, tq_team_size(s->call));
    s->slab = (tq_slab){s->runtime, s->g, s->fdk->slices, .width = s->filtered.width};
    TQ_TRY(tq_slab_open(&s->slab, lanes * lane));
    tq_stage(s->call, "fdk", (double)(s->slab.all * s->g->views));
    for (int64_t first = 0; first < s->slab.all; first += s->slab.most) {
        tq_slab_move(&s->slab, first);
        TQ_TRY(tq_slab_back_project(&batch));
        TQ_TRY(write_slab(s, lane));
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
    return tq_floats_open(
        s->call, tq_view_offset(&s->filtered, s->g->views, rows->first),
        tq_room_for_copy(s->call, s->g->views, tq_max(s->g->size, s->g->detectors)),
        &s->filtered.store);
}

tq_status tq_fdk_run(tq_runtime *runtime, const tq_fdk *fdk) {
    state s = {runtime, tq_runtime_call(runtime), fdk, .g = fdk->g};
    if (open_store(&s) == TQ_OK)
        filter_rows(&s);
    tq_phase_end(runtime);
    tq_row_filter_close(&s.filter);
    tq_free(s.call, s.weight);

    if (s.call->status == TQ_OK)
        back_project(&s);
    tq_slab_close(&s.slab);

    tq_floats_close(&s.filtered.store);
    return s.call->status;
}
