#include "solvers/factor.h"

#include "solvers/cholesky.h"
#include "solvers/estimate.h"
#include "solvers/plan.h"
#include "solvers/qr.h"

#include <math.h>

typedef struct factoring {
    tq_runtime *runtime;
    tq_system *system;
    tq_commit_fn *commit;
    void *self;
} factoring;

static void run_commit(const tq_task *task, const tq_worker *worker) {
    (void)worker;
    const factoring *job = task->context;
    tq_block *block = &job->system->block[task->index[0]];
    if (tq_store_sync(&block->store))
        return;
    block->committed = task->index[1];
    job->commit(job->self);
}

static void factor_block(factoring *job, int b, int64_t keepable) {
    tq_runtime *runtime = job->runtime;
    tq_block *block = &job->system->block[b];
    const tq_layout *l = &block->layout;
    tq_stream m;
    tq_stream_open(&m, runtime, job->system, b);
    for (int64_t from = block->committed, to; from < tq_col_tiles(l); from = to) {
        to = tq_panel_end(l, job->system->type, tq_runtime_threads(runtime), keepable, from);
        (l->gram ? tq_cholesky_panel : tq_qr_panel)(&m, &block->factor, from, to);
        tq_submit(runtime, &(tq_task){.name = "commit",
                                      .kernel = run_commit,
                                      .on_caller = true,
                                      .after_all = true,
                                      .context = job,
                                      .index = {b, to}});
        if (tq_runtime_call(runtime)->status)
            break;
    }
    if (block->inverse == 0)
        tq_estimate_inverse(runtime, block);
    tq_stream_close(&m);
    tq_retire(runtime, block->factor.tile,
              block->factor.count); /* the next block reuses the pages */
}

static double flops_left(const tq_system *system) {
    double flops = 0;
    for (int b = 0; b < system->blocks; b++) {
        const tq_block *block = &system->block[b];
        double done = pow((double)block->committed / (double)tq_col_tiles(&block->layout), 3);
        flops += (1 - done) * (tq_layout_cost(&block->layout).factor_flops +
                               (system->gram ? tq_assembly_flops(system, b) : 0));
    }
    return flops;
}

static void check_rank(tq_call *call, const tq_system *system, double tolerable) {
    if (tq_expected_error(system) <= tolerable)
        return;
    const char *precision = system->type == TQ_FLOAT32 ? "single" : "double";
    if (isfinite(tq_condition(system)))
        tq_fail_rank(call, system,
                     "its condition number, about %.0e, is too large for %s precision",
                     tq_condition(system), precision);
    else
        tq_fail_rank(call, system, "it is singular in %s precision", precision);
}

tq_status tq_factor_system(tq_runtime *runtime, tq_system *system, double tolerable,
                           tq_commit_fn *commit, void *self) {
    tq_call *call = tq_runtime_call(runtime);
    factoring job = {runtime, system, commit, self};
    tq_needs needs = tq_factor_needs(system);
    if (!tq_phase_begin(runtime, needs) && system->sigma == 0 &&
        !tq_estimate_sigma(runtime, system) && system->penalty &&
        !(system->sigma > 0 && isfinite(system->sigma)))
        tq_fail(call, TQ_ERR_INPUT,
                "%s: the matrix is zero, or too large to square; check it, or scale it",
                system->name);
    tq_stage_of_flops(call, "factor", flops_left(system));
    for (int b = 0; b < system->blocks && !call->status; b++) {
        factor_block(&job, b, tq_runtime_keepable(runtime, needs));
        if (!call->status)
            check_rank(call, system, tolerable);
    }
    return tq_phase_end(runtime);
}
