#include "solvers/fourier/wedges.h"

#include "matgen/angles.h"

#include <string.h>
#include <unistd.h>

enum { CHUNK = 32, WEDGES_PER_TASK = 8 };

#define TAPER_DEGREES 20.0
#define SCRATCH "a scratch file"

static int64_t wedge_floats(const tq_wedges *w) {
    return w->parallel->bins * (2 + w->g->helix.rows);
}

int64_t tq_wedge_bytes(const tq_wedges *w) {
    return wedge_floats(w) * (int64_t)sizeof(float);
}

static int64_t slot_of(int64_t index, int64_t capacity) {
    return (index % capacity + capacity) % capacity;
}

int tq_wedge_sense(const tq_geometry *g) {
    return (g->angle[1] > g->angle[0]) == (g->helix.feed > 0) ? 1 : -1;
}

static double angle_of(const tq_wedges *w, int64_t j) {
    return (double)(tq_wedge_sense(w->g) * j) * 180 / (double)w->parallel->views;
}

static double widest_gamma(const tq_geometry *g) {
    return fmax(-tq_fan_angle(g, -0.5), tq_fan_angle(g, (double)g->detectors - 0.5)) / TQ_DEGREE;
}

void tq_wedges_between(const tq_wedges *w, double z_low, double z_high, int64_t *first,
                       int64_t *end) {
    double low, high, step = angle_of(w, 1), gamma = widest_gamma(w->g);
    tq_angles_between(w->g, z_low, z_high, &low, &high);
    *first = (int64_t)floor(fmin((low - gamma) / step, (high + gamma) / step));
    *end = (int64_t)ceil(fmax((low - gamma) / step, (high + gamma) / step)) + 1;
}

/* The scan's views that wedges [first, end) are made of. */
static void views_for(const tq_wedges *w, int64_t first, int64_t end, int64_t *low, int64_t *high) {
    const tq_geometry *g = w->g;
    double gamma = tq_wedge_sense(g) * widest_gamma(g);
    double one = tq_index_in(g->angle, g->views, angle_of(w, first) - gamma);
    double other = tq_index_in(g->angle, g->views, angle_of(w, end - 1) + gamma);
    *low = tq_max(0, (int64_t)fmin(one, other) - 1);
    *high = tq_min(g->views, (int64_t)fmax(one, other) + 3);
}

static float *view_at(const tq_wedges *w, int64_t view) {
    return w->view + view % w->view_capacity * w->g->detectors * w->g->helix.rows;
}

static void load_views(tq_wedges *w, int64_t first, int64_t end) {
    int64_t low, high, rows = w->g->helix.rows, n = w->g->detectors;
    views_for(w, first, end, &low, &high);
    for (int64_t view = low, count; view < high; view += tq_max(count, 1)) {
        for (count = 0; count < tq_min(TQ_VIEWS_AT_ONCE, high - view) &&
                        w->view_held[(view + count) % w->view_capacity] != view + count + 1;)
            count++;
        if (count && w->scan->read(w->scan->self, view, count, 0, rows, w->incoming))
            return;
        for (int64_t k = 0; k < count; k++) {
            tq_matrix_copy((tq_matrix){w->incoming + k * n, TQ_FLOAT64, rows, n, count * n, 1},
                           tq_by_columns(view_at(w, view + k), TQ_FLOAT32, rows, n));
            w->view_held[(view + k) % w->view_capacity] = view + k + 1;
        }
    }
}

/* 1 inside the scan, and falling smoothly to 0 at its ends. */
static float trust_at(const tq_geometry *g, double degrees) {
    double first = g->angle[0], last = g->angle[g->views - 1];
    double inside = fmin(degrees - fmin(first, last), fmax(first, last) - degrees) / TAPER_DEGREES;
    return inside >= 1 ? 1 : inside < 0 ? 0 : (float)(1e-3 + inside * inside * (3 - 2 * inside));
}

/* `turned` receives the values as [bin][row] first, so that whole columns are interpolated at once.
 */
