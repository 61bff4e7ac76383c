/* Projects an image by running gridding backwards: its columns are transformed, then strips of its
 * rows, from which each view's spectrum is collected. */
#include "solvers/fourier/gridding.h"
#include "solvers/fourier/gridding_state.h"

#include <string.h>

enum { COLUMNS = TQ_GRID_COLUMNS, STRIP = TQ_STRIP_ROWS, WIDTH = TQ_KERNEL_WIDTH };

typedef struct sampling {
    tq_gridder gridder;
    const float *image;
    float *views;
    int64_t parity; /* of the strips at hand */
} sampling;

/* ---- The columns --------------------------------------------------------------------------- */

TQ_VECTORISED static void read_columns(const tq_gridder *g, const float *image, int64_t first,
                                       float *columns) {
    int64_t n = g->config.image->size, step = 2 * tq_grid_step(g->side / 2),
            count = tq_min(COLUMNS, n - first);
    for (int64_t i = 0; i < n; i++) {
        float *row = columns + (i < n / 2 ? g->side : 0) + i - n / 2;
        int64_t margin = g->margin[i];
        float values[COLUMNS];
        __builtin_prefetch(image + tq_min(i + 8, n - 1) * n + first);
        for (int64_t j = 0; j < count; j++) {
            float value = image[i * n + first + j] * g->correction[i] * g->correction[first + j];
            values[j] = first + j >= margin && first + j < n - margin ? value : 0;
        }
        for (int64_t j = 0; j < count; j++)
            row[j * step] = values[j];
    }
}

/* A real transform gives the frequencies up to the middle. The others are their conjugates. */
TQ_VECTORISED static void unfold_columns(const tq_gridder *g, const float *restrict halves,
                                         float *restrict between) {
    int64_t step = 2 * tq_grid_step(g->side / 2 + 1);
    for (int64_t row = 0; row < g->rows; row++, between += (int64_t)2 * COLUMNS) {
        int64_t k = (row + TQ_FIRST_GRID_ROW + g->side) % g->side, at = tq_min(k, g->side - k);
        float sign = at == k ? 1 : -1;
        for (int64_t j = 0; j < COLUMNS; j++) {
            between[2 * j] = halves[j * step + 2 * at];
            between[2 * j + 1] = sign * halves[j * step + 2 * at + 1];
        }
    }
}

static void transform_columns(void *self, int64_t part, void *workspace) {
    const sampling *s = self;
    const tq_gridder *g = &s->gridder;
    int64_t half_step = tq_grid_step(g->side / 2 + 1), column_step = tq_grid_step(g->side / 2);
    fftwf_complex *halves = tq_align(workspace, TQ_LINE), *columns = halves + COLUMNS * half_step;
    memset(columns, 0, (size_t)(COLUMNS * column_step) * sizeof *columns);
    read_columns(g, s->image, part * COLUMNS, (float *)columns);
    for (int64_t j = 0; j < COLUMNS; j++)
        fftwf_execute_dft_r2c(g->transposed_column_plan, (float *)(columns + j * column_step),
                              halves + j * half_step);
    unfold_columns(g, (const float *)halves, g->between + 2 * part * COLUMNS * g->rows);
}

/* ---- The strips ---------------------------------------------------------------------------- */

static void fetch_row(const tq_gridder *g, int64_t row, fftwf_complex *values) {
    int64_t n = g->config.image->size;
    const fftwf_complex *between = (const fftwf_complex *)g->between + row * COLUMNS;
    for (int64_t j = 0, count; j < n; j += count) {
        count = tq_min(COLUMNS - j % COLUMNS, (j < n / 2 ? n / 2 : n) - j);
        memcpy(values + (j < n / 2 ? g->side : 0) + j - n / 2,
               between + j / COLUMNS * g->rows * COLUMNS + j % COLUMNS,
               (size_t)count * sizeof *values);
    }
}

static void unwrap_row(const tq_gridder *g, const fftwf_complex *wrapped, fftwf_complex *row) {
    for (int64_t k = -g->reach, count; k <= g->reach; k += count) {
        int64_t at = (k % g->side + g->side) % g->side;
        count = tq_min(g->reach + 1 - k, g->side - at);
        memcpy(row + k + g->reach, wrapped + at, (size_t)count * sizeof *row);
    }
}

