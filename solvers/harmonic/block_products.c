/* The blocks are real, so a slice's real and imaginary parts are two columns of one product. They
 * are copied into tiles, which any back end can multiply. */
#include "solvers/harmonic/block_products.h"

#include "base/math/lanes.h"
#include "tasks/cpu/cpu.h"
#include "tasks/dense.h"

enum { MOST_SAMPLES = 32, LEAST_TILES = 4 };
enum { OFFSET, SAMPLE }; /* task->index */

static int64_t data_bytes(const tq_harmonic *f, int64_t batch) {
    return tq_block_rows(&f->model) * 2 * batch * tq_type_size(f->type);
}

static int64_t result_bytes(const tq_harmonic *f, int64_t batch) {
    return tq_widest_block_panel(&f->model) * 2 * batch * tq_type_size(f->type);
}

tq_needs tq_block_products_needs(const tq_harmonic *f, int64_t batch) {
    int64_t stored = f->height * tq_widest_block_panel(&f->model) * tq_type_size(f->type);
    int64_t room = tq_room_for(stored, data_bytes(f, batch), result_bytes(f, batch));
    int64_t pools = LEAST_TILES *
                    (tq_record_size(data_bytes(f, batch)) + tq_record_size(result_bytes(f, batch)));
    return (tq_needs){
        .tiles = room + pools, .hidden = tq_cpu_blas_buffer(2 * batch), .device_tiles = room};
}

/* The same rows of every plane in the batch, as columns. */
static tq_view in_spectra(const tq_block_products *p, int64_t offset, tq_view like) {
    return (tq_view){p->spectra + offset, TQ_FLOAT32, like.rows, like.cols, 1, p->layout->plane};
}

/* One of the two is stored by rows and the other by columns. The spectra are far larger than the
 * cache, so they are gone through eight whole columns at a time. */
TQ_VECTORISED static void transpose(bool loading, tq_view spectra, tq_view tile) {
    int64_t rows = tile.type == TQ_FLOAT32 ? tile.rows / TQ_LANES * TQ_LANES : 0,
            cols = tile.cols / TQ_LANES * TQ_LANES;
    for (int64_t j = 0; j < cols; j += TQ_LANES)
        for (int64_t i = 0; i < rows; i += TQ_LANES) {
            float *column = (float *)spectra.data + tq_index(spectra, i, j),
                  *row = (float *)tile.data + tq_index(tile, i, j);
            tq_lanes square[TQ_LANES];
            for (int k = 0; k < TQ_LANES; k++)
                square[k] = *(tq_lanes *)(loading ? column + k * spectra.col_step
                                                  : row + k * tile.row_step);
            tq_transpose_lanes(square);
            for (int k = 0; k < TQ_LANES; k++)
                *(tq_lanes *)(loading ? row + k * tile.row_step : column + k * spectra.col_step) =
                    square[k];
        }
    tq_view from = loading ? spectra : tile, to = loading ? tile : spectra;
    tq_view_copy(tq_rows(from, rows, tile.rows - rows), tq_rows(to, rows, tile.rows - rows));
    tq_view_copy(tq_part(from, 0, cols, rows, tile.cols - cols),
                 tq_part(to, 0, cols, rows, tile.cols - cols));
}

static void run_load(const tq_task *task, const tq_worker *worker) {
    (void)worker;
    tq_view data = task->operand[0].view;
    transpose(true, in_spectra(task->context, task->index[OFFSET], data), data);
}

static void run_store(const tq_task *task, const tq_worker *worker) {
    (void)worker;
    tq_view result = task->operand[0].view;
    transpose(false, in_spectra(task->context, task->index[OFFSET], result), result);
}

static void run_measure(const tq_task *task, const tq_worker *worker) {
    (void)worker;
    const tq_block_products *p = task->context;
    tq_view residual = task->operand[0].view;
    for (int64_t k = 0; k < residual.cols / 2; k++) {
        double size = hypot(tq_view_norm(residual, 2 * k), tq_view_norm(residual, 2 * k + 1));
        p->misfits[task->index[SAMPLE] * p->batch + k] = task->scalar * size * size;
    }
}

static tq_operand next_in(const tq_block_products *p, tq_tile *pool, int64_t *used, int64_t rows,
                          int64_t count) {
    return (tq_operand){&pool[(*used)++ % p->tiles],
                        .view = tq_by_rows(NULL, p->factor->type, rows, 2 * count)};
}

