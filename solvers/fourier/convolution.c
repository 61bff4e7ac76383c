/* The 2-D transform is done in its 1-D parts: rows forward, then each column forward, times the
 * spectrum and back, then rows back. The rows of the padding are zero going in and unwanted coming
 * out, which spares a quarter of the work. */
#include "solvers/fourier/convolution.h"

#include <fftw3.h>
#include <string.h>

enum { GROUP = 8 };       /* rows whose values share a cache line of each column */
enum { IMAGE, FROM, TO }; /* task->index */

struct tq_convolver {
    tq_runtime *runtime;
    const tq_geometry *g;
    int64_t side, columns; /* of the padded grid, and of its transform */
    int64_t column_step;
    fftwf_plan row_forward, row_back, column_forward, column_back;
    void *memory;
    fftwf_complex *between; /* [image][column][row] */

    const float *spectrum;
    const double *x;
    double *y;
};

int64_t tq_padded_side(int64_t size) {
    int64_t best = INT64_MAX;
    for (int64_t odd = 1; odd <= 7; odd += 2) {
        int64_t side = 16 * odd;
        while (side < 2 * size - 1)
            side *= 2;
        best = tq_min(best, side);
    }
    return best;
}

/* An odd number of cache lines, so that neighbouring columns do not evict each other. */
static int64_t column_step(int64_t size) {
    return (tq_ceil_div(size, GROUP) | 1) * GROUP;
}

static int64_t row_step(int64_t side) {
    return side / 2 + GROUP;
}

int64_t tq_convolver_workspace(int64_t size) {
    return (GROUP + 1) * row_step(tq_padded_side(size)) * (int64_t)sizeof(fftwf_complex) + TQ_LINE;
}

int64_t tq_convolver_bytes(int64_t size) {
    return (tq_padded_side(size) / 2 + 1) * column_step(size) * (int64_t)sizeof(fftwf_complex);
}

static fftwf_complex *columns_of(const tq_convolver *c, const tq_task *task) {
    return c->between + task->index[IMAGE] * c->columns * c->column_step;
}

TQ_VECTORISED static void run_rows_forward(const tq_task *task, const tq_worker *worker) {
    const tq_convolver *c = task->context;
    int64_t n = c->g->size, step = row_step(c->side);
    fftwf_complex *rows = tq_align(worker->workspace, TQ_LINE), *columns = columns_of(c, task);
    float *line = (float *)(rows + GROUP * step);
    memset(line, 0, (size_t)c->side * sizeof *line);
    for (int64_t first = task->index[FROM]; first < task->index[TO]; first += GROUP) {
        for (int64_t r = 0; r < tq_min(GROUP, n - first); r++) {
            const double *x = c->x + (task->index[IMAGE] * n + first + r) * n;
            for (int64_t j = 0; j < n; j++)
                line[j] = (float)x[j];
            fftwf_execute_dft_r2c(c->row_forward, line, rows + r * step);
        }
        for (int64_t k = 0; k < c->columns; k++)
            for (int64_t r = 0; r < GROUP; r++)
                memcpy(&columns[k * c->column_step + first + r], &rows[r * step + k], sizeof *rows);
    }
}

TQ_VECTORISED static void run_columns(const tq_task *task, const tq_worker *worker) {
    const tq_convolver *c = task->context;
    size_t bytes = (size_t)c->g->size * sizeof(fftwf_complex);
    fftwf_complex *padded = tq_align(worker->workspace, TQ_LINE), *waves = padded + c->side + GROUP;
    fftwf_complex *result = waves + c->side + GROUP;
    memset(padded, 0, (size_t)c->side * sizeof *padded);
    for (int64_t k = task->index[FROM]; k < task->index[TO]; k++) {
        fftwf_complex *column = columns_of(c, task) + k * c->column_step;
        const float *restrict gain = c->spectrum + k * c->side;
        float *restrict parts = (float *)waves;
        memcpy(padded, column, bytes);
        fftwf_execute_dft(c->column_forward, padded, waves);
        for (int64_t i = 0; i < c->side; i++) {
            parts[2 * i] *= gain[i];
            parts[2 * i + 1] *= gain[i];
        }
        fftwf_execute_dft(c->column_back, waves, result);
        memcpy(column, result, bytes);
    }
}

