#include "jobs/problem/problem.h"
#include "solvers/direct/batch_size.h"
#include "solvers/direct/batch_solve.h"
#include "solvers/direct/forecast.h"
#include "solvers/direct/tile_plan.h"

/* The budget in which this plan is factored, and then solved one vector at a time. */
static int64_t least_memory(const tq_problem *p) {
    const tq_system *system = &p->system;
    tq_port b = {.rows = system->transposed ? system->cols : system->rows, .cols = 1};
    tq_port x = {.rows = system->transposed ? system->rows : system->cols, .cols = 1};
    tq_needs needs = tq_needs_max(tq_factor_needs(system),
                                  tq_solve_needs(system, &(tq_solve_job){.b = &b, .x = &x}));
    const tq_call *call = &p->context->call;
    int64_t files = 8 * TQ_MIB; /* the readers' buffers */
    int64_t least =
        tq_max(call->peak, call->held + tq_runtime_least(p->context->runtime, needs) + files);
    return tq_round_up(tq_max(least, TQ_LEAST_MEMORY), TQ_MIB);
}

tq_status tq_plan(tq_context *context, const tq_geometry *geometry, const tq_data *matrix,
                  const tq_factor_options *options) {
    tq_call *call = tq_job_begin(context, NULL);
    tq_problem problem = {0};
    tq_forecast forecast;
    tq_job_use_device(context);
    if (!tq_problem_from_user(context, geometry, matrix, options, &problem) &&
        !tq_problem_plan(&problem, problem.options.form)) {
        int64_t least = least_memory(&problem);
        tq_problem_report(&problem);
        tq_job_report(context, "least_memory", json_integer(least));
        if (least > call->budget)
            tq_note(call, "the budget is too small for this plan; raise --memory to %" PRId64 "M",
                    least / TQ_MIB);
        if (!tq_forecast_system(context->runtime, &problem.system, &forecast)) {
            tq_job_report(context, "flops_per_second", json_real(forecast.flops_per_second));
            tq_job_report(context, "factor_seconds", json_real(forecast.factor_seconds));
            tq_job_report(context, "solve_seconds", json_real(forecast.solve_seconds));
        }
    }
    tq_problem_free(&problem);
    return tq_job_end(context);
}
