#include "solvers/harmonic/block_compression.h"

#include "base/output.h"
#include "tasks/low_rank/compress.h"

enum { BLOCK, PANEL, BAND }; /* task->index */

/* Pivoted QR in single precision finds nothing but rounding below this. */
#define LEAST_TOLERANCE 1e-6

/* Pieces use about two thirds of the error that they are allowed, so this much more is allowed. */
#define SLACK 1.4

/* The blocks that get a tighter tolerance than the factor's: a share of all, and a least number. */
#define TIGHTER_SHARE 0.125
#define LEAST_TIGHTER 40.0

/* An error in G acts like noise in proportion to the block's data. Those of an object fall steeply
 * with q, and are smooth, so that the exact product all but cancels. The size of a block grows only
 * as the logarithm of its accuracy, and so the lowest ones get much more of it. */
double tq_block_tolerance(const tq_harmonic *f, int64_t q) {
    double tighter = fmax(TIGHTER_SHARE * (double)tq_block_count(&f->model), LEAST_TIGHTER);
    return fmax(LEAST_TOLERANCE, SLACK * f->tolerance * fmin(1, pow((double)(q + 1) / tighter, 2)));
}

int64_t tq_block_compression_workspace(const tq_harmonic *f) {
    return tq_compression_workspace() + tq_widest_block_panel(&f->model) * (int64_t)sizeof(float);
}

/* ---- The workers' part --------------------------------------------------------------------- */

static tq_panel panel_of(const tq_task *task) {
    const tq_band_sink *sink = task->context;
    return tq_panel_of(&sink->factor->model, task->index[BLOCK], task->index[PANEL]);
}

/* Adds the band's weighted squares to those of the bands before it. */
static void run_measure(const tq_task *task, const tq_worker *worker) {
    tq_matrix band = task->operand[0].matrix;
    tq_panel panel = panel_of(task);
    double *squares = task->operand[1].matrix.data;
    if (task->index[BAND] == 0)
        *squares = 0;
    for (int64_t j = 0; j < band.cols; j++)
        *squares += pow(tq_column_weight(panel, j) * tq_matrix_norm(band, j), 2);
    if (!isfinite(*squares))
        tq_fail_ill_conditioned(worker->call);
}

static void run_compress(const tq_task *task, const tq_worker *worker) {
    const tq_harmonic *f = ((const tq_band_sink *)task->context)->factor;
    tq_matrix band = task->operand[0].matrix;
    tq_panel panel = panel_of(task);
    double squares = *(const double *)task->operand[1].matrix.data;
    double typical = sqrt(squares / (double)(tq_block_rows(&f->model) * band.cols));
    float *weight = worker->workspace;
    for (int64_t j = 0; j < band.cols; j++)
        weight[j] = (float)tq_column_weight(panel, j);
    tq_compress_band(band, weight, tq_block_tolerance(f, task->index[BLOCK]) * typical,
                     task->operand[2].matrix.data, weight + band.cols);
}

/* ---- The calling thread's part, in order --------------------------------------------------- */

static void append_to_store(const tq_band_sink *sink, tq_tile *tile, tq_band *band) {
    tq_append_tile(sink->factor, tile, band->bytes);
    tq_store_transfer(tile->store, true, tile->offset, (char *)band, tile->bytes);
    tq_count_written(sink->runtime, tq_record_size(tile->bytes));
}

static void append_to_spool(tq_band_sink *sink, tq_band *band) {
    int64_t bytes = band->bytes, place = sink->spool_end;
    tq_store_move(&sink->spool, true, place, &bytes, sizeof bytes);
    tq_store_transfer(&sink->spool, true, place + TQ_PAGE, (char *)band, bytes);
    sink->spool_end += TQ_PAGE + tq_record_size(bytes);
    tq_count_written(sink->runtime, sink->spool_end - place);
}

static void run_append(const tq_task *task, const tq_worker *worker) {
    (void)worker;
    tq_band_sink *sink = task->context;
    const int64_t *at = task->index;
    tq_band *band = task->operand[0].matrix.data;
    if (sink->spool.call)
        append_to_spool(sink, band);
    else
        append_to_store(sink, tq_block_tile(sink->factor, at[BLOCK], at[PANEL], at[BAND]).tile,
                        band);
}

