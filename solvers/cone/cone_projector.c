/* Along the axis, the share of a box is a difference of running sums at its two ends. So both
 * directions come down to sampling a column at even steps, as FDK does. */
#include "solvers/cone/cone_projector.h"

#include "matgen/angles.h"

#include <string.h>

tq_status tq_cone_projector_open(tq_runtime *runtime, const tq_geometry *g, tq_range slices,
                                 tq_cone_projector *p) {
    p->image = tq_alloc(tq_runtime_call(runtime), tq_pixel_count(g), sizeof *p->image);
    p->slab = (tq_slab){runtime, g, slices, .width = g->detectors};
    return tq_slab_open(&p->slab, 0);
}

void tq_cone_projector_close(tq_cone_projector *p) {
    if (p->slab.runtime)
        tq_free(tq_runtime_call(p->slab.runtime), p->image);
    tq_slab_close(&p->slab);
    *p = (tq_cone_projector){0};
}

tq_status tq_cone_views_open(tq_call *call, const tq_geometry *g, tq_range rows, int64_t spare,
                             tq_cone_views *views) {
    *views = (tq_cone_views){.rows = rows, .width = g->detectors};
    return tq_floats_open(call, tq_view_offset(views, g->views, rows.first), spare, &views->store);
}

/* ---- The model ----------------------------------------------------------------------------- */

/* Of a column of voxels. Places count from the lower edge of the first column or row. */
typedef struct shadow {
    int first, last;    /* columns; none if the last comes first */
    float left, right;  /* its edges */
    float path;         /* through a voxel, for a level ray */
    float bottom, step; /* of the lowest voxel, and from one to the next */
} shadow;

TQ_SPECIALISED shadow shadow_of(const tq_slab *s, double cosine, double sine, int64_t row,
                                int64_t col) {
    const tq_geometry *g = s->g;
    double middle = 0.5 * (double)(g->size - 1), h = g->pixel_size;
    double x = ((double)col - middle) * h, y = (middle - (double)row) * h;
    double dx = x - g->source_to_axis * sine, dy = y + g->source_to_axis * cosine;
    double longer = fabs(dx) > fabs(dy) ? fabs(dx) : fabs(dy),
           inverse = 1 / (dy * cosine - dx * sine);
    double per_column = inverse * g->source_to_detector / g->spacing,
           per_row = inverse * g->source_to_detector / g->helix.row_spacing;
    double place = g->center + 0.5 + per_column * (x * cosine + y * sine),
           half = h / 2 * longer * inverse * per_column;
    double left = place - half > 0 ? place - half : 0,
           right = place + half < (double)s->width ? place + half : (double)s->width;
    return (shadow){
        left < right ? (int)left : 0,
        left < right ? (int)tq_min((int64_t)right, s->width - 1) : -1,
        (float)left,
        (float)right,
        (float)(h * sqrt(dx * dx + dy * dy) / longer),
        (float)(g->helix.center_row + 0.5 - (double)s->rows.first + per_row * (s->z - s->dz / 2)),
        (float)(per_row * s->dz)};
}

static inline float weight_of(const shadow *at, int column) {
    float from = (float)column > at->left ? (float)column : at->left;
    float to = (float)(column + 1) < at->right ? (float)(column + 1) : at->right;
    return to > from ? at->path * (to - from) : 0;
}