TQ_VECTORISED static void collect_view(const tq_gridder *g, int64_t view, int64_t first,
                                       const float *restrict strip) {
    const tq_spoke s = g->spoke[view];
    const tq_gridding_kernel *kernel = g->kernel;
    float *restrict values = g->spectra + 2 * view * g->frequencies;
    int64_t step = 2 * tq_grid_step(2 * g->reach + 2);
    tq_spoke_part p = tq_spoke_in_strip(g, s, first);
    tq_prefetch_spoke(g, view + 2, first);
    for (int64_t k = p.from; k < p.to; k++, p.x += p.x_step, p.y += p.y_step)
        tq_collect(kernel, p.x, p.y, strip, step, values + 2 * k);
}

/* The rows around a strip are zero, so a frequency at its edge gets a part from each side. Two
 * strips that touch therefore never run at once. */
static void collect_strip(void *self, int64_t part, void *workspace) {
    const sampling *s = self;
    const tq_gridder *g = &s->gridder;
    int64_t step = tq_grid_step(2 * g->reach + 2), first = (2 * part + s->parity) * STRIP;
    fftwf_complex *strip = tq_align(workspace, TQ_LINE),
                  *wrapped = strip + (STRIP + 2 * WIDTH) * step,
                  *values = wrapped + tq_grid_step(g->side);
    memset(strip, 0, (size_t)(values + g->side - strip) * sizeof *strip);
    for (int64_t row = 0; row < tq_min(STRIP, g->rows - first); row++) {
        fetch_row(g, first + row, values);
        fftwf_execute_dft(g->transposed_row_plan, values, wrapped);
        unwrap_row(g, (const fftwf_complex *)wrapped, strip + (row + WIDTH) * step);
    }
    for (int64_t v = 0; v < g->config.views; v++)
        collect_view(g, v, first + TQ_FIRST_GRID_ROW, (const float *)strip);
}

/* ---- The views ----------------------------------------------------------------------------- */

/* The real transform counts each frequency twice, but for the first and the last. */
static void transform_view(const tq_gridder *g, int64_t view, float *bins, float *line) {
    const tq_gridding *c = &g->config;
    const tq_spoke *s = &g->spoke[view];
    float *waves = line + 2 * tq_grid_step(c->period);
    memset(waves, 0, (size_t)(c->period + 2) * sizeof *waves);
    tq_shift_spectrum(g, s->flipped ? s->delay : -s->delay, s->flipped,
                      g->spectra + 2 * view * g->frequencies, waves);
    waves[0] *= 2;
    waves[c->period] *= 2;
    fftwf_execute_dft_c2r(g->transposed_view_plan, (fftwf_complex *)waves, line);
    for (int64_t k = 0; k < c->bins; k++)
        bins[k] = 0.5F * line[k];
}

static int64_t views_in(const tq_gridder *g, int64_t part) {
    return tq_min(TQ_GRID_VIEWS, g->config.views - part * TQ_GRID_VIEWS);
}

static void clear_spectra(void *self, int64_t part, void *workspace) {
    (void)workspace;
    const tq_gridder *g = &((const sampling *)self)->gridder;
    int64_t floats = 2 * g->frequencies;
    memset(g->spectra + part * TQ_GRID_VIEWS * floats, 0,
           (size_t)(views_in(g, part) * floats) * sizeof(float));
}

static void transform_views(void *self, int64_t part, void *workspace) {
    const sampling *s = self;
    const tq_gridder *g = &s->gridder;
    for (int64_t k = 0, v = part * TQ_GRID_VIEWS; k < views_in(g, part); k++, v++)
        transform_view(g, v, s->views + v * g->config.bins, tq_align(workspace, TQ_LINE));
}

void tq_sample_views(const tq_gridder *g, const float *image, float *views, float *work) {
    sampling s = {tq_gridder_in(g, work), image, views, 0};
    tq_runtime *runtime = g->config.runtime;
    int64_t strips = tq_ceil_div(g->rows, STRIP),
            runs = tq_ceil_div(g->config.views, TQ_GRID_VIEWS);
    tq_share_out(runtime, tq_ceil_div(g->config.image->size, COLUMNS), transform_columns, &s);
    tq_share_out(runtime, runs, clear_spectra, &s);
    for (; s.parity < 2; s.parity++)
        tq_share_out(runtime, (strips + 1 - s.parity) / 2, collect_strip, &s);
    tq_share_out(runtime, runs, transform_views, &s);
}
