#include "calibration/effects.h"

#include <string.h>

#define SLOPE_REACH 0.17 /* radians to each side; it passes harmonics up to about the tenth */
#define MOST_SLOPE_VIEWS 10

typedef struct place {
    const tq_effect *effect;
    const tq_pilot *pilot;
    const tq_beam *beam;
    int64_t row, view;
} place;

static const float *line_at(const place *at, int64_t rows_up, int64_t view) {
    return tq_pilot_row(at->pilot, at->row + rows_up) + view * at->pilot->columns;
}

/* Of the fourth order, since the pilot has detail up to its finest. */
TQ_VECTORISED static void sideways(const place *at, float *restrict result) {
    const float *p = line_at(at, 0, at->view), scale = 1 / (12 * (float)at->pilot->column_bin);
    int64_t n = at->pilot->columns;
    result[0] = result[1] = result[n - 2] = result[n - 1] = 0;
    for (int64_t k = 2; k + 2 < n; k++)
        result[k] = scale * (8 * (p[k + 1] - p[k - 1]) - (p[k + 2] - p[k - 2]));
}

/* From the difference of the rows on both sides to the slope for one row of the detector. */
static float row_scale(const place *at) {
    int64_t apart = (at->row > 0) + (at->row + 1 < at->pilot->rows);
    return apart ? 1 / (float)(apart * at->pilot->row_bin) : 0;
}

TQ_VECTORISED static void upwards(const place *at, float *restrict result) {
    const float *above = line_at(at, 1, at->view), *below = line_at(at, -1, at->view);
    float scale = row_scale(at);
    for (int64_t k = 0; k < at->pilot->columns; k++)
        result[k] = scale * (above[k] - below[k]);
}

static double height_of(const place *at) {
    return ((double)at->row - at->beam->level_row) * (double)at->pilot->row_bin;
}

/* z dp/ds - s dp/dz */
TQ_VECTORISED static void roll(const place *at, float *restrict result) {
    const float *above = line_at(at, 1, at->view), *below = line_at(at, -1, at->view);
    float height = (float)height_of(at), scale = row_scale(at) * (float)at->pilot->column_bin;
    float center = (float)at->beam->center;
    sideways(at, result);
    for (int k = 0; k < at->pilot->columns; k++)
        result[k] = height * result[k] - ((float)k - center) * scale * (above[k] - below[k]);
}

TQ_VECTORISED static void hardening(const place *at, float *restrict result) {
    const float *p = line_at(at, 0, at->view);
    float level = (float)at->effect->level;
    for (int64_t k = 0; k < at->pilot->columns; k++)
        result[k] = p[k] * ((p[k] > 0 ? p[k] : 0) - level);
}

tq_effect tq_hardening_effect(const tq_pilot *p) {
    const float *row = tq_pilot_row(p, p->rows / 2);
    double cubes = 0;
    for (int64_t k = 0; k < tq_pilot_rays(p); k++)
        cubes += (double)row[k] * row[k] * row[k];
    return (tq_effect){TQ_HARDENING,
                       .level = cubes / (tq_dot_singles(row, row, tq_pilot_rays(p)) + DBL_MIN)};
}

/* A ray that rises by m measures p + m dT/dz, where T is the first moment along the ray. The data
 * give that without an image, since dT/ds = -dp/da for the view's angle a (John's equation). The
 * slope in a is that of a line through some views, for less noise. */
TQ_VECTORISED static void slant(const place *at, float *restrict result) {
    const tq_pilot *p = at->pilot;
    double step = tq_view_radians(at->beam, p, p->views - 1) / (double)(p->views - 1);
    int64_t reach = (int64_t)fmax(1, fmin(MOST_SLOPE_VIEWS, SLOPE_REACH / fabs(step)));
    int64_t first = tq_max(0, at->view - reach), last = tq_min(p->views - 1, at->view + reach);
    double count = (double)(last - first + 1), spread = count * (count * count - 1) / 12;
    float scale = row_scale(at) * (float)((double)p->column_bin / (step * spread)), sum = 0;
    memset(result, 0, (size_t)p->columns * sizeof *result);
    for (int64_t v = first; v <= last; v++) {
        const float *above = line_at(at, 1, v), *below = line_at(at, -1, v);
        float weight = scale * ((float)v - 0.5F * (float)(first + last));
        for (int64_t k = 0; k < p->columns; k++)
            result[k] += weight * (above[k] - below[k]);
    }
    for (int64_t k = 0; k < p->columns; k++) {
        sum += result[k];
        result[k] = sum - result[k] / 2;
    }
    for (int64_t k = 0; k < p->columns; k++)
        result[k] -= sum / 2;
}

static void cone_slant(const place *at, float *result) {
    float rise = (float)(height_of(at) * at->beam->convergence / (double)at->pilot->column_bin);
    slant(at, result);
    for (int64_t k = 0; k < at->pilot->columns; k++)
        result[k] *= rise;
}

static void level(const place *at, float *result) {
    for (int64_t k = 0; k < at->pilot->columns; k++)
        result[k] = 1;
}

static void pattern(const place *at, float *result) {
    for (int64_t k = 0; k < at->pilot->columns; k++)
        result[k] = at->effect->pattern[at->row * at->pilot->columns + k];
}

static void (*const lines[])(const place *at, float *result) = {
    [TQ_SIDEWAYS] = sideways,   [TQ_UPWARDS] = upwards, [TQ_ROLL] = roll,
    [TQ_HARDENING] = hardening, [TQ_SLANT] = slant,     [TQ_CONE_SLANT] = cone_slant,
    [TQ_LEVEL] = level,         [TQ_PATTERN] = pattern};

void tq_effect_of(const tq_effect *effect, const tq_pilot *p, const tq_beam *beam, int64_t row,
                  float *result) {
    for (int64_t view = 0; view < p->views; view++)
        lines[effect->kind](&(place){effect, p, beam, row, view}, result + view * p->columns);
}
