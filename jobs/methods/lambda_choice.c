#include "jobs/methods/lambda_choice.h"

#include "imaging/noise.h"
#include "jobs/methods/iteration_run.h"
#include "jobs/methods/pixel_costs.h"
#include "jobs/scan/sinogram_reading.h"

enum { SAMPLE_SLICES = 3, VERY_NOISY = 4 };
enum { HELD_OUT = 5, STRONGER = 4, WEAKER = 6 }; /* every fifth view; doublings and halvings */

#define MOST_LSQR_COST 2e12 /* flops; holding out views takes several such solves */

static tq_status read_sample(tq_recon_job *job, tq_view sample) {
    const tq_geometry *g = &job->problem.geometry;
    tq_factor_options *o = &job->problem.options;
    TQ_TRY(tq_sinograms_sample(&job->io.sinograms, sample));
    job->truncated =
        job->io.sinograms.corrections.outside || tq_is_truncated(g, sample.data, sample.cols);
    if (o->lambda_choice != TQ_GIVEN) {
        o->lambda = tq_sharp_lambda(g);
        double noise_factor =
            tq_noise_factor(job->call, g, o->penalty, o->lambda, sample.data, sample.cols);
        o->lambda *= noise_factor;
        job->noisy = noise_factor >= VERY_NOISY;
    }
    return job->call->status;
}

tq_status tq_adapt_lambda(tq_recon_job *job) {
    int64_t rays = job->io.b.rows;
    int64_t count =
        tq_clamp(tq_available(job->call) / (8 * rays), 1, tq_min(job->io.b.cols, SAMPLE_SLICES));
    float *sample = tq_alloc(job->call, count * rays, sizeof *sample);
    if (sample)
        read_sample(job, tq_by_columns(sample, TQ_FLOAT32, rays, count));
    tq_free(job->call, sample);
    TQ_TRY(job->call->status);
    if (job->factor.lambda_choice != TQ_FROM_DATA)
        return TQ_OK;
    if (tq_lsqr_cost(&job->problem, 1) <= MOST_LSQR_COST)
        return tq_cross_validate_lambda(job);
    tq_note(job->call,
            "--lambda auto chose %g from the noise, since holding out views would take too long",
            job->problem.options.lambda);
    return TQ_OK;
}

/* The candidates are few, so that like scans share a factor, and each starts from the image of the
 * one before. */
static tq_status try_lambdas(tq_recon_job *job, tq_iteration *it) {
    tq_problem *p = &job->problem;
    tq_operator_config config = tq_operator_for(p, 1);
    int64_t repaired = job->io.sinograms.repaired;
    double least = INFINITY;
    config.type = p->is_scanner ? TQ_FLOAT32 : config.type;
    TQ_TRY(tq_job_start_runtime(job->context));
    TQ_TRY(tq_iteration_open(job->context->runtime, it, config));
    TQ_TRY(tq_move_vectors(job->call, &job->io.b, job->io.b.cols / 2, 1, it->data));
    job->io.sinograms.repaired = repaired;
    tq_stage(job->call, "lambda", 0);
    for (int k = STRONGER; k >= -WEAKER; k--) {
        it->lambda = ldexp(TQ_DEFAULT_LAMBDA, k);
        TQ_TRY(tq_iterate(it, NULL, NULL));
        double error = tq_held_out_error(it);
        if (!(error < 0.995 * least)) /* a gain this small does not repay the worse conditioning */
            break;
        least = error;
        p->options.lambda = it->lambda;
    }
    tq_note(job->call, "--lambda auto chose %g", p->options.lambda);
    return TQ_OK;
}

/* Whole views are held out, because neighbouring detectors share their noise. */
tq_status tq_cross_validate_lambda(tq_recon_job *job) {
    const tq_problem *p = &job->problem;
    int64_t rows = job->io.b.rows, unit = p->is_scanner ? p->geometry.detectors : 1;
    if (rows / unit < HELD_OUT)
        return tq_fail(job->call, TQ_ERR_USAGE,
                       "--lambda auto needs at least %d views or rows; give a number", HELD_OUT);
    tq_iteration it = tq_iteration_for(
        p, &tq_lsqr, &(tq_iteration_options){.iterations = 400, .tolerance = 3e-5, .subsets = 1});
    double *weight = tq_alloc(job->call, rows, sizeof *weight);
    for (int64_t i = 0; weight && i < rows; i++)
        weight[i] = i / unit % HELD_OUT != HELD_OUT / 2;
    it.row_weight = weight;
    it.count = 1;
    try_lambdas(job, &it);
    tq_iteration_close(&it);
    tq_free(job->call, weight);
    return job->call->status;
}
