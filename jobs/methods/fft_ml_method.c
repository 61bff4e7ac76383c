/* Least squares with a shift-invariant model, by preconditioned iterations of FFTs. */
#include "jobs/methods/runs/iteration_run.h"
#include "matgen/coverage.h"
#include "solvers/fourier/fft_ml.h"

/* Measured, in flops of GEMM for each pixel: setting up, and a slice with enough views. */
#define SET_UP_COST 4e4
#define SLICE_COST 6e4

static json_t *settings(const tq_recon_job *job) {
    const tq_iteration_options *o = &job->iteration;
    return json_pack("{s:s, s:I, s:f, s:s}", "name", "fft-ml", "iterations",
                     (json_int_t)o->iterations, "tolerance", o->tolerance, "descent",
                     o->descent ? "plain" : "conjugate");
}

static tq_range own_range(const tq_slice_io *io) {
    tq_range all = io->sinograms.options.slices;
    int64_t step = tq_max(1, all.step),
            first = all.first + step * tq_partition_slice(&io->partition, 0);
    return (tq_range){first, first + step * (io->b.cols - 1) + 1, step};
}

static int64_t bytes_each(const tq_geometry *g) {
    return tq_fft_ml_bytes_each(g->size) + 8 * (3 * tq_pixel_count(g) + tq_ray_count(g));
}

static tq_status load(tq_iteration_run *r, int64_t first) {
    return tq_back_project(r->self, first, r->it.count, r->data);
}

/* A slice for each worker keeps them all busy between the transforms too. */
static tq_status open_and_iterate(tq_iteration_run *r, tq_parallel_views *views) {
    tq_recon_job *job = r->job;
    const tq_geometry *g = &job->problem.geometry;
    const tq_helical *helical = job->io.sinograms.helical;
    tq_runtime *runtime = job->context->runtime;
    int64_t batch = tq_clamp(tq_available(job->call) / 4 / bytes_each(g), 1,
                             tq_min(tq_runtime_threads(runtime), job->io.b.cols));
    *views = (tq_parallel_views){runtime, g, .batch = (int)batch};
    if (2 * tq_image_reach(g) < 0.9 * tq_field_of_view(g))
        tq_note(job->call, "the image is smaller than the field of view, and fft-ml shades it if "
                           "any of the object lies outside");
    if (helical)
        TQ_TRY(tq_views_of_helix(views, &helical->geometry, &helical->port, own_range(&job->io),
                                 batch * bytes_each(g) + tq_fft_ml_bytes_shared(g->size)));
    else
        TQ_TRY(tq_views_of_sinograms(views, &job->io.b));
    TQ_TRY(tq_fft_ml_open(&r->it, views));
    return tq_iterate_batches(r);
}

static tq_status iterate(tq_iteration_run *r) {
    tq_parallel_views views = {0};
    r->self = &views;
    tq_status status = open_and_iterate(r, &views);
    r->self = NULL;
    tq_fft_ml_close(&r->it);
    tq_views_close(&views);
    return status;
}

static tq_status run(tq_recon_job *job) {
    job->io.partition.one_run = job->io.sinograms.helical != NULL;
    return tq_run_iterations(job, &(tq_iteration_driver){settings, iterate, load});
}

/* Its model holds only where every line through the image is measured, the object lies inside the
 * image, and the views are dense enough to look alike from every pixel. Elsewhere auto leaves it.
 */
static bool gives_the_least_squares_image(tq_recon_job *job) {
    const tq_geometry *g = &job->problem.geometry;
    double widths = 2 * tq_image_reach(g) / tq_field_of_view(g);
    bool dense = (double)g->views >= (double)g->size / 8;
    const tq_sinograms *s = &job->io.sinograms;
    bool whole_object = (!job->truncated || s->corrections.outside) && !s->helical;
    return whole_object && dense && widths > 0.9 && widths < 1.05 &&
           tq_measures_every_line(job->call, g);
}

static double cost(tq_recon_job *job, double to_beat) {
    (void)to_beat;
    const tq_geometry *g = &job->problem.geometry;
    bool fits = bytes_each(g) + tq_fft_ml_bytes_shared(g->size) +
                    16 * (tq_ray_count(g) + tq_pixel_count(g)) <
                tq_available(job->call);
    if (!fits || !gives_the_least_squares_image(job))
        return INFINITY;
    return (SET_UP_COST + SLICE_COST * (double)job->io.b.cols) * (double)tq_pixel_count(g);
}

const tq_method_entry tq_fft_ml_method = {
    .id = TQ_METHOD_FFT_ML,
    .name = "fft-ml",
    .summary = "least squares by FFTs; for a few slices, and for helical scans",
    .takes = TQ_TAKES_ITERATIONS | TQ_TAKES_DESCENT | TQ_TAKES_LAMBDA,
    .cpu_only = true,
    .single_only = true,
    .follows_cone = true,
    .iterative = &tq_conjugate_gradients,
    .cost = cost,
    .run = run};
