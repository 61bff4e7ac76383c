/* Each row is weighted and filtered like a fan's view, into a store. Slabs of slices then take the
 * rows that they need from there, and smear them back with bilinear interpolation. */
#include "solvers/volume/fdk.h"

#include "base/team.h"
#include "matgen/coverage.h"
#include "solvers/fourier/fbp.h"
#include "solvers/volume/row_filter.h"
#include "solvers/volume/slab.h"
#include "solvers/volume/warp.h"

#include <math.h>
#include <string.h>

enum { VIEWS_AT_ONCE = 32, COLUMNS_AT_ONCE = 8 };

typedef struct state {
    tq_runtime *runtime;
    tq_call *call;
    const tq_fdk *fdk;
    const tq_geometry *g;
    tq_upright_view *view; /* as the filtered store has them, with its margins */
    int64_t *listed;
    bool is_warped;
    int64_t columns, margin; /* of the upright detectors, and before their first */

    tq_float_store real_store, filtered_store;
    tq_stored_views real, filtered; /* the first only for warping */
    tq_row_filter filter;
    float *weight; /* of each ray in the middle plane */

    tq_slab slab;
} state;

/* ---- Filtering ----------------------------------------------------------------------------- */

/* A filtered row reaches past the detector as far as the image needs, and then one zero. Also finds
 * the rows that the slices need. */
static void choose_part(state *s, const tq_grid *whole) {
    tq_turned_grid grid = tq_turn_grid(whole, TQ_ALONG_Z);
    double low = grid.first[2] - grid.step[2] / 2,
           high = low + (double)grid.count[2] * grid.step[2];
    int64_t before = 0, after = 0, rows = 0, first = INT64_MAX, end = INT64_MIN;
    for (const tq_upright_view *v = s->view; v < s->view + s->g->views; v++) {
        tq_region shadow = tq_shadow_of(v, &grid, low, high);
        s->is_warped |= v->is_warped;
        s->columns = tq_max(s->columns, v->columns);
        rows = tq_max(rows, v->rows);
        before = tq_max(before, -shadow.columns.first);
        after = tq_max(after, shadow.columns.end);
        first = tq_min(first, shadow.rows.first);
        end = tq_max(end, shadow.rows.end);
    }
    tq_range have = s->is_warped ? (tq_range){0, rows, 1} : s->fdk->rows;
    first = tq_clamp(first, have.first, have.end - 1);
    s->filtered.rows = (tq_range){first, tq_clamp(end, first + 1, have.end), 1};
    s->margin = 2 + tq_min(before, 2 * s->columns);
    s->filtered.width =
        s->margin + s->columns + 2 + tq_clamp(after - s->columns, 0, 2 * s->columns);
}

/* By the cosine of each ray's angle to the level one through the axis, and by the weight of the
 * ray of the middle plane that is most like it. */
TQ_VECTORISED static void weigh(const state *s, int64_t view, int64_t row, const float *values,
                                float *line) {
    const tq_upright_view *v = &s->view[view];
    const float *weight = s->weight + view * s->g->detectors;
    float up = (float)(v->slope + ((double)row - v->center_row) * v->row_pitch * v->nearness);
    float step = (float)(v->pitch * v->nearness), center = (float)v->center;
    float middle = (float)s->g->center + 0.5F, scale = (float)(v->pitch / tq_ray_width(s->g));
    float per_pitch = (float)(1 / v->pitch);
    int last = (int)s->g->detectors - 1;
    for (int d = 0; d < (int)v->columns; d++) {
        float across = ((float)d - center) * step;
        int bin = (int)(middle + ((float)d - center) * scale);
        bin = bin < 0 ? 0 : bin > last ? last : bin;
        line[d] = values[d] * weight[bin] * per_pitch / sqrtf(1 + up * up + across * across);
    }
}

static void filter_line(const state *s, int64_t view, int64_t row, const float *values,
                        void *workspace) {
    float *line = tq_row_filter_line(&s->filter, workspace);
    weigh(s, view, row, values, line + s->margin);
    tq_filter_row(&s->filter, line);
    line[0] = line[s->filtered.width - 1] = 0;
    tq_write_floats(tq_rows_in_view(&s->filtered, view, row, 1), line);
}

typedef struct row_in_lane {
    const state *all;
    int64_t row;
    const float *sinogram;
} row_in_lane;

/* Or keeps them, if they must be warped first. */
static void filter_views(void *self, int64_t part, void *workspace) {
    const row_in_lane *r = self;
    const state *s = r->all;
    int64_t end = tq_min((part + 1) * VIEWS_AT_ONCE, s->g->views);
    for (int64_t view = part * VIEWS_AT_ONCE; view < end; view++) {
        const float *values = r->sinogram + view * s->g->detectors;
        if (s->is_warped)
            tq_write_floats(tq_rows_in_view(&s->real, view, r->row, 1), values);
        else
            filter_line(s, view, r->row, values, workspace);
    }
}