void tq_keep_compressed(void *self, tq_runtime *runtime, const tq_computed_panel *p) {
    int64_t bands = tq_band_count(p->factor);
    tq_operand squares = {.tile = &p->spare[bands]};
    squares.tile->bytes = sizeof(double);
    for (int64_t i = 0; i < bands; i++)
        tq_submit(runtime, &(tq_task){"measure", run_measure,
                                      .operand = {tq_computed_band(p, i),
                                                  tq_as(i ? TQ_UPDATE : TQ_WRITE, squares)},
                                      .context = self, .index = {p->q, p->panel, i}});
    for (int64_t i = 0; i < bands; i++) {
        tq_operand dense = tq_computed_band(p, i), band = {.tile = &p->spare[i]};
        band.tile->bytes = tq_most_band_bytes(dense.matrix.rows, dense.matrix.cols);
        tq_submit(runtime,
                  &(tq_task){"compress", run_compress,
                             .operand = {dense, tq_as(TQ_READ, squares), tq_as(TQ_WRITE, band)},
                             .context = self, .index = {p->q, p->panel, i}});
        tq_submit(runtime,
                  &(tq_task){"append", run_append, .operand = {tq_as(TQ_UPDATE, band)},
                             .on_caller = true, .context = self, .index = {p->q, p->panel, i}});
        tq_drop(runtime, band.tile);
    }
    tq_drop(runtime, squares.tile);
}

/* ---- Spools -------------------------------------------------------------------------------- */

/* Files of this name are litter in a factor's directory, which goes when the factor is finished. */
static tq_path spool_path(const tq_store *store, int rank) {
    return tq_path_of(store->call, "%s/.tomoqr-rank-%d.partial",
                      tq_parent_of(store->path.text).text, rank);
}

static uint64_t spool_id(const tq_store *store, int rank) {
    return store->id + 1 + (uint64_t)rank;
}

tq_status tq_open_spool(tq_band_sink *sink, int rank) {
    const tq_store *store = &sink->factor->store;
    sink->spool.grows = true;
    sink->spool_end = TQ_STORE_START;
    return tq_store_create(store->call, &sink->spool, spool_path(store, rank).text,
                           spool_id(store, rank), TQ_STORE_START, store->direct);
}

typedef struct transfer {
    const tq_band_sink *sink;
    tq_store spool;
    int64_t *place;
} transfer;

static void run_take(const tq_task *task, const tq_worker *worker) {
    const transfer *t = task->context;
    tq_tile *tile = tq_nth_block_tile(t->sink->factor, task->index[0], task->index[1]).tile;
    char *record = task->operand[0].matrix.data;
    int64_t bytes = 0;
    tq_store_move(&t->spool, false, *t->place, &bytes, sizeof bytes);
    if (!tq_within(bytes, 1, task->operand[0].tile->bytes))
        tq_fail(worker->call, TQ_ERR_CORRUPT, "%s is damaged; run the same command again",
                t->spool.path.text);
    else if (!tq_store_transfer(&t->spool, false, *t->place + TQ_PAGE, record, bytes))
        append_to_store(t->sink, tile, (tq_band *)record);
    *t->place += TQ_PAGE + tq_record_size(bytes);
}

/* Opening the spool anew shows what another machine has added to it. */
tq_status tq_take_from_spool(const tq_band_sink *sink, int rank, int64_t first, int64_t end,
                             int64_t *place) {
    const tq_harmonic *f = sink->factor;
    const tq_store *store = &f->store;
    transfer t = {sink, {.grows = true}, place};
    tq_tile buffer = {.bytes = tq_most_band_bytes(f->height, tq_widest_block_panel(&f->model))};
    *place = tq_max(*place, TQ_STORE_START);
    tq_store_open(store->call, &t.spool, spool_path(store, rank).text, spool_id(store, rank),
                  TQ_STORE_START, store->direct, false);
    for (int64_t q = first; q < end; q++)
        for (int64_t k = 0; k < tq_block_tile_count(f, q); k++)
            if (tq_nth_block_tile(f, q, k).matrix.cols > 0)
                tq_submit(sink->runtime,
                          &(tq_task){"take", run_take, .operand = {{&buffer, .access = TQ_WRITE}},
                                     .on_caller = true, .context = &t, .index = {q, k}});
    tq_retire(sink->runtime, &buffer, 1);
    tq_store_close(&t.spool);
    return store->call->status;
}
