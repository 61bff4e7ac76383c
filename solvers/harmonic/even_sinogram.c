#include "solvers/harmonic/even_sinogram.h"

#include "base/math/lanes.h"
#include "matgen/angles.h"

#include <string.h>

enum { LOBES = 8, TAPS = 2 * LOBES };
enum { RIGHT, LEFT };
#define FEATHER_BINS 24.0 /* over which one measurement of a line gives way to another */
#define FEATHER_DEGREES 5.0

/* One side of the detector, read outwards from the axis through a Lanczos filter. */
typedef struct side {
    int64_t origin, sense; /* tap t of bin k is detector origin + sense * (start[k] + t) */
    int64_t *start;
    float *filter; /* [bin][tap] */
    bool on_grid;  /* the filter is a single 1 */
    float *trust;  /* of each bin: falls to 0 at the end of a short side */
    int64_t whole; /* the bins of trust 1 */
} side;

struct tq_resampler {
    tq_call *call;
    const tq_geometry *g;
    tq_polar_model model;
    double ratio;       /* detectors in a bin */
    int64_t taps, line; /* of a bin, and of a whole side */
    side side[2];
    int short_side;
    tq_view_table all, long_side; /* the second for a parallel full turn alone */
    float *in_arc;                /* a fan's trust in each view */
    bool closed;
};

static int64_t taps_for(double ratio) {
    return ratio == 1 ? TAPS : tq_round_up((int64_t)((TAPS + 0.5) * ratio) + 1, 8);
}

static int64_t line_for(const tq_polar_model *m, double ratio) {
    return (int64_t)((double)m->bins * ratio) + taps_for(ratio) + 2;
}

int64_t tq_resampler_floats(const tq_polar_model *m, const tq_geometry *g) {
    return line_for(m, tq_detectors_in_a_bin(g)) + 2 * m->bins;
}

/* ---- Half views ---------------------------------------------------------------------------- */

/* line[i] += weight * view[origin + sense * i], with the view's ends repeated outwards. */
TQ_SPECIALISED void add_view(const float *restrict view, int64_t detectors, int64_t origin,
                             int64_t sense, float weight, int64_t count, float *restrict line) {
    int64_t from = tq_clamp(sense > 0 ? -origin : origin - detectors + 1, 0, count);
    int64_t to = tq_clamp(sense > 0 ? detectors - origin : origin + 1, from, count);
    for (int64_t i = 0; i < from; i++)
        line[i] += weight * view[sense > 0 ? 0 : detectors - 1];
    for (int64_t i = from; i < to; i++)
        line[i] += weight * view[origin + sense * i];
    for (int64_t i = to; i < count; i++)
        line[i] += weight * view[sense > 0 ? detectors - 1 : 0];
}

typedef struct terms {
    const tq_view_term *first, *end;
} terms;

static terms terms_of(const tq_view_table *table, int64_t view) {
    return (terms){table->term + table->start[view], table->term + table->start[view + 1]};
}

/* Where a bin is a detector, all bins have one filter. */
TQ_SPECIALISED void shift(const side *s, const float *restrict line, int64_t count,
                          float *restrict sum) {
    float filter[TAPS];
    memcpy(filter, s->filter, sizeof filter);
    for (int64_t k = 0; k < count; k++) {
        float value = 0;
        for (int tap = 0; tap < TAPS; tap++)
            value += filter[tap] * line[k + tap];
        sum[k] = value;
    }
}

TQ_SPECIALISED void shrink(const tq_resampler *r, const side *s, const float *line, int64_t from,
                           float *sum) {
    for (int64_t k = from; k < r->model.bins; k++) {
        const float *filter = s->filter + k * r->taps,
                    *values = line + s->start[k] - s->start[from];
        tq_lanes part = {0};
        for (int64_t tap = 0; tap < r->taps; tap += TQ_LANES)
            part += *(const tq_lanes *)(filter + tap) * *(const tq_lanes *)(values + tap);
        sum[k] =
            part[0] + part[4] + (part[1] + part[5]) + (part[2] + part[6] + (part[3] + part[7]));
    }
}

/* Sums one side of the terms' views, for the bins from `from` on. Returns the sum of the weights.
 */
TQ_VECTORISED static float sum_side(const tq_resampler *r, const float *sinogram, terms t,
                                    int which, int64_t from, float *restrict line,
                                    float *restrict sum) {
    const side *s = &r->side[which];
    int64_t detectors = r->g->detectors, bins = r->model.bins - from, skipped = s->start[from],
            count = r->line - skipped;
    float total = 0;
    memset(line, 0, (size_t)count * sizeof *line);
    for (const tq_view_term *term = t.first; term < t.end; term++) {
        const float *view = sinogram + term->view * detectors;
        if (r->model.source == 0 && term->left_half != (which == LEFT))
            continue;
        if (which == RIGHT)
            add_view(view, detectors, s->origin + skipped, 1, term->weight, count, line);
        else
            add_view(view, detectors, s->origin - skipped, -1, term->weight, count, line);
        total += term->weight;
    }
    if (s->on_grid || total == 0)
        memcpy(sum + from, line + LOBES - 1, (size_t)bins * sizeof *sum);
    else if (r->ratio == 1)
        shift(s, line, bins, sum + from);
    else
        shrink(r, s, line, from, sum);
    return total;
}