/* How much longer a ray's path is than that of a level one. */
TQ_SPECIALISED float stretch_of(const tq_geometry *g, int64_t row, int64_t column) {
    float up = (float)(((double)row - g->helix.center_row) * g->helix.row_spacing);
    float across = (float)(((double)column - g->center) * g->spacing),
          far = (float)g->source_to_detector;
    return sqrtf(1 + up * up / (far * far + across * across));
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

/* ---- Back ---------------------------------------------------------------------------------- */

static void load_sums(const tq_view_batch *b, int64_t view, float *lines, float *work) {
    const tq_slab *s = b->slab;
    tq_slab_load_view(s, b->views, view, lines, work);
    for (int64_t column = 0; column < s->width; column++) {
        float *line = lines + column * s->height;
        for (int64_t row = s->rows.first; row < s->rows.end; row++) {
            bool measured = row >= b->views->rows.first && row < b->views->rows.end;
            line[row - s->rows.first] *= measured ? stretch_of(s->g, row, column) : 0;
        }
        accumulate(line, s->rows.end - s->rows.first);
    }
}

TQ_VECTORISED static void add_views(const tq_view_batch *b, int64_t row, int64_t col, int64_t end,
                                    float *sums) {
    const tq_slab *s = b->slab;
    for (; col < end; col++) {
        float *voxels = tq_slab_column(s, row, col);
        memset(sums, 0, (size_t)s->depth * sizeof *sums);
        for (int k = 0; k < b->count; k++) {
            shadow at = shadow_of(s, b->cosine[k], b->sine[k], row, col);
            for (int column = at.first; column <= at.last; column += 2) {
                const float *line = tq_batch_lines(b, k) + column * s->height;
                tq_column_pair pair = {{line, column < at.last ? line + s->height : line},
                                       {weight_of(&at, column), weight_of(&at, column + 1)},
                                       at.bottom,
                                       at.step};
                s->add_columns(&pair, (int)s->count + 1, sums);
            }
        }
        for (int64_t k = 0; k < s->count; k++)
            voxels[k] += sums[k + 1] - sums[k];
    }
}

tq_status tq_cone_back_project(tq_cone_projector *p, const tq_cone_views *views,
                               const tq_float_store *volume) {
    tq_slab *s = &p->slab;
    tq_view_batch batch = {s, views, load_sums, .add = add_views};
    int64_t pixels = tq_pixel_count(s->g);
    for (int64_t first = 0; first < s->all; first += s->most) {
        tq_slab_move(s, first);
        TQ_TRY(tq_slab_back_project(&batch));
        TQ_TRY(tq_slab_turn(s, true));
        for (int64_t k = 0; k < s->count; k++) {
            tq_slab_copy(s, k, p->image, true);
            TQ_TRY(tq_floats_write(volume, (first + k) * pixels, pixels, p->image));
        }
    }
    return TQ_OK;
}

/* ---- Forward ------------------------------------------------------------------------------- */

typedef struct projection {
    const tq_slab *slab;
    const tq_cone_views *views;
} projection;

static void run_accumulate(const tq_task *task, const tq_worker *worker) {
    (void)worker;
    const tq_slab *s = task->context;
    for (int64_t col = 0; col < s->g->size; col++)
        accumulate(tq_slab_column(s, task->index[0], col), s->count);
}

/* The first and the last of the rows' edges lie beyond the slab's ends, where the sums are known.
 */
TQ_SPECIALISED void cast(const tq_slab *s, const shadow *at, const float *voxels, float *lines,
                         float *sums) {
    int first = (int)at->bottom, inner = (int)(at->bottom + (float)s->count * at->step) - first;
    tq_column_pair pair = {{voxels, voxels},
                           {at->step, 0},
                           ((float)(first + 1) - at->bottom) / at->step,
                           1 / at->step};
    memset(sums, 0, (size_t)(inner + 1 + TQ_COLUMN_LANES) * sizeof *sums);
    s->add_columns(&pair, inner, sums + 1);
    sums[inner + 1] = at->step * voxels[s->count];
    for (int column = at->first; column <= at->last; column++) {
        float *restrict line = lines + column * s->height + first, weight = weight_of(at, column);
        for (int k = 0; k <= inner; k++)
            line[k] += weight * (sums[k + 1] - sums[k]);
    }
}

TQ_VECTORISED static void project_view(const tq_slab *s, int64_t view, float *lines, float *work) {
    double sine, cosine;
    tq_sincos_degrees(s->g->angle[view], &sine, &cosine);
    memset(lines, 0, (size_t)(s->width * s->height) * sizeof *lines);
    for (int64_t row = 0; row < s->g->size; row++)
        for (int64_t col = tq_support_margin(s->g, row), end = s->g->size - col; col < end; col++) {
            shadow at = shadow_of(s, (float)cosine, (float)sine, row, col);
            cast(s, &at, tq_slab_column(s, row, col), lines, work);
        }
}

static void add_to_view(const projection *p, int64_t view, const float *lines, float *work) {
    enum { ROWS_AT_ONCE = 16 };
    const tq_slab *s = p->slab;
    int64_t end = tq_min(s->rows.end, p->views->rows.end);
    for (int64_t row = tq_max(s->rows.first, p->views->rows.first); row < end;
         row += ROWS_AT_ONCE) {
        int64_t count = tq_min(ROWS_AT_ONCE, end - row),
                offset = tq_view_offset(p->views, view, row);
        tq_floats_read(&p->views->store, offset, count * s->width, work);
        for (int64_t column = 0; column < s->width; column++)
            for (int64_t k = 0; k < count; k++)
                work[k * s->width + column] += stretch_of(s->g, row + k, column) *
                                               lines[column * s->height + row + k - s->rows.first];
        tq_floats_write(&p->views->store, offset, count * s->width, work);
    }
}

/* View index[0], in the lines of number index[1]. */
static void run_project(const tq_task *task, const tq_worker *worker) {
    const projection *p = task->context;
    float *lines = tq_slab_lines(p->slab, task->index[1]);
    project_view(p->slab, task->index[0], lines, worker->workspace);
    add_to_view(p, task->index[0], lines, worker->workspace);
}

static tq_status load_slab(tq_cone_projector *p, int64_t first, const tq_float_store *volume) {
    tq_slab *s = &p->slab;
    int64_t pixels = tq_pixel_count(s->g);
    tq_slab_move(s, first);
    for (int64_t k = 0; k < s->count; k++) {
        TQ_TRY(tq_floats_read(volume, (first + k) * pixels, pixels, p->image));
        tq_slab_copy(s, k, p->image, false);
    }
    TQ_TRY(tq_slab_turn(s, false));
    for (int64_t row = 0; row < s->g->size; row++)
        tq_submit(s->runtime,
                  &(tq_task){"accumulate", run_accumulate, .context = s, .index = {row}});
    return tq_wait(s->runtime);
}

tq_status tq_cone_project(tq_cone_projector *p, const tq_float_store *volume,
                          const tq_cone_views *views) {
    tq_slab *s = &p->slab;
    projection job = {s, views};
    int64_t at_once = tq_slab_sets_of_lines(s);
    for (int64_t first = 0; first < s->all; first += s->most) {
        TQ_TRY(load_slab(p, first, volume));
        for (int64_t view = 0; view < s->g->views; view += at_once) {
            for (int64_t k = 0; k < tq_min(at_once, s->g->views - view); k++)
                tq_submit(s->runtime, &(tq_task){"project", run_project, .context = &job,
                                                 .index = {view + k, k}});
            TQ_TRY(tq_wait(s->runtime));
            TQ_TRY(tq_advance(tq_runtime_call(s->runtime), 0));
        }
    }
    return TQ_OK;
}
