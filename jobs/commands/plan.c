/* What a factor would take, before any work. */
#include "jobs/store/factor_request.h"
#include "jobs/store/harmonic_kind.h"
#include "jobs/store/pixel_estimate.h"

/* The budget in which this plan is factored, and then solved one vector at a time. */
static int64_t least_memory(const tq_problem *p) {
    const tq_call *call = &p->context->call;
    const tq_geometry *g = &p->geometry;
    tq_port b = {.rows = p->is_scanner ? tq_ray_count(g) : p->matrix.rows, .cols = 1};
    tq_port x = {.rows = p->is_scanner ? tq_pixel_count(g) : p->matrix.cols, .cols = 1};
    tq_needs needs =
        tq_needs_max(p->kind->needs(p), p->kind->solve_needs(p, &(tq_solve_job){.b = &b, .x = &x}));
    int64_t files = 8 * TQ_MIB + (p->is_scanner ? 8 * b.rows : 0); /* the readers' buffers */
    int64_t least =
        tq_max(call->peak, call->held + tq_runtime_least(p->context->runtime, needs) + files);
    return tq_round_up(tq_max(least, TQ_LEAST_MEMORY), TQ_MIB);
}

static tq_status plan_in_full(tq_problem *p, tq_forecast *forecast) {
    tq_call *call = &p->context->call;
    TQ_TRY(p->kind->plan(p, p->options.form));
    int64_t least = least_memory(p);
    p->kind->report(p);
    tq_job_report(p->context, "least_memory", json_integer(least));
    if (least > call->budget)
        tq_note(call, "the budget is too small for this plan; raise --memory to %" PRId64 "M",
                least / TQ_MIB);
    return p->kind->forecast(p, forecast);
}

static tq_status plan(tq_context *context, const tq_geometry *geometry, const tq_data *matrix,
                      const tq_factor_options *options, tq_problem *p) {
    tq_forecast forecast = {0};
    TQ_TRY(tq_job_use_device(context));
    TQ_TRY(tq_problem_from_user(context, geometry, matrix, options, p));
    TQ_TRY(tq_is_too_large_to_plan(p) ? tq_report_estimate(p, &forecast)
                                      : plan_in_full(p, &forecast));
    tq_job_report(context, "flops_per_second", json_real(forecast.flops_per_second));
    tq_job_report(context, "factor_seconds", json_real(forecast.factor_seconds));
    tq_job_report(context, "solve_seconds", json_real(forecast.solve_seconds));
    tq_suggest_harmonic(p, &forecast);
    return TQ_OK;
}

tq_status tq_plan(tq_context *context, const tq_geometry *geometry, const tq_data *matrix,
                  const tq_factor_options *options) {
    tq_problem problem = {0};
    tq_job_begin(context, NULL);
    plan(context, geometry, matrix, options, &problem);
    tq_problem_free(&problem);
    return tq_job_end(context);
}
