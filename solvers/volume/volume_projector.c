/* Along the upright axis, the share of a box is a difference of running sums at its two ends. So
 * both directions come down to sampling a column at even steps, as FDK does. */
#include "solvers/volume/volume_projector.h"

#include "base/team.h"
#include "solvers/volume/warp.h"

#include <string.h>

/* ---- The model ----------------------------------------------------------------------------- */

/* Those of a few columns of voxels, each in some view. Places count from the lower edge of the
 * detector's first column, and of the lines' first row. */
typedef struct shadows {
    float left[TQ_SLAB_VIEWS], right[TQ_SLAB_VIEWS];  /* the edges, within the detector */
    float path[TQ_SLAB_VIEWS];                        /* through a voxel, for a level ray */
    float bottom[TQ_SLAB_VIEWS], step[TQ_SLAB_VIEWS]; /* of the lowest voxel, and to the next */
} shadows;

/* For view k, the column that is k `stride` to the right of this one. */
TQ_SPECIALISED void find_shadows(const tq_slab *s, const tq_view_numbers *v, int64_t row,
                                 int64_t col, int stride, shadows *at) {
    const tq_turned_grid *g = &s->turned;
    float first = (float)(g->first[0] + (double)col * g->step[0]), step = (float)g->step[0];
    float y = (float)(g->first[1] + (double)row * g->step[1]);
    float hx = fabsf(step), hy = (float)fabs(g->step[1]), dz = (float)g->step[2];
    float z = (float)(s->z - g->step[2] / 2);
    for (int k = 0; k < TQ_SLAB_VIEWS; k++) {
        float x = first + (float)(k * stride) * step;
        float t = y * v->cosine[k] - x * v->sine[k], inverse = 1 / (1 + t * v->nearness[k]);
        float dx = x * v->nearness[k] - v->sine[k], dy = y * v->nearness[k] + v->cosine[k];
        float wide = hx * fabsf(dy) > hy * fabsf(dx) ? hx * fabsf(dy) : hy * fabsf(dx);
        float per_column = inverse * v->per_column[k], half = wide / 2 * inverse * per_column;
        float place = v->center[k] + 0.5F + per_column * (x * v->cosine[k] + y * v->sine[k]);
        at->left[k] = place - half > 0 ? place - half : 0;
        at->right[k] = place + half < v->columns[k] ? place + half : v->columns[k];
        at->path[k] = hx * hy * sqrtf(dx * dx + dy * dy) / wide;
        at->bottom[k] = v->level[k] + 0.5F + inverse * v->per_row[k] * (z - t * v->slope[k]);
        at->step[k] = inverse * v->per_row[k] * dz;
    }
}

static inline float weight_of(const shadows *at, int k, int column) {
    float from = (float)column > at->left[k] ? (float)column : at->left[k];
    float to = (float)(column + 1) < at->right[k] ? (float)(column + 1) : at->right[k];
    return to > from ? at->path[k] * (to - from) : 0;
}

/* The columns that a shadow falls on; there may be none. */
static inline tq_range columns_of(const shadows *at, int k) {
    return at->left[k] < at->right[k] ? (tq_range){(int)at->left[k], (int)ceilf(at->right[k]), 1}
                                      : (tq_range){0};
}

/* By how much longer each ray's path is than that of a level one. Rows that are not `kept` become
 * zeros. */
TQ_VECTORISED static void stretch(const tq_upright_view *v, const tq_lines *lines, tq_range kept) {
    tq_range rows = lines->part.rows;
    float rise = (float)(v->row_pitch * v->nearness);
    float lowest =
        (float)(v->slope + ((double)rows.first - v->center_row) * v->row_pitch * v->nearness);
    int count = (int)tq_length_of(rows), from = (int)(kept.first - rows.first),
        to = (int)(kept.end - rows.first);
    for (int64_t column = lines->part.columns.first; column < lines->part.columns.end; column++) {
        float across = (float)(((double)column - v->center) * v->pitch * v->nearness);
        float *line = lines->values + column * lines->height, level = 1 / (1 + across * across);
        for (int k = 0; k < count; k++) {
            float up = lowest + (float)k * rise, value = line[k] * sqrtf(1 + up * up * level);
            line[k] = k >= from && k < to ? value : 0;
        }
    }
}

/* values[k] becomes the sum of those before it, up to k = count. */
static void accumulate(float *values, int64_t count) {
    double sum = 0;
    for (int64_t k = 0; k <= count; k++) {
        double value = k < count ? values[k] : 0;
        values[k] = (float)sum;
        sum += value;
    }
}

static tq_lines clear_lines(const tq_slab *s, int64_t view, float *values) {
    memset(values, 0, (size_t)tq_slab_lines(s) * sizeof *values);
    return (tq_lines){values, tq_slab_shadow(s, &s->view[view]), s->height};
}

