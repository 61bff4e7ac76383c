/* Parallel and fan scans as beams. A parallel scan keeps its own views, however they are spaced. In
 * a fan scan, the ray at (a, gamma) belongs to the parallel view at a - gamma. */
#include "matgen/angles.h"
#include "matgen/coverage.h"
#include "solvers/fourier/parallel_views.h"

#define FAINT 1e-12 /* the weight of a ray just past the arc, which only fills gaps */

typedef struct flat {
    const tq_port *port;
    double *sinograms, *weight;
    tq_circle circle;
    double *angle; /* of the circle's views, with its last before them and its first after */
} flat;

static tq_status load(tq_parallel_views *b, int64_t first, int count) {
    flat *f = b->self;
    return f->port->move(f->port->self, 0, first,
                         tq_port_matrix(f->port, f->sinograms, f->port->rows, count));
}

static double sample(const double *view, const tq_tap *tap) {
    return view[tap->left] + tap->beyond * (view[tap->right] - view[tap->left]);
}

static void tabulate_parallel(const tq_parallel_views *b, int64_t view, int slice, tq_nodes nodes,
                              float *table, void *workspace) {
    (void)nodes, (void)workspace;
    const flat *f = b->self;
    const double *data = f->sinograms + slice * f->port->rows + view * b->bins;
    for (int64_t k = 0; k < b->bins; k++)
        table[k] = (float)(data[k] * f->weight[view * b->bins + k]);
}

/* What a cubic through two more views adds to the line between f->angle[k] and the next. A line
 * alone would blur the rim along the circle. Uneven steps get none. */
static double bend(const tq_parallel_views *b, const double *sinogram, const tq_tap *tap, int64_t k,
                   double u, double before, double after) {
    const flat *f = b->self;
    const double *angle = f->angle;
    int64_t n = b->image->detectors;
    if (k < 2 || k + 2 > f->circle.count)
        return 0;
    double step = angle[k + 1] - angle[k];
    if (fabs(angle[k] - angle[k - 1] - step) > step / 4 ||
        fabs(angle[k + 2] - angle[k + 1] - step) > step / 4)
        return 0;
    double earlier = sample(sinogram + f->circle.view[k - 2].view * n, tap);
    double later = sample(sinogram + f->circle.view[k + 1].view * n, tap);
    return -u * (1 - u) / 6 *
           ((2 - u) * (earlier - 2 * before + after) + (1 + u) * (before - 2 * after + later));
}

/* Adds one of the two measurements of a line to the sums of weight * value, and of weight. */
static void add_ray(const tq_parallel_views *b, const double *sinogram, double degrees,
                    const tq_tap *tap, double sums[2]) {
    const flat *f = b->self;
    const tq_circle *c = &f->circle;
    if (tap->left < 0)
        return;
    double angle = tq_circle_angle(c, degrees + tap->gamma);
    bool measured = c->closed || angle <= c->to;
    double at = tq_index_in(f->angle, c->count + 2, angle);
    if (!c->closed)
        at = measured || angle - c->to < c->from + 360 - angle ? fmax(1, fmin(at, (double)c->count))
                                                               : 1;
    int64_t k = tq_min((int64_t)at, c->count), n = b->image->detectors;
    int64_t early = c->view[k > 0 ? k - 1 : c->count - 1].view * n,
            late = c->view[k < c->count ? k : 0].view * n;
    double later = at - (double)k;
    double weight = FAINT + measured * ((1 - later) * f->weight[early + tap->left] +
                                        later * f->weight[late + tap->left]);
    double before = sample(sinogram + early, tap), after = sample(sinogram + late, tap);
    sums[0] += weight * (before + later * (after - before) +
                         bend(b, sinogram, tap, k, later, before, after));
    sums[1] += weight;
}

