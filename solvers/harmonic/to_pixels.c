/* Only the pixels (a, b) with 0 <= b <= a are located, counted outwards from the middle of the
 * image. Each stands for its eight turned and mirrored copies. */
#include "solvers/harmonic/to_pixels.h"

#include "base/math/fast_math.h"

#include <string.h>

enum { PATCH_ROWS = 16, PATCH_COLUMNS = 64 };

typedef struct canvas {
    const tq_geometry *g;
    float *image;
    int64_t half;  /* pixels from the middle to an edge */
    double offset; /* of pixel 0 from the axis */
    double to_rings;
    const tq_belt *belt;
    const tq_lanes *octant;
} canvas;

/* A part of a belt, small enough to stay in the cache while its copies are written out. */
typedef struct patch {
    int64_t a, b, rows;
    int from[PATCH_ROWS], to[PATCH_ROWS]; /* of each row, beyond a */
    tq_lanes value[PATCH_ROWS][PATCH_COLUMNS];
} patch;

TQ_SPECIALISED void spline_weights(float u, float weight[4][PATCH_COLUMNS], int k) {
    float v = 1 - u;
    weight[0][k] = v * v * v * (1.0F / 6);
    weight[1][k] = (0.5F * u - 1) * u * u + 2.0F / 3;
    weight[2][k] = (0.5F * v - 1) * v * v + 2.0F / 3;
    weight[3][k] = u * u * u * (1.0F / 6);
}

TQ_SPECIALISED void evaluate_row(const canvas *c, patch *p, int64_t row) {
    int step = (int)tq_octant_step(c->belt->angles), from = p->from[row], to = p->to[row];
    float x0 = (float)((double)p->a + c->offset), y = (float)((double)(p->b + row) + c->offset);
    float to_rings = (float)c->to_rings, first = (float)c->belt->first_knot + 0.5F,
          angles = (float)c->belt->angles;
    float radial[4][PATCH_COLUMNS], angular[4][PATCH_COLUMNS];
    int start[PATCH_COLUMNS];
#pragma omp simd
    for (int k = from & -TQ_LANES; k < ((to + TQ_LANES - 1) & -TQ_LANES); k++) {
        float x = x0 + (float)k, radius = to_rings * sqrtf(x * x + y * y) - first;
        float angle = angles * tq_turns_of_slope(y < x ? y / x : 1);
        int knot = (int)radius, before = (int)angle;
        knot = knot < TQ_BELT_KNOTS ? knot : TQ_BELT_KNOTS - 1;
        start[k] = knot * step + before;
        spline_weights(radius - (float)knot, radial, k);
        spline_weights(angle - (float)before, angular, k);
    }
    for (int k = from; k < to; k++) {
        const tq_lanes *ring = c->octant + start[k];
        tq_lanes sum = {0};
        for (int j = 0; j < 4; j++, ring += step)
            sum += radial[j][k] * (angular[0][k] * ring[0] + angular[1][k] * ring[1] +
                                   angular[2][k] * ring[2] + angular[3][k] * ring[3]);
        p->value[row][k] = sum;
    }
}

/* Writes four lanes of a run of values along two rows of the image, outwards from the middle. */
TQ_SPECIALISED void write_run(const canvas *c, int64_t across, int64_t along, int count,
                              const float *value, int64_t step) {
    int64_t n = c->g->size, high = n / 2, low = n - 1 - high;
    float *upper = c->image + (low - across) * n, *lower = c->image + (high + across) * n;
    for (int64_t k = along; k < along + count; k++, value += step) {
        upper[high + k] = value[0];
        upper[low - k] = value[1];
        lower[low - k] = value[2];
        lower[high + k] = value[3];
    }
}

/* The image is far larger than the cache, and a patch touches a line or two in each of many rows.
 */
TQ_SPECIALISED void fetch_run(const canvas *c, int64_t across, int64_t along) {
    int64_t n = c->g->size, high = n / 2, low = n - 1 - high;
    if (across >= c->half || along >= c->half)
        return;
    __builtin_prefetch(c->image + (low - across) * n + high + along, 1, 2);
    __builtin_prefetch(c->image + (low - across) * n + low - along, 1, 2);
    __builtin_prefetch(c->image + (high + across) * n + high + along, 1, 2);
    __builtin_prefetch(c->image + (high + across) * n + low - along, 1, 2);
}