/* ---- Between the slab and the volume ------------------------------------------------------- */

typedef struct transfer {
    const tq_slab *slab;
    tq_vector volume;
    bool to_volume;
} transfer;

/* A run along x, which starts at this voxel. What lies outside the support counts as zero. */
static void move_run(const transfer *t, int64_t voxel, int64_t count, float *values, float *work) {
    const tq_grid *grid = t->slab->grid;
    int64_t columns = tq_length_of(grid->region.columns), first = voxel % columns;
    tq_range inside = tq_columns_inside(grid, voxel % tq_grid_pixels(grid) / columns);
    tq_vector run = tq_subvector(t->volume, voxel, count);
    tq_read_floats(run, work);
    for (int64_t k = 0; k < count; k++) {
        bool counts = first + k >= inside.first && first + k < inside.end;
        if (t->to_volume)
            work[k] += counts ? values[k] : 0;
        else
            values[k] = counts ? work[k] : 0;
    }
    if (t->to_volume)
        tq_write_floats(run, work);
}

/* x runs along the slab's columns or across them. In the second case, the row is transposed. */
static void move_row(void *self, int64_t row, void *workspace) {
    const transfer *t = self;
    const tq_slab *s = t->slab;
    const int64_t *stride = s->turned.stride, columns = s->turned.count[0];
    int64_t first = row * stride[1] + s->first * stride[2];
    float *own = tq_slab_column(s, row, 0), *block = workspace, *work = block + columns * s->depth;
    if (s->axis == TQ_ALONG_X) {
        for (int64_t col = 0; col < columns; col++)
            move_run(t, first + col * stride[0], s->count, own + col * s->depth, work);
    } else {
        tq_matrix in_slab = tq_by_columns(own, TQ_FLOAT32, s->depth, columns);
        tq_matrix in_runs = tq_by_rows(block, TQ_FLOAT32, s->count, columns);
        if (t->to_volume)
            tq_matrix_copy(tq_rows(in_slab, 0, s->count), in_runs);
        for (int64_t k = 0; k < s->count; k++)
            move_run(t, first + k * stride[2], columns, block + k * columns, work);
        if (!t->to_volume)
            tq_matrix_copy(in_runs, tq_rows(in_slab, 0, s->count));
    }
    for (int64_t col = 0; !t->to_volume && col < columns; col++)
        accumulate(own + col * s->depth, s->count);
}

/* ---- Back ---------------------------------------------------------------------------------- */

static void load_sums(const tq_slab *s, const tq_stored_views *views, int64_t view, float *values,
                      float *work) {
    const tq_upright_view *v = &s->view[view];
    tq_lines lines = clear_lines(s, view, values);
    if (!v->is_warped)
        tq_slab_load_view(s, views, view, values, work);
    for (int64_t row = views->rows.first; v->is_warped && row < views->rows.end; row++)
        if (tq_row_meets(v, row, views->width, &lines)) {
            tq_read_floats(tq_rows_in_view(views, view, row, 1), work);
            tq_warp_from_row(v, &lines, row, views->width, work);
        }
    stretch(v, &lines, v->is_warped ? lines.part.rows : views->rows);
    for (int64_t column = lines.part.columns.first; column < lines.part.columns.end; column++)
        accumulate(values + column * s->height, tq_length_of(lines.part.rows));
}

TQ_VECTORISED static void add_views(const tq_view_batch *b, int64_t row, int64_t col, int64_t end,
                                    float *sums) {
    const tq_slab *s = b->slab;
    for (; col < end; col++) {
        float *voxels = tq_slab_column(s, row, col);
        shadows at;
        find_shadows(s, &b->numbers, row, col, 0, &at);
        memset(sums, 0, (size_t)s->depth * sizeof *sums);
        for (int k = 0; k < b->count; k++) {
            tq_range columns = columns_of(&at, k);
            for (int column = (int)columns.first; column < columns.end; column += 2) {
                const float *line = b->lines + k * b->each + column * s->height;
                tq_column_pair pair = {{line, column + 1 < columns.end ? line + s->height : line},
                                       {weight_of(&at, k, column), weight_of(&at, k, column + 1)},
                                       at.bottom[k],
                                       at.step[k]};
                s->add_columns(&pair, (int)s->count + 1, sums);
            }
        }
        for (int64_t k = 0; k < s->count; k++)
            voxels[k] += sums[k + 1] - sums[k];
    }
}

tq_status tq_back_project_views(tq_slab s, const tq_stored_views *views, tq_vector volume) {
    tq_call *call = tq_runtime_call(s.runtime);
    tq_view_batch batch = {&s, views, load_sums, .add = add_views};
    s.longest_row = views->width;
    tq_slab_open(&s, 0);
    for (int64_t first = 0; first < s.all && !call->status; first += s.most) {
        tq_slab_move(&s, first);
        if (tq_slab_back_project(&batch) == TQ_OK)
            tq_share_out(s.runtime, s.turned.count[1], move_row, &(transfer){&s, volume, true});
    }
    tq_slab_close(&s);
    return call->status;
}

