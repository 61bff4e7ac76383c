/* The blocks are real, so a slice's real and imaginary parts are two columns of one product. They
 * are copied into tiles, which any back end can multiply. */
#include "solvers/harmonic/block_products.h"

#include "base/math/lanes.h"
#include "tasks/cpu/cpu.h"
#include "tasks/dense.h"
#include "tasks/low_rank/compress.h"
#include "tasks/low_rank/product.h"

enum { MOST_SAMPLES = 32, LEAST_TILES = 4 };
enum { OFFSET, FIRST, COUNT, SAMPLE }; /* task->index */

/* Some slices of the batch. */
typedef struct group {
    int64_t first, count;
} group;

int64_t tq_best_group(const tq_runtime *runtime, const tq_harmonic *f) {
    bool is_narrow = tq_is_compressed(f) && !tq_runtime_accelerator(runtime);
    return is_narrow ? TQ_BEST_PRODUCT_COLUMNS / 2 : TQ_LARGEST_BATCH;
}

static int64_t columns_for(const tq_harmonic *f, int64_t slices) {
    return tq_round_up(2 * slices, tq_is_compressed(f) ? TQ_PRODUCT_COLUMNS : 1);
}

static int64_t data_bytes(const tq_harmonic *f, int64_t slices) {
    return tq_block_rows(&f->model) * columns_for(f, slices) * tq_type_size(f->type);
}

static int64_t result_bytes(const tq_harmonic *f, int64_t slices) {
    return tq_widest_block_panel(&f->model) * columns_for(f, slices) * tq_type_size(f->type);
}

/* A device expands a compressed band beside its tiles. */
tq_needs tq_block_products_needs(const tq_runtime *runtime, const tq_harmonic *f, int64_t batch) {
    int64_t slices = tq_min(batch, tq_best_group(runtime, f));
    int64_t widest = tq_widest_block_panel(&f->model);
    int64_t stored = tq_is_compressed(f) ? tq_most_band_bytes(f->height, widest)
                                         : f->height * widest * tq_type_size(f->type);
    int64_t room = tq_room_for(stored, data_bytes(f, slices), result_bytes(f, slices));
    int64_t pools = LEAST_TILES * (tq_record_size(data_bytes(f, slices)) +
                                   tq_record_size(result_bytes(f, slices)));
    return (tq_needs){.tiles = room + pools,
                      .hidden = tq_cpu_blas_buffer(2 * slices),
                      .device_tiles = room,
                      .device_later = tq_is_compressed(f) ? stored : 0};
}

/* ---- Between the spectra and the tiles ----------------------------------------------------- */

/* The same rows of every plane in the task's group, as columns. */
static tq_matrix in_spectra(const tq_task *task) {
    const tq_block_products *p = task->context;
    int64_t plane = p->layout->plane;
    return (tq_matrix){p->spectra + 2 * task->index[FIRST] * plane + task->index[OFFSET],
                       TQ_FLOAT32,
                       task->operand[0].matrix.rows,
                       2 * task->index[COUNT],
                       1,
                       plane};
}

/* One of the two is stored by rows and the other by columns. The spectra are far larger than the
 * cache, so they are gone through eight whole columns at a time. */
TQ_VECTORISED static void transpose(bool loading, tq_matrix spectra, tq_matrix tile) {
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
    tq_matrix from = loading ? spectra : tile, to = loading ? tile : spectra;
    tq_matrix_copy(tq_rows(from, rows, tile.rows - rows), tq_rows(to, rows, tile.rows - rows));
    tq_matrix_copy(tq_part(from, 0, cols, rows, tile.cols - cols),
                   tq_part(to, 0, cols, rows, tile.cols - cols));
}

static void run_load(const tq_task *task, const tq_worker *worker) {
    (void)worker;
    tq_matrix data = task->operand[0].matrix, spectra = in_spectra(task);
    if (spectra.cols < data.cols)
        memset(data.data, 0, (size_t)(data.rows * data.cols * tq_type_size(data.type)));
    transpose(true, spectra, tq_cols(data, 0, spectra.cols));
}

static void run_store(const tq_task *task, const tq_worker *worker) {
    (void)worker;
    tq_matrix spectra = in_spectra(task);
    transpose(false, spectra, tq_cols(task->operand[0].matrix, 0, spectra.cols));
}

static void run_measure(const tq_task *task, const tq_worker *worker) {
    (void)worker;
    const tq_block_products *p = task->context;
    tq_matrix residual = task->operand[0].matrix;
    for (int64_t k = 0; k < task->index[COUNT]; k++) {
        double size = hypot(tq_matrix_norm(residual, 2 * k), tq_matrix_norm(residual, 2 * k + 1));
        p->misfits[task->index[SAMPLE] * p->batch + task->index[FIRST] + k] =
            task->scalar * size * size;
    }
}