TQ_VECTORISED static void make_wedge(const tq_wedges *w, int64_t j, float *wedge, float *turned) {
    const tq_geometry *g = w->g;
    int64_t bins = w->parallel->bins, rows = g->helix.rows, taps = w->parallel->taps_per_bin;
    double angle = angle_of(w, j);
    float share = 1 / (float)taps;
    memset(wedge, 0, (size_t)(2 * bins) * sizeof *wedge);
    memset(turned, 0, (size_t)(bins * rows) * sizeof *turned);
    for (int64_t t = 0, bin = 0; t < bins * taps; bin += ++t == (bin + 1) * taps) {
        const tq_tap *tap = &w->parallel->tap[t];
        double at = tq_index_in(g->angle, g->views, angle + tap->gamma);
        wedge[bin] +=
            share * (float)(tq_value_at(g->helix.position, g->views, at) - g->helix.position[0]);
        if (tap->left < 0)
            continue;
        int64_t view = tq_min((int64_t)at, g->views - 2);
        const float *early = view_at(w, view), *late = view_at(w, view + 1);
        const float *a = early + tap->left * rows, *b = early + tap->right * rows;
        const float *c = late + tap->left * rows, *d = late + tap->right * rows;
        float later = (float)(at - (double)view), right = tap->beyond;
        float *value = turned + bin * rows;
#pragma omp simd
        for (int64_t r = 0; r < rows; r++)
            value[r] += share * ((1 - later) * (a[r] + right * (b[r] - a[r])) +
                                 later * (c[r] + right * (d[r] - c[r])));
        wedge[bins + bin] += share * trust_at(g, angle + tap->gamma);
    }
    tq_matrix_copy(tq_by_columns(turned, TQ_FLOAT32, rows, bins),
                   tq_by_rows(wedge + 2 * bins, TQ_FLOAT32, rows, bins));
}

static void run_make(const tq_task *task, const tq_worker *worker) {
    const tq_wedges *w = task->context;
    for (int64_t j = task->index[0]; j < task->index[1]; j++) {
        int64_t slot = slot_of(j, w->capacity), bytes = tq_wedge_bytes(w);
        float *own = worker->workspace;
        make_wedge(w, j, w->ring ? w->ring + slot * wedge_floats(w) : own, own + wedge_floats(w));
        if (!w->ring)
            tq_write_at(worker->call, w->fd, SCRATCH, worker->workspace, bytes, slot * bytes);
    }
}

/* While the workers make a chunk of wedges, this thread reads the views for the next. */
tq_status tq_wedges_make(tq_wedges *w, int64_t first, int64_t end) {
    tq_runtime *runtime = w->parallel->runtime;
    int64_t from = tq_max(first, w->made);
    if (from < end)
        load_views(w, from, tq_min(from + CHUNK, end));
    for (int64_t to; from < end && !tq_runtime_call(runtime)->status; from = to) {
        to = tq_min(from + CHUNK, end);
        for (int64_t j = from; j < to; j += WEDGES_PER_TASK)
            tq_submit(runtime, &(tq_task){"wedges", run_make, .context = w,
                                          .index = {j, tq_min(j + WEDGES_PER_TASK, to)}});
        if (to < end)
            load_views(w, to, tq_min(to + CHUNK, end));
        tq_wait(runtime);
    }
    w->made = tq_max(w->made, end);
    return tq_runtime_call(runtime)->status;
}

tq_wedge tq_wedge_at(const tq_wedges *w, int64_t j, float *buffer) {
    int64_t slot = slot_of(j, w->capacity), bytes = tq_wedge_bytes(w), bins = w->parallel->bins;
    const float *wedge = w->ring ? w->ring + slot * wedge_floats(w) : buffer;
    if (!w->ring && tq_read_at(tq_runtime_call(w->parallel->runtime), w->fd, SCRATCH, buffer, bytes,
                               slot * bytes))
        memset(buffer, 0, (size_t)bytes);
    return (tq_wedge){wedge, wedge + bins, wedge + 2 * bins};
}

tq_status tq_wedges_open(tq_wedges *w, int64_t later) {
    tq_call *call = tq_runtime_call(w->parallel->runtime);
    int64_t first, end, low, high, frame = w->g->detectors * w->g->helix.rows;
    tq_wedges_between(w, -INFINITY, INFINITY, &first, &end);
    for (int64_t j = first; j < end; j++) {
        views_for(w, j, j + 2 * (int64_t)CHUNK, &low, &high);
        w->view_capacity = tq_max(w->view_capacity, high - low);
    }
    w->made = first;
    w->fd = -1;
    w->view_held = tq_alloc(call, w->view_capacity, sizeof *w->view_held);
    w->view = tq_alloc(call, w->view_capacity * frame, sizeof *w->view);
    w->incoming = tq_alloc(call, TQ_VIEWS_AT_ONCE * frame, sizeof *w->incoming);
    int64_t bytes = w->capacity * tq_wedge_bytes(w);
    if (bytes + later + TQ_MIB <= tq_available(call))
        w->ring = tq_alloc(call, 1, bytes);
    else if (!tq_require_disk(call, call->scratch, bytes, "the helical views in use"))
        w->fd = tq_open_scratch(call);
    return call->status;
}

void tq_wedges_close(tq_wedges *w) {
    void *parts[] = {w->ring, w->view_held, w->view, w->incoming};
    for (int k = 0; k < TQ_COUNT(parts); k++)
        tq_free(tq_runtime_call(w->parallel->runtime), parts[k]);
    if (w->view_capacity && w->fd >= 0)
        close(w->fd);
}
