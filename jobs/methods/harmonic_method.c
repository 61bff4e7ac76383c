/* Least squares on rings, with a factor that the cache keeps for all scans of an instrument. */
#include "base/communicator.h"
#include "jobs/methods/factor_solve.h"
#include "jobs/store/harmonic_kind.h"
#include "solvers/harmonic/harmonic_solve.h"

#include <string.h>

/* What syncing a new factor's files takes, however small it is. Every worker waits for that. */
#define MAKING_COST 1.5e9

static tq_status check(const tq_recon_job *job) {
    TQ_TRY(tq_expect(job->call, !job->scan.exact_rays,
                     "--method harmonic takes no --exact-rays, since it resamples the detector; "
                     "remove that, or use --method lsqr"));
    return tq_check_harmonic_options(job->call, &job->factor);
}

static tq_label misfit(tq_recon_job *job) {
    tq_problem *p = &job->problem;
    if (p->options.lambda < TQ_LEAST_HARMONIC_LAMBDA)
        return (tq_label){"its lambda is too small"};
    tq_find_even_turn(job->call, &p->geometry, &p->turn);
    return tq_harmonic_misfit(&p->turn);
}

/* In a fan of few views, a sharp factor turns the noise between nearly opposite rays into streaks,
 * which no smoothing of the views removes. With a quarter as many views as detectors, they add a
 * third to the image's error; with as many, at most 3%. */
static bool is_sparse_fan(const tq_problem *p) {
    return p->geometry.beam != TQ_PARALLEL && p->turn.views < p->geometry.detectors;
}

/* One sharp factor serves an instrument, whatever the noise. */
static double lambda_of_factor(const tq_recon_job *job) {
    const tq_problem *p = &job->problem;
    bool is_shared = job->factor.lambda_choice != TQ_GIVEN &&
                     p->options.penalty == TQ_PENALTY_GRADIENT && !is_sparse_fan(p);
    return is_shared ? fmin(p->options.lambda, tq_sharp_lambda(&p->geometry)) : p->options.lambda;
}

static void use_model_for(tq_recon_job *job, double center) {
    tq_problem *p = &job->problem;
    tq_geometry moved = p->geometry;
    double lambda = lambda_of_factor(job);
    moved.center = center;
    tq_use_harmonic_factor(
        p, tq_polar_model_of(&moved, &p->turn, p->options.penalty, lambda, job->truncated), lambda);
    p->shares_factor = true;
}

/* The model grows with the axis's offset in steps. Beside a step, the factor across it will do. */
static tq_status find_factor(tq_recon_job *job) {
    const tq_geometry *g = &job->problem.geometry;
    double nudge = tq_center_leeway(g);
    const double centers[] = {g->center, g->center - nudge, g->center + nudge, g->center};
    job->cache.holds = false;
    for (int k = 0; k < TQ_COUNT(centers) && !job->cache.holds; k++) {
        use_model_for(job, centers[k]);
        TQ_TRY(tq_find_cached_factor(job));
    }
    return TQ_OK;
}

static double cost(tq_recon_job *job, double to_beat) {
    tq_problem *p = &job->problem;
    const tq_harmonic *f = &p->harmonic;
    int64_t slices = job->io.b.cols, available = tq_available(job->call);
    char refusal[TQ_MESSAGE] = "";
    tq_job_start_runtime(job->context);
    find_factor(job);
    tq_runtime *runtime = job->context->runtime;
    if (job->call->status || !tq_polar_model_is_valid(&f->model))
        return INFINITY;
    double work = tq_harmonic_solve_work(runtime, f, &p->geometry, slices);
    if (job->cache.holds)
        return work;
    work += MAKING_COST * tq_runtime_threads(runtime);
    work += tq_cost_of_blocks(f, 0, tq_block_count(&f->model)).factor_work;
    if (work > to_beat ||
        tq_runtime_least(runtime, tq_harmonic_solve_needs(runtime, f, &p->geometry)) > available)
        return INFINITY;
    tq_plan_cached_factor(job, refusal);
    tq_harmonic_free(job->call, &p->harmonic);
    if (*refusal)
        tq_note(job->call, "--method auto passed over harmonic: %s", refusal);
    return *refusal ? INFINITY : work;
}

/* Only the leader looks into the cache, so the others take its model. */
static tq_status run(tq_recon_job *job) {
    tq_problem *p = &job->problem;
    tq_polar_model model;
    tq_packet order = {0};
    TQ_TRY(tq_find_even_turn(job->call, &p->geometry, &p->turn));
    if (tq_leads(job->call))
        TQ_TRY(find_factor(job));
    memcpy(order.text, &p->harmonic.model, sizeof model);
    TQ_TRY(tq_broadcast(job->call, &order));
    memcpy(&model, order.text, sizeof model);
    tq_use_harmonic_factor(p, model, lambda_of_factor(job));
    p->shares_factor = true;
    tq_note_interpolation(p);

    return tq_solve_from_cache(job);
}

const tq_method_entry tq_harmonic_method = {
    .id = TQ_METHOD_HARMONIC,
    .name = "harmonic",
    .summary = "least squares on rings, by a small stored factor; for many slices",
    .takes = TQ_TAKES_LAMBDA | TQ_TAKES_FACTOR_TOLERANCE,
    .precision = TQ_FLOAT32,
    .adapts_lambda = true,
    .models_outside = true,
    .check = check,
    .misfit = misfit,
    .cost = cost,
    .run = run};
