/* Three stages: each view's spectrum; strips of the grid, each spread and then transformed along
 * its rows while it is in the cache; and the columns. The image is real, so only the frequencies
 * that point down the rows are spread. */
#include "solvers/fourier/gridding.h"

#include "matgen/angles.h"
#include "solvers/fourier/gridding_state.h"

#include <complex.h> /* after FFTW's header, which would take its type */
#include <string.h>

#define HIGHEST_FREQUENCY 0.75 /* cycles a pixel; a finer detector would only add aliases */

static tq_gridder sizes_of(const tq_gridding *c) {
    tq_gridder g = {*c,
                    .side = tq_fast_length((int64_t)(c->oversampling * (double)c->image->size))};
    double bins_in_a_pixel = c->image->pixel_size / c->spacing;
    double band = fmin(c->band, HIGHEST_FREQUENCY / bins_in_a_pixel);
    g.frequencies = 1 + (int64_t)(band * (double)c->period);
    g.reach = (int64_t)(band * bins_in_a_pixel * (double)g.side) + TQ_KERNEL_WIDTH;
    g.rows = g.reach - TQ_FIRST_GRID_ROW;
    return g;
}

int64_t tq_gridding_workspace(const tq_gridding *c) {
    tq_gridder g = sizes_of(c);
    int64_t views = 2 * tq_grid_step(c->period) + c->workspace / 8 + 8;
    int64_t strips = (TQ_STRIP_ROWS + 2 * TQ_KERNEL_WIDTH) * tq_grid_step(2 * g.reach + 2) +
                     2 * tq_grid_step(g.side);
    int64_t columns = TQ_GRID_COLUMNS * (tq_grid_step(g.side / 2 + 1) + tq_grid_step(g.side / 2));
    return 8 * tq_max(views, tq_max(strips, columns)) + TQ_LINE;
}

/* ---- The views ----------------------------------------------------------------------------- */

/* The phase of frequency k is the product of a coarse and a fine one. */
TQ_VECTORISED static void shift_spectrum(const tq_gridder *g, double delay, bool conjugate,
                                         const float *restrict in, float *restrict out) {
    enum { FINE = 64 };
    double radians = 2 * M_PI * delay / (double)g->config.period;
    float cosine[FINE], sine[FINE], sign = conjugate ? -1 : 1;
    double complex step = cexp(I * radians), fine = 1, coarse = 1;
    for (int k = 0; k < FINE; k++, fine *= step) {
        cosine[k] = (float)creal(fine);
        sine[k] = (float)cimag(fine);
    }
    for (int64_t first = 0; first < g->frequencies; first += FINE, coarse *= fine) {
        float a = (float)creal(coarse), b = (float)cimag(coarse);
        for (int64_t k = first, end = tq_min(first + FINE, g->frequencies); k < end; k++) {
            float c = g->response[k] * (a * cosine[k - first] - b * sine[k - first]);
            float d = g->response[k] * (a * sine[k - first] + b * cosine[k - first]);
            out[2 * k] = c * in[2 * k] - d * in[2 * k + 1];
            out[2 * k + 1] = sign * (d * in[2 * k] + c * in[2 * k + 1]);
        }
    }
}

void tq_shift_spectrum(const tq_gridder *g, double delay, bool conjugate, const float *in,
                       float *out) {
    shift_spectrum(g, delay, conjugate, in, out);
}

static void run_views(void *self, int64_t part, void *workspace) {
    const tq_gridder *g = self;
    const tq_gridding *c = &g->config;
    float *line = tq_align(workspace, TQ_LINE), *waves = line + 2 * tq_grid_step(c->period);
    memset(line, 0, (size_t)c->period * sizeof *line);
    for (int64_t v = part * TQ_GRID_VIEWS; v < tq_min((part + 1) * TQ_GRID_VIEWS, c->views); v++) {
        g->views.fill(g->views.self, v, line, waves + 2 * tq_grid_step(c->period));
        fftwf_execute_dft_r2c(g->view_plan, line, (fftwf_complex *)waves);
        shift_spectrum(g, g->spoke[v].delay, g->spoke[v].flipped, waves,
                       g->spectra + 2 * v * g->frequencies);
    }
}

/* ---- The strips ---------------------------------------------------------------------------- */

