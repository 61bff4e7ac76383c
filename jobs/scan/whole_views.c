#include "jobs/scan/whole_views.h"

#include "jobs/scan/row_preparation.h"
#include "solvers/fourier/paganin.h"

static tq_status open_store(const tq_sinograms *s, tq_range rows, tq_float_store *store) {
    int64_t count = s->views * (rows.end - rows.first) * s->facts.detectors;
    return tq_floats_open(s->call, count, tq_room_for_copy(s->call, s->views, s->facts.detectors),
                          store);
}

/* ---- Upright ------------------------------------------------------------------------------- */

enum { BAND_ROWS = 64, LEAST_CROSSED = 2, LEAST_SLICES = 4 };

typedef struct turning {
    tq_sinograms *scan;
    tq_range rows;
    tq_float_store store;
} turning;

static int64_t work_of_band(const tq_sinograms *s) {
    return 2 * (BAND_ROWS + 2 * tq_rows_crossed(s)) * s->facts.detectors;
}

static void turn_band(void *self, int64_t item, void *lane) {
    const turning *t = self;
    const tq_sinograms *s = t->scan;
    int64_t n = s->facts.detectors, rows = t->rows.end - t->rows.first;
    int64_t view = item / tq_ceil_div(rows, BAND_ROWS),
            done = item % tq_ceil_div(rows, BAND_ROWS) * BAND_ROWS;
    int64_t first = t->rows.first + done, count = tq_min(BAND_ROWS, rows - done);
    float *band = (float *)((double *)lane + work_of_band(s));
    if (tq_read_slanted(s, view, (tq_range){first, first + count, 1}, NULL, lane, band) == TQ_OK)
        tq_floats_write(&t->store, (view * rows + done) * n, count * n, band);
}

static bool has_room_for(const tq_sinograms *s, int64_t bytes, int64_t lane) {
    tq_call trial = {0};
    return 2 * lane <= tq_available(s->call) &&
           (bytes <= tq_room_for_copy(s->call, s->views, s->facts.detectors) ||
            !tq_require_disk(&trial, s->call->scratch, 3 * bytes, ""));
}

/* A slanted slice reads all the rows that it crosses, and its neighbours read them again. Turning
 * each projection once gives the same values, and so is left out where there is no room for it. */
static tq_status turn_upright(tq_sinograms *s, tq_range rows) {
    int64_t n = s->facts.detectors, count = rows.end - rows.first;
    int64_t lane = 8 * work_of_band(s) + 4 * n * BAND_ROWS;
    if (tq_rows_crossed(s) < LEAST_CROSSED || count < LEAST_SLICES || rows.step > 1 ||
        s->corrections.row_shift > 0 || !has_room_for(s, 4 * s->views * count * n, lane))
        return TQ_OK;
    turning t = {s, .rows = rows};
    int64_t bands = s->views * tq_ceil_div(count, BAND_ROWS);
    tq_stage(s->call, "upright", (double)bands);
    if (open_store(s, rows, &t.store) == TQ_OK)
        tq_run_stream(
            s->call, &(tq_stream){"upright", bands, lane, .work = 1, .self = &t, .run = turn_band});
    s->upright = t.store;
    s->upright_rows = rows;
    return s->call->status;
}

/* ---- Prepared rows ------------------------------------------------------------------------- */

typedef struct keeping {
    tq_row_job job;
    tq_float_store store;
} keeping;

typedef struct kept_row {
    const keeping *all;
    int64_t number; /* among those that are kept */
    float *line;
} kept_row;

static void keep_views(void *self, const tq_sinogram *run) {
    const kept_row *r = self;
    const tq_sinograms *s = r->all->job.scan;
    int64_t n = s->facts.detectors, rows = s->rows.end - s->rows.first;
    for (int64_t v = 0; v < run->views; v++) {
        tq_matrix_copy(tq_by_rows(run->values + v * run->step, TQ_FLOAT64, 1, n),
                       tq_by_rows(r->line, TQ_FLOAT32, 1, n));
        tq_floats_write(&r->all->store, ((run->first_view + v) * rows + r->number) * n, n, r->line);
    }
}

static void keep_row(void *self, int64_t number, void *lane) {
    const keeping *all = self;
    tq_row_job job = all->job;
    job.self = &(kept_row){all, number, (float *)((char *)lane + tq_row_job_bytes(&job))};
    tq_prepare_row(&job, job.scan->rows.first + number, lane);
}

tq_status tq_keep_prepared_rows(tq_sinograms *s) {
    if (s->prepared.call)
        return TQ_OK;
    keeping all = {.job = {s, tq_preparation_of(s), .take = keep_views}};
    all.job.preparation.part = TQ_EARLY_STEPS;
    all.job.preparation.is_single = true;
    int64_t rows = s->rows.end - s->rows.first,
            lane = tq_row_job_bytes(&all.job) + 4 * s->facts.detectors;
    tq_stage(s->call, "prepare", (double)rows);
    if (open_store(s, s->rows, &all.store) == TQ_OK)
        tq_run_stream(
            s->call, &(tq_stream){"prepare", rows, lane, .work = 1, .self = &all, .run = keep_row});
    s->prepared = all.store;
    tq_floats_close(&s->upright);
    return s->call->status;
}

tq_status tq_prepare_whole_views(tq_sinograms *s) {
    if (s->paganin_length == 0)
        return turn_upright(s,
                            (tq_range){tq_row_of_slice(s, 0), tq_row_of_slice(s, s->slices - 1) + 1,
                                       s->options.slices.step});
    tq_paganin paganin = {s->paganin_length, s->views, s->rows.end - s->rows.first,
                          s->facts.detectors};
    TQ_TRY(turn_upright(s, s->rows));
    TQ_TRY(tq_keep_prepared_rows(s));
    return tq_retrieve_phase(s->call, paganin, &s->prepared);
}
