/* All three projectors walk the image one line at a time, along the axis that the ray follows most
 * closely. Each weight depends only on the distance from the ray to the pixel's centre, so turned
 * and mirrored rays get the same weights, also at 45 degrees and along pixel edges. */
#include "matgen/projector.h"

#include <math.h>

#define NEGLIGIBLE 1e-12 /* of a pixel: rounding, not geometry */

/* Where a ray crosses each line of pixels: at index start + slope * line along that line. */
typedef struct crossing {
    double start, slope;
    double cosine; /* index along the line times this is distance along the ray's normal */
} crossing;

typedef struct row {
    const tq_geometry *g;
    bool by_rows;
    int32_t *pixel;
    double *weight;
    int64_t count;
} row;

static crossing cross(const tq_geometry *g, tq_line ray, bool by_rows) {
    double middle = 0.5 * (double)(g->size - 1);
    double along = by_rows ? ray.nx : -ray.ny, across = by_rows ? -ray.ny : ray.nx;
    double slope = -across / along;
    return (crossing){middle + ray.s / g->pixel_size / along - slope * middle, slope, along};
}

static inline void put(row *out, int64_t line, int64_t at, double fraction, double length) {
    int64_t n = out->g->size;
    if (fraction > NEGLIGIBLE && at >= 0 && at < n && tq_in_support(out->g, line, at)) {
        out->pixel[out->count] = (int32_t)(out->by_rows ? line * n + at : at * n + line);
        out->weight[out->count++] = fraction * length;
    }
}

/* The ray's length within a line is shared by the two nearest pixels. The share changes linearly
 * over `spread` of a pixel: all of it for Joseph's interpolation, and for Siddon's exact lengths
 * only as far as the ray moves sideways within the line. */
static void trace_line(row *out, crossing c, double spread) {
    double length = out->g->pixel_size / fabs(c.cosine), n = (double)out->g->size;
    bool along_axis = spread < NEGLIGIBLE;
    double steepness = 1 / fmax(spread, NEGLIGIBLE);
    for (int64_t line = 0; line < out->g->size; line++) {
        double at = c.start + c.slope * (double)line;
        if (at <= -1 || at >= n)
            continue;
        int64_t left = (int64_t)(at + 1) - 1;
        double past_edge = at - (double)left - 0.5;
        double right = along_axis && fabs(past_edge) < 1e-10 ? 0.5 : 0.5 + past_edge * steepness;
        right = right < 0 ? 0 : right > 1 ? 1 : right;
        put(out, line, left, 1 - right, length);
        put(out, line, left + 1, right, length);
    }
}

/* The part of a unit pixel behind a line that passes `distance` beyond its centre. The pixel's
 * shadow on the line's normal is a trapezoid, and this is its integral. */
static double covered(tq_line edge, double distance) {
    double a = fmax(fabs(edge.nx), fabs(edge.ny)), b = fmin(fabs(edge.nx), fabs(edge.ny));
    double inside = (a + b) / 2 - fabs(distance);
    double beyond = inside <= 0  ? 0
                    : inside < b ? inside * inside / (2 * a * b)
                                 : (inside - b / 2) / a;
    return distance < 0 ? beyond : 1 - beyond;
}

/* The pixel's area between the detector's two edges, over their distance apart at the pixel. */
static void trace_strip(row *out, tq_line low, tq_line high, int64_t most) {
    const tq_geometry *g = out->g;
    crossing a = cross(g, low, out->by_rows), b = cross(g, high, out->by_rows);
    double margin = 0.5 + 0.5 * fmax(fabs(a.slope), fabs(b.slope)), n = (double)g->size;
    for (int64_t line = 0; line < g->size; line++) {
        double at_a = a.start + a.slope * (double)line, at_b = b.start + b.slope * (double)line;
        int64_t from = (int64_t)fmin(n, fmax(0, ceil(fmin(at_a, at_b) - margin)));
        int64_t to = (int64_t)fmax(-1, fmin(n - 1, floor(fmax(at_a, at_b) + margin)));
        for (int64_t at = from; at <= to && out->count < most; at++) {
            double to_low = (at_a - (double)at) * a.cosine,
                   to_high = (at_b - (double)at) * b.cosine;
            if (to_high > to_low)
                put(out, line, at, covered(high, to_high) - covered(low, to_low),
                    g->pixel_size / (to_high - to_low));
        }
    }
}

int64_t tq_most_weights(const tq_geometry *g) {
    if (g->projector != TQ_STRIP)
        return 2 * g->size;
    /* No pixel is farther from the source than the axis is, plus half the image's diagonal. */
    double width = g->spacing, slope = 1, n = (double)g->size;
    if (g->beam == TQ_FAN) {
        double opening = g->spacing / g->source_to_detector;
        width = opening * (g->source_to_axis + n * g->pixel_size);
        slope = tan(M_PI_4 + opening / 2);
    }
    return g->size * (int64_t)fmin(n, width / g->pixel_size * hypot(1, slope) + slope + 2);
}

int64_t tq_trace_ray(const tq_geometry *g, int64_t ray, int32_t *pixel, double *weight) {
    int64_t view = ray / g->detectors;
    double bin = (double)(ray % g->detectors);
    tq_line line = tq_ray_line(g, view, bin);
    row out = {g, fabs(line.nx) >= fabs(line.ny), pixel, weight, 0};
    if (g->projector == TQ_STRIP) {
        trace_strip(&out, tq_ray_line(g, view, bin - 0.5), tq_ray_line(g, view, bin + 0.5),
                    tq_most_weights(g));
    } else {
        crossing c = cross(g, line, out.by_rows);
        trace_line(&out, c, g->projector == TQ_JOSEPH ? 1 : fabs(c.slope));
    }
    return out.count;
}