/* Each tile of the factor is used once in a sweep, so it leaves the cache at once. */
static tq_operand multiply(tq_block_products *p, int64_t q, int64_t panel, tq_operand data) {
    const tq_harmonic *f = p->factor;
    int64_t kept = tq_panel_of(&f->model, q, panel).kept;
    tq_operand result = next_in(p, p->results, &p->results_used, kept, data.view.cols / 2);
    tq_task_zero(p->runtime, result);
    for (int64_t band = 0; band < tq_band_count(f); band++) {
        tq_operand stored = tq_block_tile(f, q, panel, band);
        tq_task_gemm(p->runtime, true, 1, stored,
                     tq_operand_part(data, band * f->height, 0, stored.view.rows, data.view.cols),
                     result);
        tq_drop(p->runtime, stored.tile);
    }
    return tq_as(TQ_READ, result);
}

/* The frequencies above half a turn mirror those below. */
static double frequencies_for(const tq_polar_model *m, int64_t q) {
    int64_t share = tq_residual_share(m, q);
    return (double)(share == 1 && (q == 0 || 2 * q == m->views) ? 1 : 2 * share);
}

static void apply_block(tq_block_products *p, int64_t q, int64_t count, int64_t *samples) {
    const tq_polar_model *m = &p->factor->model;
    int64_t offset = p->layout->slot[q];
    tq_operand data = next_in(p, p->data, &p->data_used, tq_block_rows(m), count);
    tq_submit(p->runtime, &(tq_task){"load", run_load, .operand = {tq_as(TQ_WRITE, data)},
                                     .context = p, .index = {offset}});
    for (int64_t k = 0; k < tq_panel_count(m, q); k++) {
        tq_panel panel = tq_panel_of(m, q, k);
        if (panel.kept == 0)
            continue;
        tq_task task = {"store", run_store, .operand = {multiply(p, q, k, data)}, .context = p,
                        .index = {offset}};
        if (panel.is_residual) {
            task.name = "residual";
            task.kernel = run_measure;
            task.index[SAMPLE] = (*samples)++;
            task.scalar = frequencies_for(m, q);
        }
        tq_submit(p->runtime, &task);
        offset += panel.kept;
    }
}

void tq_apply_blocks(tq_block_products *p, float *spectra, int64_t count, double *misfit) {
    int64_t samples = 0;
    p->spectra = spectra;
    for (int64_t q = 0; q < tq_block_count(&p->factor->model); q++)
        if (tq_panel_count(&p->factor->model, q) > 0)
            apply_block(p, q, count, &samples);
    for (int64_t k = 0; k < p->tiles; k++) {
        tq_drop(p->runtime, &p->data[k]);
        tq_drop(p->runtime, &p->results[k]);
    }
    tq_wait(p->runtime);
    for (int64_t k = 0; k < count; k++) {
        misfit[k] = 0;
        for (int64_t sample = 0; sample < samples; sample++)
            misfit[k] += p->misfits[sample * p->batch + k];
    }
}

tq_status tq_block_products_open(tq_runtime *runtime, const tq_harmonic *f,
                                 const tq_spectrum_layout *layout, int64_t batch,
                                 tq_block_products *p) {
    tq_call *call = tq_runtime_call(runtime);
    int64_t pair = data_bytes(f, batch) + result_bytes(f, batch);
    int64_t affordable = tq_runtime_keepable(runtime, (tq_needs){0}) / 2 / pair;
    *p = (tq_block_products){runtime, f, layout, .batch = batch};
    p->tiles = tq_clamp(affordable, LEAST_TILES,
                        tq_min(TQ_MOST_PRODUCT_TILES, 4 * (int64_t)tq_runtime_threads(runtime)));
    for (int64_t k = 0; k < p->tiles; k++) {
        p->data[k].bytes = data_bytes(f, batch);
        p->results[k].bytes = result_bytes(f, batch);
    }
    p->misfits = tq_alloc(call, MOST_SAMPLES * batch, sizeof *p->misfits);
    return call->status;
}

void tq_block_products_close(tq_block_products *p) {
    if (p->runtime)
        tq_free(tq_runtime_call(p->runtime), p->misfits);
}
