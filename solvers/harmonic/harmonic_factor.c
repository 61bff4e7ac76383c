/* Blocks are independent. They are computed in runs, which the ranks take in turn; the finished
 * runs soon form a prefix, from which any number of ranks can resume. */
#include "solvers/harmonic/harmonic_factor.h"

#include "base/communicator.h"
#include "solvers/harmonic/block_compression.h"
#include "tasks/low_rank/band.h"

enum { RUNS = 16, TEMPORARIES_IN_A_RUN = 8192, MANIFEST_BYTES_OF_A_TILE = 64 };
#define SHORTEST_RUN 2e9 /* flops */
#define LONGEST_RUN 2e11

typedef struct factoring {
    const tq_harmonic_factoring *job;
    tq_call *call;
    double run_flops;
    tq_tile *temporaries;
    int64_t room;     /* for temporaries */
    int64_t *reached; /* for each rank, the first block of its own that is not on disk */

    tq_band_sink sink; /* of a compressed factor; and for the leader of several ranks: */
    int64_t *taken;    /* how far it has emptied each rank's spool */
    int next_rank;     /* whose run follows the committed blocks */
} factoring;

static int64_t most_temporaries(const tq_harmonic *f) {
    int64_t most = TEMPORARIES_IN_A_RUN;
    for (int64_t q = 0; q < tq_block_count(&f->model); q++)
        most = tq_max(most, tq_block_temporaries(f, q));
    return most;
}

/* A block's tiles are dropped as soon as they are saved, so the cache needs room for only a few. */
tq_needs tq_harmonic_factor_needs(const tq_harmonic *f) {
    tq_needs needs = tq_block_inverse_needs(f);
    needs.later = most_temporaries(f) * (int64_t)sizeof(tq_tile) + 4 * TQ_MIB; /* and a manifest */
    if (tq_is_compressed(f)) {
        needs.workspace = tq_max(needs.workspace, tq_block_compression_workspace(f));
        needs.later += f->first_tile[tq_block_count(&f->model)] * MANIFEST_BYTES_OF_A_TILE;
    }
    return needs;
}

static void run_keep(const tq_task *task, const tq_worker *worker) {
    tq_matrix stored = task->operand[1].matrix;
    tq_matrix_copy(task->operand[0].matrix, stored);
    if (!isfinite(tq_matrix_norm(stored, 0)))
        tq_fail_ill_conditioned(worker->call);
}

static void keep_dense(void *self, tq_runtime *runtime, const tq_computed_panel *p) {
    (void)self;
    for (int64_t i = 0; i < tq_band_count(p->factor); i++) {
        tq_operand stored = tq_as(TQ_WRITE, tq_block_tile(p->factor, p->q, p->panel, i));
        tq_submit(runtime,
                  &(tq_task){"keep", run_keep, .operand = {tq_computed_band(p, i), stored}});
        tq_save(runtime, stored.tile);
        tq_drop(runtime, stored.tile);
    }
}

static int64_t end_of_run(const factoring *w, int64_t first) {
    const tq_harmonic *f = w->job->factor;
    int64_t end = first, temporaries = 0;
    for (double flops = 0; end < tq_block_count(&f->model) && flops < w->run_flops; end++) {
        temporaries += tq_block_temporaries(f, end);
        if (temporaries > w->room)
            break;
        flops += tq_cost_of_blocks(f, end, end + 1).factor_flops;
    }
    return end;
}

static int64_t skip_runs(const factoring *w, int64_t first, int runs) {
    for (int k = 0; k < runs; k++)
        first = end_of_run(w, first);
    return first;
}

static tq_status compute_run(factoring *w, int64_t first) {
    tq_harmonic *f = w->job->factor;
    tq_keep_fn *keep = tq_is_compressed(f) ? tq_keep_compressed : keep_dense;
    int64_t used = 0;
    for (int64_t q = first, end = end_of_run(w, first); q < end; q++) {
        tq_invert_block(w->job->runtime, f, q, w->temporaries + used, keep, &w->sink);
        used += tq_block_temporaries(f, q);
    }
    tq_retire(w->job->runtime, w->temporaries, used);
    TQ_TRY(w->call->status);
    return tq_store_sync(w->sink.spool.call ? &w->sink.spool : &f->store);
}

static tq_status empty_spools(factoring *w, int64_t prefix) {
    for (int64_t first = w->job->factor->committed; first < prefix; first = end_of_run(w, first)) {
        TQ_TRY(tq_take_from_spool(&w->sink, w->next_rank, first, end_of_run(w, first),
                                  &w->taken[w->next_rank]));
        w->next_rank = (w->next_rank + 1) % tq_ranks(w->call);
    }
    return tq_store_sync(&w->job->factor->store);
}

static void commit_prefix(factoring *w) {
    tq_harmonic *f = w->job->factor;
    int64_t prefix = tq_block_count(&f->model);
    for (tq_packet news; tq_try_receive(w->call, TQ_PANEL, &news);)
        w->reached[news.from] = news.number[0];
    for (int rank = 0; rank < tq_ranks(w->call); rank++)
        prefix = tq_min(prefix, w->reached[rank]);
    if (prefix > f->committed && w->sink.spool.call)
        empty_spools(w, prefix);
    if (prefix > f->committed && !w->call->status) {
        f->committed = prefix;
        w->job->commit(w->job->self);
    }
}

/* What an interrupted run has left after the committed blocks goes. */
static tq_status open_sink(factoring *w) {
    tq_harmonic *f = w->job->factor;
    w->sink = (tq_band_sink){.runtime = w->job->runtime, .factor = f};
    if (!tq_is_compressed(f))
        return TQ_OK;
    tq_forget_uncommitted(f);
    if (tq_leads(w->call))
        TQ_TRY(tq_store_truncate(&f->store, f->end));
    if (tq_ranks(w->call) == 1)
        return TQ_OK;
    w->taken = tq_alloc(w->call, tq_ranks(w->call), sizeof *w->taken);
    return tq_open_spool(&w->sink, tq_rank_info_of(w->call->communicator).rank);
}