/* ---- Parallel beam ------------------------------------------------------------------------- */

/* Where a full turn's short side ends, the long side alone goes on. */
TQ_VECTORISED static double resample_parallel(const tq_resampler *r, const float *sinogram,
                                              int64_t view, float *restrict even, float *work) {
    int64_t bins = r->model.bins;
    const side *shorter = &r->side[r->short_side];
    float *right = work + r->line, *left = right + bins;
    float of_right = sum_side(r, sinogram, terms_of(&r->all, view), RIGHT, 0, work, right);
    float of_left = sum_side(r, sinogram, terms_of(&r->all, view), LEFT, 0, work, left);
    double scatter = 0;
    for (int64_t k = 0; k < bins; k++)
        even[k] = right[k] + left[k];
    if (of_right > 0.3F && of_left > 0.3F) {
#pragma omp simd reduction(+ : scatter)
        for (int64_t k = 0; k < shorter->whole; k++) {
            double apart = right[k] * of_left - left[k] * of_right;
            scatter += apart * apart;
        }
        scatter /= of_right * of_left;
    }
    if (!r->long_side.term)
        return scatter;
    sum_side(r, sinogram, terms_of(&r->long_side, view), !r->short_side, shorter->whole, work,
             right);
    for (int64_t k = shorter->whole; k < bins; k++)
        even[k] = right[k] + shorter->trust[k] * (even[k] - right[k]);
    return scatter;
}

/* ---- Fan beam: row 2k is bin k on the right, and row 2k + 1 the same on the left ------------ */

TQ_VECTORISED static void resample_fan(const tq_resampler *r, const float *sinogram, int64_t view,
                                       float *restrict even, float *work) {
    float *right = work + r->line, *left = right + r->model.bins;
    sum_side(r, sinogram, terms_of(&r->all, view), RIGHT, 0, work, right);
    sum_side(r, sinogram, terms_of(&r->all, view), LEFT, 0, work, left);
    for (int64_t k = 0; k < r->model.bins; k++) {
        even[2 * k] = right[k];
        even[2 * k + 1] = left[k];
    }
}

/* The ray at (a, gamma) is measured again, backwards, at (a + 180 - 2 gamma, -gamma). */
static void fill_row_from_opposite(const tq_resampler *r, int64_t row, float *even) {
    int64_t views = r->model.views, step = tq_even_step(&r->model), bin = row / 2;
    double gamma = tq_polar_line_at(&r->model, (double)bin + 0.5).fan_angle * (row % 2 ? -1 : 1);
    double ahead = (0.5 - gamma / M_PI) * (double)views;
    float u = (float)(ahead - floor(ahead)), v = 1 - u;
    const float cubic[] = {-u * v * (1 + v) / 6, (1 + u) * v * (1 + v) / 2,
                           (1 + u) * u * (1 + v) / 2, -(1 + u) * u * v / 6};
    float own_bin = r->side[row % 2].trust[bin], other_bin = r->side[1 - row % 2].trust[bin];
    for (int64_t view = 0; view < views; view++) {
        float own = own_bin * r->in_arc[view];
        if (own == 1)
            continue;
        int64_t at = (view + (int64_t)ahead + views - 1) % views;
        float value = 0, other = other_bin * (1 - own);
        for (int k = 0; k < 4; k++, at = at + 1 == views ? 0 : at + 1) {
            value += cubic[k] * even[at * step + (row ^ 1)];
            other *= k == 1 || k == 2 ? sqrtf(r->in_arc[at]) : 1;
        }
        if (other > 0)
            even[view * step + row] += other / (own + other) * (value - even[view * step + row]);
    }
}

TQ_VECTORISED static void take_sums_and_differences(const tq_polar_model *m, float *even) {
    for (int64_t view = 0; view < m->views; view++, even += tq_even_step(m))
        for (int64_t k = 0; k < m->bins; k++) {
            float right = even[2 * k], left = even[2 * k + 1];
            even[2 * k] = (right + left) * (float)M_SQRT1_2;
            even[2 * k + 1] = (right - left) * (float)M_SQRT1_2;
        }
}

double tq_resample(const tq_resampler *r, const float *sinogram, float *even, float *work) {
    const tq_polar_model *m = &r->model;
    int64_t step = tq_even_step(m), rows = tq_block_rows(m);
    double scatter = 0;
    for (int64_t view = 0; view < m->views; view++) {
        if (m->source > 0)
            resample_fan(r, sinogram, view, even + view * step, work);
        else
            scatter += resample_parallel(r, sinogram, view, even + view * step, work);
        memset(even + view * step + rows, 0, (size_t)(step - rows) * sizeof *even);
    }
    if (m->source == 0)
        return scatter;
    for (int64_t row = r->closed ? 2 * r->side[r->short_side].whole : 0; row < rows; row++)
        fill_row_from_opposite(r, row, even);
    take_sums_and_differences(m, even);
    return 0;
}