/* `strip` starts TQ_KERNEL_WIDTH rows before row `first`, and `reach` columns before column 0. */
TQ_VECTORISED static void spread_view(const tq_gridder *g, int64_t view, int64_t first,
                                      float *restrict strip) {
    const tq_spoke s = g->spoke[view];
    const tq_gridding_kernel *kernel = g->kernel;
    const float *values = g->spectra + 2 * view * g->frequencies;
    int64_t step = 2 * tq_grid_step(2 * g->reach + 2);
    tq_spoke_part p = tq_spoke_in_strip(g, s, first);
    tq_prefetch_spoke(g, view + 2, first);
    for (int64_t k = p.from; k < p.to; k++, p.x += p.x_step, p.y += p.y_step)
        tq_spread(kernel, p.x, p.y, values + 2 * k, strip, step);
}

/* Frequencies beyond half of the grid come back on its other side, as they do at the pixels. */
TQ_VECTORISED static void wrap_row(const tq_gridder *g, const float *restrict row,
                                   float *restrict wrapped) {
    memset(wrapped, 0, (size_t)(2 * g->side) * sizeof *wrapped);
    for (int64_t k = -g->reach, count; k <= g->reach; k += count) {
        int64_t at = (k % g->side + g->side) % g->side;
        count = tq_min(g->reach + 1 - k, g->side - at);
        for (int64_t i = 0; i < 2 * count; i++)
            wrapped[2 * at + i] += row[2 * (k + g->reach) + i];
    }
}

static void keep_row(const tq_gridder *g, int64_t row, const fftwf_complex *values) {
    int64_t n = g->config.image->size;
    fftwf_complex *between = (fftwf_complex *)g->between + row * TQ_GRID_COLUMNS;
    for (int64_t j = 0, count; j < n; j += count) {
        fftwf_complex *to =
            between + j / TQ_GRID_COLUMNS * g->rows * TQ_GRID_COLUMNS + j % TQ_GRID_COLUMNS;
        const fftwf_complex *from = values + (j < n / 2 ? g->side : 0) + j - n / 2;
        count = tq_min(TQ_GRID_COLUMNS - j % TQ_GRID_COLUMNS, (j < n / 2 ? n / 2 : n) - j);
        __builtin_prefetch(to + 2 * (int64_t)TQ_GRID_COLUMNS, 1);
        __builtin_prefetch(to + 5 * (int64_t)TQ_GRID_COLUMNS / 2, 1);
        memcpy(to, from, (size_t)count * sizeof *from);
    }
}

static void run_strip(void *self, int64_t part, void *workspace) {
    const tq_gridder *g = self;
    int64_t step = tq_grid_step(2 * g->reach + 2), first = part * TQ_STRIP_ROWS;
    fftwf_complex *strip = tq_align(workspace, TQ_LINE);
    fftwf_complex *wrapped = strip + (TQ_STRIP_ROWS + 2 * TQ_KERNEL_WIDTH) * step,
                  *values = wrapped + tq_grid_step(g->side);
    memset(strip, 0, (size_t)((TQ_STRIP_ROWS + 2 * TQ_KERNEL_WIDTH) * step) * sizeof *strip);
    for (int64_t v = 0; v < g->config.views; v++)
        spread_view(g, v, first + TQ_FIRST_GRID_ROW, (float *)strip);
    for (int64_t row = first; row < tq_min(first + TQ_STRIP_ROWS, g->rows); row++) {
        wrap_row(g, (const float *)(strip + (row - first + TQ_KERNEL_WIDTH) * step),
                 (float *)wrapped);
        fftwf_execute_dft(g->row_plan, wrapped, values);
        keep_row(g, row, values);
    }
}

/* ---- The columns --------------------------------------------------------------------------- */

/* The real transform counts each frequency twice, but for the first and the last. */
TQ_SPECIALISED void fold_row(const tq_gridder *g, int64_t k, const float *restrict row,
                             float *restrict halves) {
    int64_t step = 2 * tq_grid_step(g->side / 2 + 1), at = tq_min(k, g->side - k);
    float real = at == 0 || 2 * at == g->side ? 1 : 0.5F, imaginary = at == k ? real : -real;
    for (int64_t j = 0; j < TQ_GRID_COLUMNS; j++) {
        halves[j * step + 2 * at] += real * row[2 * j];
        halves[j * step + 2 * at + 1] += imaginary * row[2 * j + 1];
    }
}