static void compute_own_runs(factoring *w) {
    const tq_harmonic *f = w->job->factor;
    int ranks = tq_ranks(w->call), own = tq_rank_info_of(w->call->communicator).rank;
    int64_t blocks = tq_block_count(&f->model);
    for (int rank = 0; rank < ranks; rank++)
        w->reached[rank] = skip_runs(w, f->committed, rank);
    while (w->reached[own] < blocks && !compute_run(w, w->reached[own])) {
        w->reached[own] = skip_runs(w, w->reached[own], ranks);
        if (tq_leads(w->call))
            commit_prefix(w);
        else
            tq_send(w->call, 0, TQ_PANEL, (tq_packet){.number = {w->reached[own]}});
    }
    while (tq_leads(w->call) && f->committed < blocks && !tq_idle(w->call))
        commit_prefix(w);
}

/* All ranks must deal out the same runs. A late one may have read a manifest that the leader had
 * already advanced. */
static tq_status agree_on_start(tq_call *call, tq_harmonic *f) {
    tq_packet start = {.number = {f->committed}};
    if (call->communicator)
        TQ_TRY(tq_broadcast(call, &start));
    f->committed = start.number[0];
    return TQ_OK;
}

tq_status tq_harmonic_factor(const tq_harmonic_factoring *job) {
    const tq_harmonic *f = job->factor;
    tq_call *call = tq_runtime_call(job->runtime);
    TQ_TRY(agree_on_start(call, job->factor));
    double flops =
        tq_cost_of_blocks(f, f->committed, tq_block_count(&f->model)).factor_flops / tq_ranks(call);
    factoring w = {job, call, fmin(flops / RUNS, LONGEST_RUN), .room = most_temporaries(f)};
    if (tq_ranks(call) == 1)
        w.run_flops = fmax(w.run_flops, SHORTEST_RUN);
    w.run_flops = fmax(w.run_flops, 1);
    w.reached = tq_alloc(call, tq_ranks(call), sizeof *w.reached);
    tq_phase_begin(job->runtime, tq_harmonic_factor_needs(f));
    w.temporaries = tq_alloc(call, w.room, sizeof *w.temporaries);
    tq_stage_of_flops(call, "factor", flops);
    if (w.reached && w.temporaries && open_sink(&w) == TQ_OK)
        compute_own_runs(&w);
    tq_phase_end(job->runtime);
    tq_store_close(&w.sink.spool);
    tq_free(call, w.taken);
    tq_free(call, w.temporaries);
    tq_free(call, w.reached);
    return call->status;
}

/* ---- Checking ------------------------------------------------------------------------------ */

typedef struct difference {
    const tq_harmonic *factor;
    double error, size; /* squared */
} difference;

static void run_compare(const tq_task *task, const tq_worker *worker) {
    (void)worker;
    difference *d = task->context;
    tq_matrix computed = task->operand[0].matrix, stored = task->operand[1].matrix;
    tq_panel panel = tq_panel_of(&d->factor->model, task->index[0], task->index[1]);
    for (int64_t j = 0; j < stored.cols; j++) {
        double weight = tq_column_weight(panel, j);
        for (int64_t i = 0; i < stored.rows; i++) {
            double value = tq_is_compressed(d->factor)
                               ? tq_band_entry(stored.data, stored.rows, stored.cols, i, j)
                               : tq_get(stored, i, j);
            d->error += pow(weight * (tq_get(computed, i, j) - value), 2);
            d->size += pow(weight * tq_get(computed, i, j), 2);
        }
    }
}

static void compare_with_store(void *self, tq_runtime *runtime, const tq_computed_panel *p) {
    for (int64_t i = 0; i < tq_band_count(p->factor); i++) {
        tq_operand stored = tq_as(TQ_READ, tq_block_tile(p->factor, p->q, p->panel, i));
        tq_submit(runtime,
                  &(tq_task){"compare", run_compare, .operand = {tq_computed_band(p, i), stored},
                             .on_caller = true, .context = self, .index = {p->q, p->panel}});
        tq_drop(runtime, stored.tile);
    }
}

/* Another processor rounds the line integrals otherwise, by more in the higher orders. */
tq_status tq_harmonic_check(tq_runtime *runtime, const tq_harmonic *f, double *error,
                            double *expected) {
    tq_call *call = tq_runtime_call(runtime);
    *error = *expected = 0;
    tq_phase_begin(runtime, tq_harmonic_factor_needs(f));
    tq_tile *temporaries = tq_alloc(call, most_temporaries(f), sizeof *temporaries);
    for (int64_t q = 0; !call->status && q < tq_block_count(&f->model); q++) {
        difference d = {.factor = f};
        if (!tq_residual_share(&f->model, q))
            continue;
        tq_invert_block(runtime, f, q, temporaries, compare_with_store, &d);
        tq_retire(runtime, temporaries, tq_block_temporaries(f, q));
        double rounding = tq_block_condition(&f->model, q) * tq_type_epsilon(tq_working_type(f, q));
        double found =
            sqrt(d.error / d.size) - (tq_is_compressed(f) ? tq_block_tolerance(f, q) : 0);
        *error = found > *error || isnan(found) ? found : *error;
        *expected = fmax(*expected, rounding + (double)f->model.top * FLT_EPSILON);
    }
    tq_phase_end(runtime);
    tq_free(call, temporaries);
    return call->status;
}
