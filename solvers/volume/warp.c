#include "solvers/volume/warp.h"

bool tq_row_meets(const tq_upright_view *v, int64_t row, int64_t width, const tq_lines *lines) {
    tq_mapped a = tq_map_point(&v->to_upright, 0, (double)row);
    tq_mapped b = tq_map_point(&v->to_upright, (double)(width - 1), (double)row);
    if (a.depth <= 0 || b.depth <= 0)
        return a.depth > 0 || b.depth > 0;
    return fmax(a.y, b.y) >= (double)lines->part.rows.first &&
           fmin(a.y, b.y) <= (double)lines->part.rows.end;
}

/* The four upright pixels around a real one. The lines' outermost pixels hold no shadow, so a real
 * pixel beyond them has none. */
typedef struct cell {
    float *values; /* NULL for none */
    float across, up;
} cell;

static inline cell cell_of(const tq_upright_view *v, const tq_lines *lines, int64_t column,
                           int64_t row) {
    const tq_region *part = &lines->part;
    tq_mapped at = tq_map_point(&v->to_upright, (double)column, (double)row);
    double up = at.y - (double)part->rows.first;
    if (!(at.depth > 0 && at.x >= (double)part->columns.first &&
          at.x < (double)(part->columns.end - 1) && up >= 0 && at.y < (double)(part->rows.end - 1)))
        return (cell){0};
    int64_t left = (int64_t)at.x, below = (int64_t)up;
    return (cell){lines->values + left * lines->height + below, (float)(at.x - (double)left),
                  (float)(up - (double)below)};
}

void tq_warp_to_row(const tq_upright_view *v, const tq_lines *lines, int64_t row, int64_t width,
                    float *values) {
    for (int64_t column = 0; column < width; column++) {
        cell c = cell_of(v, lines, column, row);
        for (int side = 0; c.values && side < 2; side++) {
            const float *line = c.values + side * lines->height;
            values[column] +=
                (side ? c.across : 1 - c.across) * (line[0] + c.up * (line[1] - line[0]));
        }
    }
}

void tq_warp_from_row(const tq_upright_view *v, const tq_lines *lines, int64_t row, int64_t width,
                      const float *values) {
    for (int64_t column = 0; column < width; column++) {
        cell c = cell_of(v, lines, column, row);
        for (int side = 0; c.values && side < 2; side++) {
            float *line = c.values + side * lines->height;
            float share = (side ? c.across : 1 - c.across) * values[column];
            line[0] += (1 - c.up) * share;
            line[1] += c.up * share;
        }
    }
}

/* Catmull and Rom's spline. */
typedef struct taps {
    int64_t index[4];
    float weight[4];
} taps;

TQ_SPECIALISED taps taps_at(double place, int64_t count) {
    place = place > 0 ? place : 0;
    place = place < (double)(count - 1) ? place : (double)(count - 1);
    int64_t k = (int64_t)place;
    float t = (float)(place - (double)k), u = 1 - t;
    return (taps){{tq_max(0, k - 1), k, tq_min(k + 1, count - 1), tq_min(k + 2, count - 1)},
                  {-0.5F * t * u * u, u * (1 + t - 1.5F * t * t), t * (1 + u - 1.5F * u * u),
                   -0.5F * t * t * u}};
}

TQ_VECTORISED static void sample_row(const tq_upright_view *v, const float *real, int64_t width,
                                     int64_t height, int64_t row, float *values) {
    for (int64_t column = 0; column < v->columns; column++) {
        tq_mapped at = tq_map_point(&v->to_real, (double)column, (double)row);
        taps across = taps_at(at.x, width), up = taps_at(at.y, height);
        float sum = 0;
        for (int i = 0; i < 4; i++) {
            const float *line = real + up.index[i] * width;
            float along = 0;
            for (int j = 0; j < 4; j++)
                along += across.weight[j] * line[across.index[j]];
            sum += up.weight[i] * along;
        }
        values[column] = at.depth > 0 ? sum : 0;
    }
}

void tq_sample_upright_row(const tq_upright_view *v, const float *real, int64_t width,
                           int64_t height, int64_t row, float *values) {
    sample_row(v, real, width, height, row, values);
}