/* Most rows lie between those two, and go to their place a few at a time. */
TQ_SPECIALISED void turn_rows(const tq_gridder *g, int64_t k, const float *restrict rows,
                              float *restrict halves) {
    int64_t step = 2 * tq_grid_step(g->side / 2 + 1);
    for (int64_t j = 0; j < TQ_GRID_COLUMNS; j += TQ_VECTOR_CELLS) {
        tq_lanes square[TQ_VECTOR_CELLS];
        for (int64_t i = 0; i < TQ_VECTOR_CELLS; i++)
            square[i] = *(const tq_lanes *)(rows + 2 * (i * TQ_GRID_COLUMNS + j));
        tq_transpose_pairs(square);
        for (int64_t i = 0; i < TQ_VECTOR_CELLS; i++)
            *(tq_lanes *)(halves + (j + i) * step + 2 * k) += 0.5F * square[i];
    }
}

TQ_VECTORISED static void fold_columns(const tq_gridder *g, const float *restrict between,
                                       float *restrict halves) {
    memset(halves, 0,
           (size_t)(TQ_GRID_COLUMNS * tq_grid_step(g->side / 2 + 1)) * sizeof(fftwf_complex));
    for (int64_t row = 0, count; row < g->rows; row += count) {
        int64_t k = row + TQ_FIRST_GRID_ROW;
        bool is_between =
            k > 0 && k + TQ_VECTOR_CELLS <= g->side / 2 && row + TQ_VECTOR_CELLS <= g->rows;
        count = is_between && k % TQ_VECTOR_CELLS == 0 ? TQ_VECTOR_CELLS : 1;
        if (count > 1)
            turn_rows(g, k, between + 2 * row * TQ_GRID_COLUMNS, halves);
        else
            fold_row(g, (k + g->side) % g->side, between + 2 * row * TQ_GRID_COLUMNS, halves);
    }
}

TQ_VECTORISED static void write_columns(const tq_gridder *g, int64_t first, const float *columns) {
    const tq_geometry *image = g->config.image;
    int64_t n = image->size, step = 2 * tq_grid_step(g->side / 2),
            count = tq_min(TQ_GRID_COLUMNS, n - first);
    for (int64_t i = 0; i < n; i++) {
        const float *row = columns + (i < n / 2 ? g->side : 0) + i - n / 2;
        int64_t margin = g->margin[i];
        float values[TQ_GRID_COLUMNS];
        __builtin_prefetch(tq_part(g->image, tq_min(i + 8, n - 1), first, 0, 0).data, 1);
        for (int64_t j = 0; j < count; j++) {
            float value = row[j * step] * g->correction[i] * g->correction[first + j];
            values[j] = first + j >= margin && first + j < n - margin ? value : 0;
        }
        for (int64_t j = 0; j < count; j++)
            tq_store_value(g->image.data, g->image.type, i * g->image.row_step + first + j,
                           values[j]);
    }
}

static void run_columns(void *self, int64_t part, void *workspace) {
    const tq_gridder *g = self;
    fftwf_complex *halves = tq_align(workspace, TQ_LINE),
                  *columns = halves + TQ_GRID_COLUMNS * tq_grid_step(g->side / 2 + 1);
    fold_columns(g, g->between + 2 * part * TQ_GRID_COLUMNS * g->rows, (float *)halves);
    for (int64_t j = 0; j < TQ_GRID_COLUMNS; j++)
        fftwf_execute_dft_c2r(g->column_plan, halves + j * tq_grid_step(g->side / 2 + 1),
                              (float *)(columns + j * tq_grid_step(g->side / 2)));
    write_columns(g, part * TQ_GRID_COLUMNS, (const float *)columns);
}

/* ---- The whole ----------------------------------------------------------------------------- */

static int64_t spectra_floats(const tq_gridder *g) {
    return tq_round_up(2 * g->config.views * g->frequencies, 16);
}

static int64_t between_floats(const tq_gridder *g) {
    return 2 * g->rows * tq_round_up(g->config.image->size, TQ_GRID_COLUMNS);
}

int64_t tq_gridding_floats(const tq_gridding *c) {
    tq_gridder g = sizes_of(c);
    return spectra_floats(&g) + between_floats(&g);
}

tq_gridder tq_gridder_in(const tq_gridder *shared, float *work) {
    tq_gridder g = *shared;
    g.spectra = work;
    g.between = g.spectra + spectra_floats(&g);
    return g;
}

void tq_grid(const tq_gridder *shared, tq_view_filler views, tq_matrix image, float *work) {
    tq_gridder g = tq_gridder_in(shared, work);
    tq_runtime *runtime = g.config.runtime;
    g.views = views;
    g.image = image;
    tq_share_out(runtime, tq_ceil_div(g.config.views, TQ_GRID_VIEWS), run_views, &g);
    tq_share_out(runtime, tq_ceil_div(g.rows, TQ_STRIP_ROWS), run_strip, &g);
    tq_share_out(runtime, tq_ceil_div(image.cols, TQ_GRID_COLUMNS), run_columns, &g);
}