/* ---- Setting up ---------------------------------------------------------------------------- */

static double sinc(double x) {
    return x == 0 ? 1 : sin(M_PI * x) / (M_PI * x);
}

static float rise(double fraction) {
    return fraction >= 1 ? 1 : (float)pow(sin(M_PI_2 * fmax(0, fraction)), 2);
}

static double lanczos(double x) {
    return fabs(x) < LOBES ? sinc(x) * sinc(x / LOBES) : 0;
}

/* A bin that is wider than a detector also gets the rest of the width that the model gives it. */
static void fill_filter(const tq_resampler *r, double middle, float *filter) {
    double apart = sqrt(r->ratio * r->ratio - 1) / 4, total = 0;
    for (int64_t tap = 0; tap < r->taps; tap++) {
        double distance = (double)tap - middle;
        filter[tap] = (float)(lanczos((distance - apart) / r->ratio) +
                              lanczos((distance + apart) / r->ratio));
        total += filter[tap];
    }
    for (int64_t tap = 0; tap < r->taps; tap++)
        filter[tap] /= (float)total;
}

static void set_filters(tq_resampler *r, side *s) {
    int64_t lead = r->taps / 2 - 1;
    double first_bin = (double)s->sense * r->g->center + 0.5 * r->ratio,
           before = floor(first_bin + 1e-6);
    s->origin = s->sense * ((int64_t)before - lead);
    s->on_grid = r->ratio == 1 && first_bin - before < 1e-6;
    s->start = tq_alloc(r->call, r->model.bins, sizeof *s->start);
    s->filter = tq_alloc(r->call, r->model.bins * r->taps, sizeof *s->filter);
    for (int64_t k = 0; s->start && s->filter && k < r->model.bins; k++) {
        double place = first_bin - before + (double)k * r->ratio;
        s->start[k] = (int64_t)(place + 1e-6);
        fill_filter(r, place - (double)(s->start[k] - lead), s->filter + k * r->taps);
    }
}

static void set_side(tq_resampler *r, int which) {
    side *s = &r->side[which];
    s->sense = which == RIGHT ? 1 : -1;
    set_filters(r, s);
    double offset = tq_axis_offset(r->g) / r->ratio;
    double length = 0.5 * (double)r->g->detectors / r->ratio - (double)s->sense * offset;
    double feather = fmax(1e-9, fmin(FEATHER_BINS, fmin(length, 2 * fabs(offset))));
    bool gives_way = which == r->short_side && offset != 0;
    s->trust = tq_alloc(r->call, r->model.bins, sizeof *s->trust);
    for (int64_t k = 0; s->trust && k < r->model.bins; k++) {
        s->trust[k] = gives_way ? rise((length - (double)k - 0.5) / feather) : 1;
        s->whole += s->trust[k] == 1;
    }
}

static void set_arc(tq_resampler *r, const tq_even_turn *turn) {
    double step = 360 / (double)turn->views, arc = 360 - turn->gap + step;
    double start = turn->gap_from + turn->gap - step / 2;
    r->in_arc = tq_alloc(r->call, turn->views, sizeof *r->in_arc);
    for (int64_t view = 0; r->in_arc && view < turn->views; view++) {
        double along = turn->first + step * (double)view - start;
        along -= 360 * floor(along / 360);
        r->in_arc[view] = turn->closed ? 1 : rise(fmin(along, arc - along) / FEATHER_DEGREES);
    }
}

tq_status tq_resampler_create(tq_call *call, const tq_geometry *g, const tq_even_turn *turn,
                              const tq_polar_model *model, tq_resampler **result) {
    tq_resampler *r = *result = tq_alloc(call, 1, sizeof *r);
    if (!r)
        return call->status;
    *r = (tq_resampler){call, g, *model, .short_side = tq_axis_offset(g) > 0 ? RIGHT : LEFT,
                        .closed = turn->closed};
    r->ratio = tq_detectors_in_a_bin(g);
    r->taps = taps_for(r->ratio);
    r->line = line_for(model, r->ratio);
    set_side(r, RIGHT);
    set_side(r, LEFT);
    if (model->source > 0) {
        set_arc(r, turn);
        return tq_view_table_create(call, g, turn, TQ_RIGHT_HALVES, &r->all);
    }
    if (turn->closed && r->side[r->short_side].whole < model->bins)
        tq_view_table_create(call, g, turn,
                             r->short_side == RIGHT ? TQ_LEFT_HALVES : TQ_RIGHT_HALVES,
                             &r->long_side);
    return tq_view_table_create(call, g, turn, TQ_BOTH_HALVES, &r->all);
}

void tq_resampler_free(tq_resampler *r) {
    if (!r)
        return;
    tq_view_table_free(r->call, &r->all);
    tq_view_table_free(r->call, &r->long_side);
    for (const side *s = r->side; s < r->side + 2; s++) {
        tq_free(r->call, s->start);
        tq_free(r->call, s->filter);
        tq_free(r->call, s->trust);
    }
    tq_free(r->call, r->in_arc);
    tq_free(r->call, r);
}