/* A belt is convex enough: the rows that hold a column follow each other. */
TQ_VECTORISED static void paint_patch(const canvas *c, patch *p) {
    for (int64_t row = 0; row < p->rows; row++) {
        for (int k = p->from[row]; k < p->to[row] + 15; k += 16)
            fetch_run(c, p->b + row, p->a + k);
        for (int64_t k = 3 * row; k < 3 * row + 3; k++)
            fetch_run(c, p->a + k, p->b);
        evaluate_row(c, p, row);
    }
    for (int64_t row = 0; row < p->rows; row++) {
        if (p->from[row] < p->to[row])
            write_run(c, p->b + row, p->a + p->from[row], p->to[row] - p->from[row],
                      (const float *)&p->value[row][p->from[row]], TQ_LANES);
    }
    for (int k = 0; k < PATCH_COLUMNS; k++) {
        int first = 0, end = (int)p->rows;
        while (first < end && (k < p->from[first] || k >= p->to[first]))
            first++;
        while (first < end && (k < p->from[end - 1] || k >= p->to[end - 1]))
            end--;
        if (first < end)
            write_run(c, p->a + k, p->b + first, end - first,
                      (const float *)&p->value[first][k] + 4, (int64_t)PATCH_COLUMNS * TQ_LANES);
    }
}

/* The first pixel of row b that lies at or beyond a knot, but inside the octant and the support. */
static int64_t first_beyond(const canvas *c, int64_t knot, int64_t b) {
    double radius = fmax(0, (double)knot + 0.5) / c->to_rings, y = (double)b + c->offset;
    int64_t a = (int64_t)ceil(sqrt(fmax(0, radius * radius - y * y)) - c->offset);
    return tq_clamp(a, b, c->half - tq_support_margin(c->g, c->g->size / 2 + b));
}

static void paint_belt(const canvas *c) {
    patch p;
    for (p.b = 0; p.b < c->half; p.b += PATCH_ROWS) {
        int64_t from[PATCH_ROWS] = {0}, to[PATCH_ROWS] = {0}, least = c->half, most = 0;
        p.rows = tq_min(PATCH_ROWS, c->half - p.b);
        for (int64_t row = 0; row < p.rows; row++) {
            from[row] = first_beyond(c, c->belt->first_knot, p.b + row);
            to[row] = first_beyond(c, c->belt->first_knot + TQ_BELT_KNOTS, p.b + row);
            least = from[row] < to[row] ? tq_min(least, from[row]) : least;
            most = from[row] < to[row] ? tq_max(most, to[row]) : most;
        }
        for (p.a = least; p.a < most; p.a += PATCH_COLUMNS) {
            for (int64_t row = 0; row < p.rows; row++) {
                p.from[row] = (int)tq_clamp(from[row] - p.a, 0, PATCH_COLUMNS);
                p.to[row] = (int)tq_clamp(to[row] - p.a, 0, PATCH_COLUMNS);
            }
            paint_patch(c, &p);
        }
    }
}

static void clear_outside_support(const tq_geometry *g, float *image) {
    for (int64_t row = 0; row < g->size; row++, image += g->size) {
        int64_t margin = tq_support_margin(g, row);
        memset(image, 0, (size_t)margin * sizeof *image);
        memset(image + g->size - margin, 0, (size_t)margin * sizeof *image);
    }
}

void tq_to_pixels(const tq_ring_fft *fft, const tq_geometry *g, const float *spectrum, float *image,
                  float *work) {
    canvas c = {g, image, (g->size + 1) / 2, g->size % 2 ? 0 : 0.5,
                .to_rings = g->pixel_size / tq_ring_width(g)};
    clear_outside_support(g, image);
    for (c.belt = fft->belt; c.belt < fft->belt + fft->belts; c.belt++) {
        c.octant = tq_transform_belt(fft, c.belt, spectrum, work);
        paint_belt(&c);
    }
}