typedef struct view_array {
    const float *values;
    int64_t bins;
} view_array;

static void copy_view(const void *self, int64_t view, float *bins, void *workspace) {
    (void)workspace;
    const view_array *a = self;
    memcpy(bins, a->values + view * a->bins, (size_t)a->bins * sizeof *bins);
}

void tq_grid_views(const tq_gridder *g, const float *views, float *image, float *work) {
    int64_t n = g->config.image->size;
    view_array array = {views, g->config.bins};
    tq_grid(g, (tq_view_filler){copy_view, &array}, tq_by_rows(image, TQ_FLOAT32, n, n), work);
}

/* The transforms put pixel size / 2 at the origin, which for an even size is half a pixel off. */
static tq_spoke spoke_of(const tq_gridder *g, double degrees) {
    const tq_gridding *c = &g->config;
    double sine, cosine, bins_in_a_pixel = c->image->pixel_size / c->spacing;
    tq_sincos_degrees(degrees, &sine, &cosine);
    double length = bins_in_a_pixel * (double)g->side / (double)c->period,
           off = c->image->size % 2 ? 0 : 0.5;
    return (tq_spoke){length * (sine > 0 ? -cosine : cosine), length * fabs(sine), sine > 0,
                      c->center + off * bins_in_a_pixel * (cosine - sine)};
}

static void fill_tables(tq_gridder *g) {
    const tq_gridding *c = &g->config;
    int64_t n = c->image->size, middle = n / 2;
    tq_gridding_kernel_fill(g->kernel, (double)g->side / (double)n);
    for (int64_t v = 0; v < c->views; v++)
        g->spoke[v] = spoke_of(g, c->angle[v]);
    for (int64_t k = 0; k < g->frequencies; k++)
        g->response[k] =
            (float)(c->response[k] * (k == 0 || 2 * k == c->period ? 1 : 2) / (double)c->period);
    for (int64_t i = 0; i < n; i++) {
        g->correction[i] =
            (float)(1 / tq_kernel_spectrum(g->kernel, (double)(i - middle) / (double)g->side));
        g->margin[i] = tq_support_margin(c->image, i);
    }
}

tq_status tq_gridder_create(const tq_gridding *c, tq_gridder **result) {
    tq_call *call = tq_runtime_call(c->runtime);
    tq_gridder *g = *result = tq_alloc(call, 1, sizeof *g);
    if (!g)
        return call->status;
    *g = sizes_of(c);
    g->kernel_memory = tq_alloc(call, 1, sizeof *g->kernel + TQ_LINE);
    g->spoke = tq_alloc(call, c->views, sizeof *g->spoke);
    g->response = tq_alloc(call, g->frequencies, sizeof *g->response);
    g->correction = tq_alloc(call, c->image->size, sizeof *g->correction);
    g->margin = tq_alloc(call, c->image->size, sizeof *g->margin);
    if (c->projects) {
        g->transposed_view_plan = tq_plan_real_fft(call, c->period, FFTW_BACKWARD);
        g->transposed_row_plan = tq_plan_complex_fft(call, g->side, FFTW_FORWARD);
        g->transposed_column_plan = tq_plan_real_fft(call, g->side, FFTW_FORWARD);
    }
    g->view_plan = tq_plan_real_fft(call, c->period, FFTW_FORWARD);
    g->row_plan = tq_plan_complex_fft(call, g->side, FFTW_BACKWARD);
    g->column_plan = tq_plan_real_fft(call, g->side, FFTW_BACKWARD);
    TQ_TRY(call->status);
    g->kernel = tq_align(g->kernel_memory, TQ_LINE);
    fill_tables(g);
    return TQ_OK;
}

void tq_gridder_free(tq_gridder *g) {
    if (!g)
        return;
    fftwf_plan plans[] = {g->view_plan,           g->row_plan,
                          g->column_plan,         g->transposed_view_plan,
                          g->transposed_row_plan, g->transposed_column_plan};
    void *parts[] = {g->kernel_memory, g->spoke, g->response, g->correction, g->margin, g};
    tq_call *call = tq_runtime_call(g->config.runtime);
    for (int k = 0; k < TQ_COUNT(plans); k++)
        fftwf_destroy_plan(plans[k]);
    for (int k = 0; k < TQ_COUNT(parts); k++)
        tq_free(call, parts[k]);
}