/* A lane holds a real view, an upright row, and the filter's workspace. */
static void warp_and_filter(void *self, int64_t view, void *lane) {
    const state *s = self;
    int64_t rows = tq_length_of(s->real.rows);
    float *real = lane, *values = real + rows * s->real.width;
    tq_read_floats(tq_rows_in_view(&s->real, view, 0, rows), real);
    for (int64_t row = s->filtered.rows.first; row < s->filtered.rows.end; row++) {
        tq_sample_upright_row(&s->view[view], real, s->real.width, rows, row, values);
        filter_line(s, view, row, values, values + s->columns);
    }
}

static int64_t bytes_of_slice(const tq_port *port) {
    return tq_round_up(4 * port->rows, TQ_LINE);
}

static tq_range rows_to_read(const state *s) {
    return s->is_warped ? s->real.rows : s->filtered.rows;
}

static void filter_row(void *self, int64_t number, void *lane) {
    const state *s = self;
    const tq_port *b = s->fdk->job.b;
    row_in_lane r = {s, rows_to_read(s).first + number, lane};
    if (tq_move_slice(b, r.row - s->fdk->rows.first, lane, (char *)lane + bytes_of_slice(b)) ==
        TQ_OK)
        tq_share_out(s->runtime, tq_ceil_div(s->g->views, VIEWS_AT_ONCE), filter_views, &r);
}

static tq_status prepare_filter(state *s) {
    const tq_geometry *g = s->g;
    int64_t rays = tq_ray_count(g), margin = s->margin;
    TQ_TRY(tq_row_filter_open(s->call, tq_max(s->columns + margin, s->filtered.width - margin),
                              &s->filter));
    int64_t period = s->filter.period;
    tq_ramp_spectrum(period, 0, s->filter.response);
    for (int64_t k = 0; k <= period / 2; k++)
        s->filter.response[k] *= tq_window_gain(&s->fdk->window, 2 * (double)k / (double)period);
    s->weight = tq_alloc(s->call, rays, sizeof *s->weight);
    TQ_TRY(s->call->status);
    return tq_ray_weights(s->call, g, tq_by_rows(s->weight, TQ_FLOAT32, g->views, g->detectors));
}

static tq_status filter_rows(state *s) {
    const tq_port *b = s->fdk->job.b;
    int64_t rows = tq_length_of(rows_to_read(s)), views = s->g->views;
    TQ_TRY(prepare_filter(s));
    int64_t workspace = tq_row_filter_workspace(&s->filter);
    TQ_TRY(tq_phase_begin(s->runtime, (tq_needs){.workspace = workspace}));
    tq_stage(s->call, "filter", (double)(s->is_warped ? 4 * rows : rows));
    TQ_TRY(tq_run_stream(s->call, &(tq_stream){"filter", rows, bytes_of_slice(b) + b->work,
                                               .work = 1, .self = s, .run = filter_row}));
    if (!s->is_warped)
        return TQ_OK;
    int64_t lane = 4 * (rows * s->real.width + s->columns) + workspace;
    return tq_run_stream(s->call,
                         &(tq_stream){"warp", views, lane, .self = s, .run = warp_and_filter,
                                      .work = 3 * (double)rows / (double)views});
}

/* ---- Back-projecting ----------------------------------------------------------------------- */

/* Where a column of voxels falls in each view of a batch. */
typedef struct footing {
    float place[TQ_SLAB_VIEWS], gain[TQ_SLAB_VIEWS], start[TQ_SLAB_VIEWS], step[TQ_SLAB_VIEWS];
} footing;

TQ_SPECIALISED void locate(const tq_view_batch *b, float x, float y, footing *at) {
    const tq_view_numbers *v = &b->numbers;
    float z = (float)b->slab->z, dz = (float)b->slab->turned.step[2];
    for (int k = 0; k < TQ_SLAB_VIEWS; k++) {
        float t = y * v->cosine[k] - x * v->sine[k], inverse = 1 / (1 + t * v->nearness[k]);
        at->place[k] =
            v->center[k] + v->per_column[k] * inverse * (x * v->cosine[k] + y * v->sine[k]);
        at->gain[k] = inverse * inverse;
        at->start[k] = v->level[k] + (z - t * v->slope[k]) * v->per_row[k] * inverse;
        at->step[k] = dz * v->per_row[k] * inverse;
    }
}

TQ_SPECIALISED void add_view(const tq_view_batch *b, const footing *at, int k, float *column) {
    const tq_slab *s = b->slab;
    if (!(at->place[k] >= 0 && at->place[k] < (float)(s->width - 1)))
        return;
    int left = (int)at->place[k];
    const float *line = b->lines + k * b->each + left * s->height;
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
    const tq_turned_grid *g = &s->turned;
    float y = (float)(g->first[1] + (double)row * g->step[1]);
    for (; col < end; col += COLUMNS_AT_ONCE) {
        footing at[COLUMNS_AT_ONCE];
        int64_t count = tq_min(COLUMNS_AT_ONCE, end - col);
        for (int64_t c = 0; c < count; c++)
            locate(b, (float)(g->first[0] + (double)(col + c) * g->step[0]), y, &at[c]);
        for (int k = 0; k < b->count; k++)
            for (int64_t c = 0; c < count; c++)
                add_view(b, &at[c], k, tq_slab_column(s, row, col + c));
    }
}