TQ_VECTORISED static void run_rows_back(const tq_task *task, const tq_worker *worker) {
    const tq_convolver *c = task->context;
    int64_t n = c->g->size, step = row_step(c->side);
    fftwf_complex *rows = tq_align(worker->workspace, TQ_LINE), *columns = columns_of(c, task);
    float *line = (float *)(rows + GROUP * step), scale = 1 / (float)(c->side * c->side);
    for (int64_t first = task->index[FROM]; first < task->index[TO]; first += GROUP) {
        for (int64_t k = 0; k < c->columns; k++)
            for (int64_t r = 0; r < GROUP; r++)
                memcpy(&rows[r * step + k], &columns[k * c->column_step + first + r], sizeof *rows);
        for (int64_t r = 0; r < tq_min(GROUP, n - first); r++) {
            double *y = c->y + (task->index[IMAGE] * n + first + r) * n;
            int64_t margin = tq_support_margin(c->g, first + r);
            fftwf_execute_dft_c2r(c->row_back, rows + r * step, line);
            memset(y, 0, (size_t)n * sizeof *y);
            for (int64_t j = margin; j < n - margin; j++)
                y[j] = scale * line[j];
        }
    }
}

static void run_stage(tq_convolver *c, const char *name, tq_kernel *kernel, int64_t length,
                      int count, const bool *skip) {
    int64_t parts = tq_ceil_div(2 * (int64_t)tq_runtime_threads(c->runtime), count);
    int64_t each = tq_round_up(tq_ceil_div(length, parts), GROUP);
    for (int s = 0; s < count; s++)
        for (int64_t from = 0; from < length && !(skip && skip[s]); from += each)
            tq_submit(c->runtime, &(tq_task){name, kernel, .context = c,
                                             .index = {s, from, tq_min(from + each, length)}});
    tq_wait(c->runtime);
}

tq_status tq_convolve(tq_convolver *c, const float *spectrum, int count, const bool *skip,
                      const double *x, double *y) {
    c->spectrum = spectrum;
    c->x = x;
    c->y = y;
    run_stage(c, "fft rows", run_rows_forward, c->g->size, count, skip);
    run_stage(c, "fft columns", run_columns, c->columns, count, skip);
    run_stage(c, "fft rows back", run_rows_back, c->g->size, count, skip);
    return tq_runtime_call(c->runtime)->status;
}

void tq_spectrum_of(int64_t side, float *kernel, float *spectrum) {
    int64_t columns = side / 2 + 1;
    fftwf_make_planner_thread_safe();
    fftwf_plan plan =
        fftwf_plan_dft_r2c_2d((int)side, (int)side, kernel, (fftwf_complex *)kernel, FFTW_ESTIMATE);
    fftwf_execute(plan);
    fftwf_destroy_plan(plan);
    tq_matrix_copy((tq_matrix){kernel, TQ_FLOAT32, side, columns, side + 2, 2},
                   tq_by_columns(spectrum, TQ_FLOAT32, side, columns));
}

tq_status tq_convolver_create(tq_runtime *runtime, const tq_geometry *g, int batch,
                              tq_convolver **result) {
    tq_call *call = tq_runtime_call(runtime);
    tq_convolver *c = *result = tq_alloc(call, 1, sizeof *c);
    if (!c)
        return call->status;
    int side = (int)tq_padded_side(g->size);
    *c = (tq_convolver){runtime, g, side, side / 2 + 1, .column_step = column_step(g->size)};
    c->memory = tq_alloc(call, 1, batch * tq_convolver_bytes(g->size) + TQ_LINE);
    if (!c->memory)
        return call->status;
    c->between = tq_align(c->memory, TQ_LINE);
    /* Estimated plans repeat their rounding from run to run, and leave the arrays alone. */
    fftwf_complex *in = c->between, *out = in + side;
    fftwf_make_planner_thread_safe();
    c->row_forward = fftwf_plan_dft_r2c_1d(side, (float *)in, out, FFTW_ESTIMATE);
    c->row_back = fftwf_plan_dft_c2r_1d(side, in, (float *)out, FFTW_ESTIMATE);
    c->column_forward = fftwf_plan_dft_1d(side, in, out, FFTW_FORWARD, FFTW_ESTIMATE);
    c->column_back = fftwf_plan_dft_1d(side, in, out, FFTW_BACKWARD, FFTW_ESTIMATE);
    return TQ_OK;
}

void tq_convolver_free(tq_convolver *c) {
    if (!c)
        return;
    fftwf_plan plans[] = {c->row_forward, c->row_back, c->column_forward, c->column_back};
    for (int k = 0; k < TQ_COUNT(plans); k++)
        fftwf_destroy_plan(plans[k]);
    tq_free(tq_runtime_call(c->runtime), c->memory);
    tq_free(tq_runtime_call(c->runtime), c);
}
