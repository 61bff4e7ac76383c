/* Least squares on pixels, with a factor that the cache keeps. */
#include "jobs/methods/factor_solve.h"
#include "jobs/methods/pixel_costs.h"

static void use_pixel_factor(tq_recon_job *job) {
    job->problem.kind = &tq_pixel_kind;
    job->problem.shares_factor = false;
}

/* Planning a large problem takes seconds, which a plain bound often saves. */
static double cost(tq_recon_job *job, double to_beat) {
    tq_problem *p = &job->problem;
    char refusal[TQ_MESSAGE];
    use_pixel_factor(job);
    tq_find_cached_factor(job);
    if (job->cache.holds)
        return 0;
    if (tq_least_factor_cost(p) > to_beat && p->options.lambda > 0)
        return INFINITY;
    tq_status status = tq_plan_cached_factor(job, refusal);
    double work = INFINITY;
    if (*refusal) {
        tq_note(job->call, "--method auto passed over direct: %s", refusal);
    } else if (status == TQ_OK) {
        tq_forecast forecast = tq_forecast_at(job->context->runtime, &p->system,
                                              p->options.precision == TQ_FLOAT32 ? 1 : 0.5);
        work = forecast.factor_seconds + forecast.solve_seconds * (double)job->io.b.cols;
    }
    if (job->context->runtime)
        tq_system_free(job->context->runtime, &p->system);
    /* Without regularisation, iterations converge too slowly to be an answer. */
    return p->options.lambda == 0 && isfinite(work) ? 0 : work;
}

static tq_status run(tq_recon_job *job) {
    use_pixel_factor(job);
    return tq_solve_from_cache(job);
}

const tq_method_entry tq_direct_method = {
    .id = TQ_METHOD_DIRECT,
    .name = "direct",
    .summary = "least squares on pixels, by a stored QR factor; any rays or matrix",
    .takes = TQ_TAKES_LAMBDA | TQ_TAKES_REFINE | TQ_TAKES_MATRIX,
    .precision = TQ_FLOAT64,
    .wants_symmetry = true,
    .transposes = true,
    .cost = cost,
    .run = run};
