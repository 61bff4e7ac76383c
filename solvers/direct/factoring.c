#include "solvers/direct/factoring.h"

#include "solvers/direct/cholesky.h"
#include "solvers/direct/condition.h"
#include "solvers/direct/panels.h"
#include "solvers/direct/qr.h"
#include "solvers/direct/tile_plan.h"

#include <math.h>

static void run_commit(const tq_task *task, const tq_worker *worker) {
    (void)worker;
    const tq_factoring *job = task->context;
    tq_block *block = &job->system->block[task->index[0]];
    if (tq_store_sync(&block->store))
        return;
    block->committed = task->index[1];
    job->commit(job->self);
}

static void factor_block(const tq_factoring *job, int b, tq_panel_room room) {
    tq_runtime *runtime = job->runtime;
    tq_block *block = &job->system->block[b];
    const tq_layout *l = &block->layout;
    tq_stream m;
    tq_stream_open(&m, runtime, job->system, b);
    for (int64_t from = block->committed, to; from < tq_col_tiles(l); from = to) {
        to = tq_panel_end(l, job->system->type, room, from);
        (l->gram ? tq_cholesky_panel : tq_qr_panel)(&m, &block->factor,
                                                    (tq_pass){from, to, 0, to, true});
        tq_submit(runtime, &(tq_task){.name = "commit",
                                      .kernel = run_commit,
                                      .on_caller = true,
                                      .after_all = true,
                                      .context = (void *)job,
                                      .index = {b, to}});
        if (tq_runtime_call(runtime)->status)
            break;
    }
    if (block->inverse == 0)
        tq_estimate_inverse(runtime, block);
    tq_stream_close(&m);
    /* The next block reuses the pages. */
    tq_retire(runtime, block->factor.tile, block->factor.count);
}

double tq_block_flops(const tq_system *system, int b) {
    return tq_layout_cost(&system->block[b].layout).factor_flops +
           (system->gram ? tq_assembly_flops(system, b) : 0);
}

double tq_share_from(const tq_layout *l, int64_t first) {
    return 1 - pow((double)first / (double)tq_col_tiles(l), 3);
}

double tq_flops_left(const tq_system *system) {
    double flops = 0;
    for (int b = 0; b < system->blocks; b++)
        flops += tq_block_flops(system, b) *
                 tq_share_from(&system->block[b].layout, system->block[b].committed);
    return flops;
}

tq_status tq_check_rank(const tq_factoring *job) {
    tq_call *call = tq_runtime_call(job->runtime);
    const tq_system *system = job->system;
    if (call->status || tq_expected_error(system) <= job->tolerable)
        return call->status;
    const char *precision = system->type == TQ_FLOAT32 ? "single" : "double";
    if (!isfinite(tq_condition(system)))
        return tq_fail_rank(call, system, "it is singular in %s precision", precision);
    return tq_fail_rank(call, system,
                        "its condition number, about %.0e, is too large for %s precision",
                        tq_condition(system), precision);
}

tq_status tq_measure_system(tq_runtime *runtime, tq_system *system) {
    tq_call *call = tq_runtime_call(runtime);
    if (system->sigma != 0)
        return call->status;
    if (!tq_phase_begin(runtime, tq_factor_needs(system)) && !tq_estimate_sigma(runtime, system) &&
        system->penalty && !(system->sigma > 0 && isfinite(system->sigma)))
        tq_fail(call, TQ_ERR_INPUT,
                "%s: the matrix is zero, or too large to square; check it, or scale it",
                system->name);
    return tq_phase_end(runtime);
}

tq_status tq_factor_alone(const tq_factoring *job) {
    tq_call *call = tq_runtime_call(job->runtime);
    tq_phase_begin(job->runtime, tq_factor_needs(job->system));
    tq_panel_room room = tq_room_for_panels(job->runtime, job->system);
    tq_stage_of_flops(call, "factor", tq_flops_left(job->system));
    for (int b = 0; b < job->system->blocks && !call->status; b++) {
        factor_block(job, b, room);
        tq_check_rank(job);
    }
    return tq_phase_end(job->runtime);
}