/* ---- The sweep ----------------------------------------------------------------------------- */

static tq_operand next_in(const tq_block_products *p, tq_tile *pool, int64_t *used, int64_t rows,
                          int64_t count) {
    return (tq_operand){&pool[(*used)++ % p->tiles],
                        .matrix =
                            tq_by_rows(NULL, p->factor->type, rows, columns_for(p->factor, count))};
}

static tq_operand multiply(tq_block_products *p, int64_t q, int64_t panel, tq_operand data) {
    const tq_harmonic *f = p->factor;
    int64_t kept = tq_panel_of(&f->model, q, panel).kept;
    tq_operand result = next_in(p, p->results, &p->results_used, kept, data.matrix.cols / 2);
    tq_task_zero(p->runtime, result);
    for (int64_t band = 0; band < tq_band_count(f); band++) {
        tq_operand stored = tq_block_tile(f, q, panel, band);
        tq_operand part =
            tq_operand_part(data, band * f->height, 0, stored.matrix.rows, data.matrix.cols);
        if (tq_is_compressed(f))
            tq_task_band_product(p->runtime, stored.tile, part, result);
        else
            tq_task_gemm(p->runtime, true, 1, stored, part, result);
    }
    return tq_as(TQ_READ, result);
}

/* The frequencies above half a turn mirror those below. */
static double frequencies_for(const tq_polar_model *m, int64_t q) {
    int64_t share = tq_residual_share(m, q);
    return (double)(share == 1 && (q == 0 || 2 * q == m->views) ? 1 : 2 * share);
}

static void apply_to_group(tq_block_products *p, int64_t q, group g, int64_t sample) {
    const tq_polar_model *m = &p->factor->model;
    int64_t offset = p->layout->slot[q];
    tq_operand data = next_in(p, p->data, &p->data_used, tq_block_rows(m), g.count);
    tq_submit(p->runtime, &(tq_task){"load", run_load, .operand = {tq_as(TQ_WRITE, data)},
                                     .context = p, .index = {offset, g.first, g.count}});
    for (int64_t k = 0; k < tq_panel_count(m, q); k++) {
        tq_panel panel = tq_panel_of(m, q, k);
        if (panel.kept == 0)
            continue;
        tq_task task = {"store", run_store, .operand = {multiply(p, q, k, data)}, .context = p,
                        .index = {offset, g.first, g.count, sample}};
        if (panel.is_residual) {
            task.name = "residual";
            task.kernel = run_measure;
            task.scalar = frequencies_for(m, q);
        }
        tq_submit(p->runtime, &task);
        offset += panel.kept;
    }
}

/* The block's tiles are not needed again in this sweep, so they leave the cache at once. */
static void apply_block(tq_block_products *p, int64_t q, int64_t count, int64_t sample) {
    const tq_harmonic *f = p->factor;
    for (int64_t first = 0; first < count; first += p->group)
        apply_to_group(p, q, (group){first, tq_min(p->group, count - first)}, sample);
    for (tq_tile *tile = f->tile + f->first_tile[q]; tile < f->tile + f->first_tile[q + 1]; tile++)
        if (tile->bytes)
            tq_drop(p->runtime, tile);
}

void tq_apply_blocks(tq_block_products *p, float *spectra, int64_t count, double *misfit) {
    int64_t samples = 0;
    p->spectra = spectra;
    for (int64_t q = 0; q < tq_block_count(&p->factor->model); q++) {
        if (tq_panel_count(&p->factor->model, q) > 0)
            apply_block(p, q, count, samples);
        samples += tq_residual_share(&p->factor->model, q) > 0;
    }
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
    int64_t slices = tq_min(batch, tq_best_group(runtime, f));
    int64_t pair = data_bytes(f, slices) + result_bytes(f, slices);
    int64_t affordable = tq_runtime_keepable(runtime, (tq_needs){0}) / 2 / pair;
    *p = (tq_block_products){runtime, f, layout, batch, .group = slices};
    p->tiles = tq_clamp(affordable, LEAST_TILES,
                        tq_min(TQ_MOST_PRODUCT_TILES, 4 * (int64_t)tq_runtime_threads(runtime)));
    for (int64_t k = 0; k < p->tiles; k++) {
        p->data[k].bytes = data_bytes(f, slices);
        p->results[k].bytes = result_bytes(f, slices);
    }
    p->misfits = tq_alloc(call, MOST_SAMPLES * batch, sizeof *p->misfits);
    return call->status;
}

void tq_block_products_close(tq_block_products *p) {
    if (p->runtime)
        tq_free(tq_runtime_call(p->runtime), p->misfits);
}