/* Each row of the slab becomes [depth][column], from which slices are quickly copied. */
static void transpose_row(void *self, int64_t row, void *workspace) {
    const tq_slab *s = self;
    int64_t columns = s->turned.count[0];
    float *values = tq_slab_column(s, row, 0);
    memcpy(workspace, values, (size_t)(columns * s->depth) * sizeof *values);
    tq_matrix_copy(tq_by_rows(workspace, TQ_FLOAT32, columns, s->depth),
                   tq_by_columns(values, TQ_FLOAT32, columns, s->depth));
}

static void write_slice(void *self, int64_t k, void *lane) {
    state *s = self;
    const tq_port *x = s->fdk->job.x;
    float *image = lane;
    int64_t columns = s->slab.turned.count[0];
    for (int64_t row = 0; row < s->slab.turned.count[1]; row++)
        memcpy(image + row * columns, tq_slab_column(&s->slab, row, 0) + k * columns,
               (size_t)columns * sizeof *image);
    for (int64_t p = 0; s->fdk->nonnegative && p < x->rows; p++)
        image[p] = image[p] < 0 ? 0 : image[p];
    tq_move_slice(x, s->slab.first + k, image, (char *)lane + bytes_of_slice(x));
}

static tq_status write_slab(state *s, int64_t lane) {
    const tq_solve_job *job = &s->fdk->job;
    tq_share_out(s->runtime, s->slab.turned.count[1], transpose_row, &s->slab);
    TQ_TRY(tq_run_stream(
        s->call, &(tq_stream){"write", s->slab.count, lane, .self = s, .run = write_slice}));
    return job->finished ? job->finished(job->self, s->slab.first + s->slab.count) : TQ_OK;
}

static tq_status back_project(state *s) {
    tq_view_batch batch = {&s->slab, &s->filtered, tq_slab_load_view, add_views, .progress = 1};
    int64_t lane = bytes_of_slice(s->fdk->job.x) + s->fdk->job.x->work;
    int64_t lanes = tq_clamp(tq_available(s->call) / 8 / lane, 1, tq_team_size(s->call));
    for (int64_t v = 0; v < s->g->views; v++) {
        s->listed[v] = v;
        s->view[v].center += (double)s->margin;
        s->view[v].columns = s->filtered.width;
    }
    s->slab = (tq_slab){s->runtime, &s->fdk->grid, s->view,
                        s->listed,  s->g->views,   .longest_row = s->filtered.width};
    TQ_TRY(tq_slab_open(&s->slab, lanes * lane));
    tq_stage(s->call, "fdk", (double)(s->slab.all * s->g->views));
    for (int64_t first = 0; first < s->slab.all; first += s->slab.most) {
        tq_slab_move(&s->slab, first);
        TQ_TRY(tq_slab_back_project(&batch));
        TQ_TRY(write_slab(s, lane));
    }
    return TQ_OK;
}

static tq_status open_views(const state *s, tq_float_store *store, tq_stored_views *views) {
    const tq_geometry *g = s->g;
    int64_t spare = tq_room_for_copy(s->call, g->views, tq_max(g->size, g->detectors));
    tq_floats_open(s->call, g->views * tq_length_of(views->rows) * views->width, spare, store);
    views->values = tq_vector_in(store);
    return s->call->status;
}

/* The detectors are laid out for the whole volume, so that a part of it has the same values. A
 * budget without room for the thinnest slab is refused before the long work. */
static tq_status open_stores(state *s) {
    const tq_grid *grid = &s->fdk->grid;
    tq_grid whole = tq_grid_of(s->g, (tq_range){0, s->g->helix.slices, 1});
    s->view = tq_upright_views(s->call, &whole, true);
    s->listed = tq_alloc(s->call, s->g->views, sizeof *s->listed);
    TQ_TRY(
        tq_require_memory(s->call, 4 * tq_grid_pixels(grid) * (TQ_COLUMN_LANES + 1) + 8 * TQ_MIB));
    TQ_TRY(s->call->status);
    whole.slices = grid->slices;
    choose_part(s, &whole);
    TQ_TRY(open_views(s, &s->filtered_store, &s->filtered));
    s->real = (tq_stored_views){.rows = s->fdk->rows, .width = s->g->detectors};
    return s->is_warped ? open_views(s, &s->real_store, &s->real) : TQ_OK;
}

tq_status tq_fdk_run(tq_runtime *runtime, const tq_fdk *fdk) {
    state s = {runtime, tq_runtime_call(runtime), fdk, .g = fdk->grid.g};
    if (open_stores(&s) == TQ_OK)
        filter_rows(&s);
    tq_phase_end(runtime);
    tq_row_filter_close(&s.filter);
    tq_free(s.call, s.weight);
    tq_floats_close(&s.real_store);

    if (s.call->status == TQ_OK)
        back_project(&s);
    tq_slab_close(&s.slab);

    tq_floats_close(&s.filtered_store);
    tq_free(s.call, s.view);
    tq_free(s.call, s.listed);
    return s.call->status;
}