/* ---- Forward ------------------------------------------------------------------------------- */

typedef struct projection {
    const tq_slab *slab;
    const tq_stored_views *views;
} projection;

/* The first and the last of the rows' edges lie beyond the slab's ends, where the sums are known.
 */
TQ_SPECIALISED void cast(const tq_slab *s, const shadows *at, int k, const float *voxels,
                         float *lines, float *sums) {
    float bottom = at->bottom[k], step = at->step[k];
    int first = (int)bottom, inner = (int)(bottom + (float)s->count * step) - first;
    tq_column_pair pair = {
        {voxels, voxels}, {step, 0}, ((float)(first + 1) - bottom) / step, 1 / step};
    tq_range columns = columns_of(at, k);
    if (columns.end == 0)
        return;
    memset(sums, 0, (size_t)(inner + 1 + TQ_COLUMN_LANES) * sizeof *sums);
    s->add_columns(&pair, inner, sums + 1);
    sums[inner + 1] = step * voxels[s->count];
    for (int column = (int)columns.first; column < columns.end; column++) {
        float *restrict line = lines + column * s->height + first;
        float weight = weight_of(at, k, column);
        for (int row = 0; row <= inner; row++)
            line[row] += weight * (sums[row + 1] - sums[row]);
    }
}

TQ_VECTORISED static void cast_slab(const tq_slab *s, const tq_view_numbers *numbers, float *lines,
                                    float *work) {
    for (int64_t row = 0; row < s->turned.count[1]; row++) {
        tq_range inside = tq_slab_columns(s, row);
        for (int64_t col = inside.first; col < inside.end; col += TQ_SLAB_VIEWS) {
            shadows at;
            find_shadows(s, numbers, row, col, 1, &at);
            for (int k = 0; k < tq_min(TQ_SLAB_VIEWS, inside.end - col); k++)
                cast(s, &at, k, tq_slab_column(s, row, col + k), lines, work);
        }
    }
}

static void add_upright(const tq_stored_views *views, int64_t view, const tq_lines *lines,
                        float *work) {
    const tq_region *part = &lines->part;
    int64_t end = tq_min(part->rows.end, views->rows.end);
    for (int64_t row = tq_max(part->rows.first, views->rows.first); row < end;
         row += TQ_ROWS_AT_ONCE) {
        int64_t count = tq_min(TQ_ROWS_AT_ONCE, end - row);
        const float *values = lines->values + row - part->rows.first;
        tq_read_floats(tq_rows_in_view(views, view, row, count), work);
        for (int64_t column = part->columns.first; column < part->columns.end; column++)
            for (int64_t k = 0; k < count; k++)
                work[k * views->width + column] += values[column * lines->height + k];
        tq_write_floats(tq_rows_in_view(views, view, row, count), work);
    }
}

static void project_view(void *self, int64_t item, void *lane) {
    const projection *p = self;
    const tq_slab *s = p->slab;
    const tq_stored_views *views = p->views;
    int64_t view = s->listed[item];
    const tq_upright_view *v = &s->view[view];
    tq_lines lines = clear_lines(s, view, lane);
    float *work = lines.values + tq_slab_lines(s);
    tq_view_numbers numbers;
    for (int k = 0; k < TQ_SLAB_VIEWS; k++)
        tq_take_numbers(s, v, k, &numbers);
    cast_slab(s, &numbers, lines.values, work);
    stretch(v, &lines, lines.part.rows);
    if (!v->is_warped)
        add_upright(views, view, &lines, work);
    for (int64_t row = views->rows.first; v->is_warped && row < views->rows.end; row++)
        if (tq_row_meets(v, row, views->width, &lines)) {
            tq_read_floats(tq_rows_in_view(views, view, row, 1), work);
            tq_warp_to_row(v, &lines, row, views->width, work);
            tq_write_floats(tq_rows_in_view(views, view, row, 1), work);
        }
}

tq_status tq_project_volume(tq_slab s, tq_vector volume, const tq_stored_views *views) {
    tq_call *call = tq_runtime_call(s.runtime);
    s.longest_row = views->width;
    tq_slab_open(&s, 0);
    for (int64_t first = 0; first < s.all && !call->status; first += s.most) {
        int64_t lane = 4 * (tq_slab_lines(&s) + tq_slab_work(&s));
        tq_slab_move(&s, first);
        tq_share_out(s.runtime, s.turned.count[1], move_row, &(transfer){&s, volume, false});
        tq_run_stream(call, &(tq_stream){"project", s.views, lane, .self = &(projection){&s, views},
                                         .run = project_view});
    }
    tq_slab_close(&s);
    return call->status;
}
