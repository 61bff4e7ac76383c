/* The copy is so small that plain conjugate gradients on one thread take some milliseconds. */
#include "imaging/consistency.h"

#include "imaging/noise.h"

#include <math.h>
#include <string.h>

enum { BINS = 40, VIEWS = 72, SIDE = 44, PIXELS = SIDE * SIDE, ITERATIONS = 24 };

typedef struct miniature {
    int64_t views, bins;
    tq_line line[VIEWS * BINS]; /* in pixels from the middle of the image */
    double residual[VIEWS * BINS], projected[VIEWS * BINS];
    double gradient[PIXELS], direction[PIXELS];
} miniature;

/* Each bin is a triangular mean, which leaves little detail that the pixels could not follow. */
static double mean_around(const double *row, int64_t detectors, double middle, double reach) {
    double sum = 0, weights = 0;
    for (int64_t k = tq_max(0, (int64_t)(middle - reach));
         k < detectors && (double)k < middle + reach; k++) {
        double weight = fmax(0, 1 - fabs((double)k - middle) / reach);
        sum += weight * row[k];
        weights += weight;
    }
    return sum / weights;
}

static void shrink(const tq_geometry *g, const tq_stack *slice, miniature *m) {
    m->views = tq_min(VIEWS, g->views);
    m->bins = tq_min(BINS, g->detectors / 2);
    double width = (double)g->detectors / (double)m->bins;
    double seen = fmax(fabs(tq_ray_line(g, 0, -0.5).s),
                       fabs(tq_ray_line(g, 0, (double)g->detectors - 0.5).s));
    double pixel = 2 * seen / (SIDE - 3);
    for (int64_t ray = 0; ray < m->views * m->bins; ray++) {
        int64_t view = ray / m->bins * g->views / m->views;
        double middle = ((double)(ray % m->bins) + 0.5) * width - 0.5;
        m->line[ray] = tq_ray_line(g, view, middle);
        m->line[ray].s /= pixel;
        m->residual[ray] =
            mean_around(tq_stack_row(slice, 0, view), g->detectors, middle, 1.5 * width);
    }
}

/* Joseph's method. Returns the line's integral, and then adds `spread` along it. */
static inline double trace(tq_line line, double *image, double spread) {
    bool steep = fabs(line.nx) > fabs(line.ny);
    double across = steep ? line.nx : line.ny, slope = -(steep ? line.ny : line.nx) / across;
    double half = 0.5 * (SIDE - 1), start = line.s / across + half - slope * half, sum = 0;
    int64_t along_step = steep ? SIDE : 1, across_step = steep ? 1 : SIDE;
    spread /= fabs(across);
    for (int64_t k = 0; k < SIDE; k++) {
        double place = start + slope * (double)k;
        if (!(place >= 0 && place < SIDE - 1))
            continue;
        double *pixel = image + k * along_step + (int64_t)place * across_step;
        double share = place - (double)(int64_t)place;
        sum += (1 - share) * pixel[0] + share * pixel[across_step];
        if (spread == 0)
            continue;
        pixel[0] += (1 - share) * spread;
        pixel[across_step] += share * spread;
    }
    return sum / fabs(across);
}

static double squared_norm(const double *values, int64_t count) {
    double sum = 0;
    for (int64_t k = 0; k < count; k++)
        sum += values[k] * values[k];
    return sum;
}

/* CGLS, of which only the residual is wanted. */
static void reduce_residual(miniature *m) {
    int64_t rays = m->views * m->bins;
    double last = INFINITY;
    for (int iteration = 0; iteration < ITERATIONS; iteration++) {
        memset(m->gradient, 0, sizeof m->gradient);
        for (int64_t ray = 0; ray < rays; ray++)
            trace(m->line[ray], m->gradient, m->residual[ray]);
        double steepness = squared_norm(m->gradient, PIXELS);
        if (!(steepness > 0))
            return;
        for (int k = 0; k < PIXELS; k++)
            m->direction[k] = m->gradient[k] + steepness / last * m->direction[k];
        for (int64_t ray = 0; ray < rays; ray++)
            m->projected[ray] = trace(m->line[ray], m->direction, 0);
        double step = steepness / squared_norm(m->projected, rays);
        for (int64_t ray = 0; ray < rays; ray++)
            m->residual[ray] -= step * m->projected[ray];
        last = steepness;
    }
}

tq_status tq_measure_consistency(tq_call *call, const tq_geometry *g, const tq_stack *slice,
                                 tq_consistency *result) {
    miniature *m = tq_alloc(call, 1, sizeof *m);
    if (!m)
        return call->status;
    shrink(g, slice, m);
    double before = squared_norm(m->residual, m->views * m->bins);
    result->roughness = tq_roughness(tq_by_rows(m->residual, TQ_FLOAT64, m->views, m->bins), 1);
    double averaged = 2.25 * (double)g->detectors / (double)m->bins; /* values, in effect */
    result->noise = before > 0 ? sqrt((double)(m->views * m->bins) / (averaged * before)) : 0;
    reduce_residual(m);
    result->unexplained =
        before > 0 ? sqrt(squared_norm(m->residual, m->views * m->bins) / before) : 0;
    tq_free(call, m);
    return TQ_OK;
}
