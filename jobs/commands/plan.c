/* What a factor would take, before any work. */
#include "jobs/store/factor_request.h"
#include "jobs/store/harmonic_kind.h"
#include "jobs/store/pixel_estimate.h"
#include "matgen/complete_geometry.h"
#include "matgen/cone.h"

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

/* A wide cone has no factor, so its plan is that of FDK. */
static tq_status plan_cone(tq_context *context, const tq_geometry *described,
                           const tq_factor_options *theirs, tq_geometry *fan, bool *is_wide) {
    const double flops_per_update = 50; /* of GEMM's, in the same time: see bench/fdk.py */
    tq_call *call = &context->call, narrow = {0};
    tq_factor_options options;
    tq_scan_options scan;
    tq_geometry g;
    TQ_TRY(tq_take_factor_request(call, theirs, &options));
    TQ_TRY(tq_take_scan_options(call, options.scan, &scan));
    TQ_TRY(tq_geometry_complete(call, described, NULL, &scan, fan));
    TQ_TRY(tq_cone_complete(call, described, fan, 0, scan.bin, &g));
    *is_wide = !options.method &&
               tq_require_narrow_cone(&narrow, &g, (tq_range){0, g.helix.slices, 1}, "a factor");
    if (!*is_wide)
        return TQ_OK;
    TQ_TRY(tq_job_start_runtime(context));
    double updates = tq_cone_updates(&g, g.helix.slices),
           rate = tq_measure_rate(context->runtime, TQ_FLOAT32, true);
    tq_note(call, "%s; this plan is for fbp", narrow.message);
    tq_job_report(context, "method", json_string("fbp"));
    tq_job_report(context, "geometry", tq_json_geometry(&g, false));
    tq_job_report(context, "voxel_updates", json_real(updates));
    tq_job_report(context, "output_bytes", json_integer(4 * g.helix.slices * tq_pixel_count(&g)));
    tq_job_report(context, "disk_bytes", json_integer(4 * g.helix.rows * tq_ray_count(&g)));
    tq_job_report(context, "least_memory",
                  json_integer(tq_round_up(
                      TQ_LEAST_MEMORY + 90 * tq_pixel_count(&g) + 24 * tq_ray_count(&g), TQ_MIB)));
    tq_job_report(context, "recon_seconds", json_real(flops_per_update * updates / rate));
    return call->status;
}

static tq_status plan(tq_context *context, const tq_geometry *geometry, const tq_data *matrix,
                      const tq_factor_options *options, tq_problem *p) {
    tq_forecast forecast = {0};
    TQ_TRY(tq_job_use_device(context));
    bool is_wide_cone = false;
    if (geometry && tq_is_volume(geometry))
        plan_cone(context, geometry, options, &p->geometry, &is_wide_cone);
    tq_geometry_clear(&p->geometry);
    if (is_wide_cone || context->call.status)
        return context->call.status;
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
    tq_claim_geometry(tq_job_begin(context, NULL), geometry);
    plan(context, geometry, matrix, options, &problem);
    tq_problem_free(&problem);
    return tq_job_end(context);
}
