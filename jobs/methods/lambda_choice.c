#include "jobs/methods/lambda_choice.h"

#include "imaging/noise.h"
#include "jobs/methods/pixel_costs.h"
#include "jobs/methods/runs/iteration_run.h"
#include "jobs/problem/smoothness.h"
#include "jobs/scan/sinogram_reading.h"

enum { SAMPLE_SLICES = 3, VERY_NOISY = 4 };
enum { HELD_OUT = 5, STRONGER = 4, WEAKER = 6 }; /* every fifth view; doublings and halvings */

#define MOST_LSQR_COST 2e12 /* flops; holding out views takes several such solves */

/* A view's frequency k fills a circle in the image's spectrum, and so counts k times. The methods
 * also differ in the outermost rings, where they show what is left at the ends of the views: a
 * level, and noise. Both weights are fits to measured images. */
static double gridding_mismatch(tq_recon_job *job, const tq_view_spectrum *s) {
    const double of_level = 0.05, of_noise = 0.25;
    tq_response response = tq_problem_response(&job->problem);
    double rim =
        of_noise * tq_problem_smoothness(&job->problem) / (double)job->problem.geometry.size;
    double differing = of_level * s->ends, all = 0;
    for (int64_t index = 1; index <= s->length / 2; index++) {
        double k = 2 * M_PI * (double)index / (double)s->length;
        double weight = k * pow(tq_response_at(&response, k), 2);
        differing +=
            weight * (s->power[index] * pow(tq_mismatch_at(&response, k), 2) + s->floor * rim);
        all += weight * s->power[index];
    }
    return all > 0 ? sqrt(differing / all) : 0;
}

static tq_status judge_sample(tq_recon_job *job, tq_matrix sample, tq_view_spectrum *spectrum) {
    const tq_geometry *g = &job->problem.geometry;
    tq_factor_options *o = &job->problem.options;
    TQ_TRY(tq_sinograms_sample(&job->io.sinograms, sample));
    job->truncated =
        job->io.sinograms.corrections.outside || tq_is_truncated(g, sample.data, sample.cols);
    TQ_TRY(tq_measure_spectrum(job->call, g, sample.data, sample.cols,
                               tq_has_sinograms(&job->io.sinograms), spectrum));
    if (o->lambda_choice != TQ_GIVEN) {
        double noise_factor = tq_noise_factor(g, spectrum, o->penalty, tq_sharp_lambda(g));
        o->lambda = tq_three_digits(tq_sharp_lambda(g) * noise_factor);
        job->noisy = noise_factor >= VERY_NOISY;
    }
    return TQ_OK;
}

static void refine_lambda(tq_recon_job *job) {
    if (!tq_has_sinograms(&job->io.sinograms))
        tq_note(job->call,
                "--lambda auto chose %g from the noise, since no row of this scan is a "
                "slice's sinogram",
                job->problem.options.lambda);
    else if (tq_lsqr_cost(&job->problem, 1) <= MOST_LSQR_COST)
        tq_cross_validate_lambda(job);
    else
        tq_note(
            job->call,
            "--lambda auto chose %g from the noise, since holding out views would take too long",
            job->problem.options.lambda);
}

tq_status tq_adapt_lambda(tq_recon_job *job) {
    int64_t rays = job->io.b.rows;
    int64_t count = tq_clamp(tq_available(job->call) / (8 * rays), 1,
                             tq_min(job->io.sinograms.slices, SAMPLE_SLICES));
    float *sample = tq_alloc(job->call, count * rays, sizeof *sample);
    tq_view_spectrum spectrum = {0};
    if (sample)
        judge_sample(job, tq_by_columns(sample, TQ_FLOAT32, rays, count), &spectrum);
    tq_free(job->call, sample);
    if (!job->call->status && job->factor.lambda_choice == TQ_FROM_DATA)
        refine_lambda(job);
    if (!job->call->status)
        job->gridding_mismatch = gridding_mismatch(job, &spectrum);
    tq_free(job->call, spectrum.power);
    return job->call->status;
}

/* Of a cone, the middle one among the rows that are read. */
static tq_status load_middle(tq_recon_job *job, const tq_iteration *it) {
    int64_t slices = job->problem.is_scanner ? job->io.sinograms.slices : job->io.b.cols;
    double *data = it->storage.device ? tq_alloc(job->call, it->m, sizeof *data) : it->b.values;
    if (data && tq_move_vectors(job->call, &job->io.b, slices / 2, 1, data) == TQ_OK)
        tq_vector_put(it->b, data);
    tq_free(job->call, it->storage.device ? data : NULL);
    return job->call->status;
}

/* The candidates are few, so that like scans share a factor, and each starts from the image of the
 * one before. */
static tq_status try_lambdas(tq_recon_job *job, tq_iteration *it, const double *weight) {
    tq_problem *p = &job->problem;
    tq_sparse_config config = tq_operator_for(p, 1);
    int64_t repaired = job->io.sinograms.repaired;
    double least = INFINITY;
    config.type = p->is_scanner ? TQ_FLOAT32 : config.type;
    TQ_TRY(tq_job_start_runtime(job->context));
    TQ_TRY(tq_iteration_open(job->context->runtime, it, config, weight));
    TQ_TRY(load_middle(job, it));
    it->count = 1;
    job->io.sinograms.repaired = repaired;
    tq_stage(job->call, "lambda", 0);
    for (int k = STRONGER; k >= -WEAKER; k--) {
        it->lambda = ldexp(TQ_DEFAULT_LAMBDA, k);
        TQ_TRY(tq_iterate(it));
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
    try_lambdas(job, &it, weight);
    tq_iteration_close(&it);
    tq_free(job->call, weight);
    return job->call->status;
}