void tq_regroup_fan(const tq_parallel_views *b, const double *sinogram, int64_t view,
                    float *table) {
    for (int64_t k = 0, t = 0, last = b->bins * b->taps_per_bin - 1; k < b->bins; k++) {
        double sum = 0;
        for (int m = 0; m < b->taps_per_bin; m++, t++) {
            double sums[2] = {0};
            add_ray(b, sinogram, b->angle[view], &b->tap[t], sums);
            add_ray(b, sinogram, b->angle[view] + 180, &b->tap[last - t], sums);
            sum += sums[1] > 0 ? sums[0] / sums[1] : 0;
        }
        table[k] = (float)(b->weight[view] * sum / b->taps_per_bin);
    }
}

static void tabulate_fan(const tq_parallel_views *b, int64_t view, int slice, tq_nodes nodes,
                         float *table, void *workspace) {
    (void)nodes, (void)workspace;
    const flat *f = b->self;
    tq_regroup_fan(b, f->sinograms + slice * f->port->rows, view, table);
}

static void close_flat(tq_parallel_views *b) {
    flat *f = b->self;
    void *parts[] = {f->sinograms, f->weight, f->circle.view, f->angle, f};
    for (int k = 0; k < TQ_COUNT(parts); k++)
        tq_free(tq_runtime_call(b->runtime), parts[k]);
}

static tq_status open_parallel(tq_call *call, tq_parallel_views *b, const flat *f) {
    const tq_geometry *g = b->image;
    b->views = g->views;
    b->bins = g->detectors;
    b->spacing = b->ray = g->spacing;
    b->center = g->center;
    b->angle = tq_alloc(call, g->views, sizeof *b->angle);
    b->weight = tq_alloc(call, g->views, sizeof *b->weight);
    for (int64_t v = 0; b->angle && b->weight && v < g->views; v++) {
        const double *weights = f->weight + v * g->detectors;
        b->angle[v] = g->angle[v];
        b->weight[v] = g->detectors > 1 ? tq_value_at(weights, g->detectors, g->center) : *weights;
    }
    return call->status;
}

static tq_status open_fan(tq_call *call, tq_parallel_views *b, flat *f) {
    const tq_geometry *g = b->image;
    const tq_circle *c = &f->circle;
    f->angle = tq_alloc(call, g->views + 2, sizeof *f->angle);
    if (!f->angle || tq_circle_of(call, g, &f->circle))
        return call->status;
    for (int64_t k = 0; k < c->count; k++)
        f->angle[k + 1] = c->view[k].angle;
    f->angle[0] = c->view[c->count - 1].angle - 360;
    f->angle[c->count + 1] = c->view[0].angle + 360;
    double arc = c->closed ? 360 : c->to - c->from, step = arc / (double)g->views;
    double fan = (tq_fan_angle(g, (double)(g->detectors - 1)) - tq_fan_angle(g, 0)) / TQ_DEGREE;
    if (arc + 2 * step < 180 + fan)
        return tq_fail(
            call, TQ_ERR_INPUT,
            "%s: its views cover %.0f degrees, and fft-ml needs %.0f of a fan this wide; "
            "use --method lsqr",
            g->name, arc, 180 + fan);
    return tq_views_open(b, g, (int64_t)ceil(180 / step - 0.01));
}

tq_status tq_views_of_sinograms(tq_parallel_views *b, const tq_port *sinograms) {
    static const tq_view_source parallel = {load, tabulate_parallel, close_flat};
    static const tq_view_source fan = {load, tabulate_fan, close_flat};
    tq_call *call = tq_runtime_call(b->runtime);
    flat *f = b->self = tq_alloc(call, 1, sizeof *f);
    if (!f)
        return call->status;
    b->source = b->image->beam == TQ_PARALLEL ? &parallel : &fan;
    b->flat = true;
    f->port = sinograms;
    f->sinograms = tq_alloc(call, b->batch * sinograms->rows, sizeof *f->sinograms);
    f->weight = tq_alloc(call, sinograms->rows, sizeof *f->weight);
    if (!f->weight ||
        tq_ray_weights(call, b->image,
                       tq_by_rows(f->weight, TQ_FLOAT64, b->image->views, b->image->detectors)))
        return call->status;
    return b->source == &fan ? open_fan(call, b, f) : open_parallel(call, b, f);
}
