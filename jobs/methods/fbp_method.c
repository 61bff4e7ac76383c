/* Filtered back-projection: by gridding for large images, and else by direct sums. */
#include "jobs/methods/method.h"
#include "jobs/methods/runs/volume_run.h"
#include "matgen/coverage.h"
#include "solvers/fourier/fbp.h"
#include "solvers/fourier/gridded_fbp.h"

static tq_status write_images(tq_recon_job *job, int64_t first, int64_t end, double *images) {
    tq_slice_io *io = &job->io;
    if (end == first)
        return TQ_OK;
    for (int64_t k = 0; job->iteration.nonnegative && k < (end - first) * io->x.rows; k++)
        images[k] = fmax(images[k], 0);
    TQ_TRY(tq_move_vectors(job->call, &io->x, first, (int)(end - first), images));
    TQ_TRY(tq_advance(job->call, (double)(end - first)));
    return tq_partition_commit(&io->partition, end);
}

/* While the workers back-project a batch, this thread writes the last one and reads the next. */
static tq_status sum_batches(tq_recon_job *job, tq_fbp *fbp, double *sinograms, double *images[2]) {
    const tq_port *b = &job->io.b;
    int64_t batch = tq_fbp_batch(fbp), done = 0, first = 0;
    TQ_TRY(tq_move_vectors(job->call, b, 0, (int)tq_min(batch, b->cols), sinograms));
    for (int turn = 0; done < b->cols; turn = !turn) {
        int64_t end = tq_min(first + batch, b->cols);
        if (end > first)
            TQ_TRY(tq_fbp_start(fbp, (int)(end - first), sinograms, images[turn]));
        TQ_TRY(write_images(job, done, first, images[!turn]));
        TQ_TRY(tq_move_vectors(job->call, b, end, (int)tq_min(batch, b->cols - end), sinograms));
        TQ_TRY(tq_wait(job->context->runtime));
        done = first;
        first = end;
    }
    return TQ_OK;
}

static tq_status sum_directly(tq_recon_job *job) {
    tq_call *call = job->call;
    const tq_slice_io *io = &job->io;
    tq_fbp *fbp = NULL;
    tq_fbp_create(job->context->runtime, &job->problem.geometry, tq_window_for(job), io->b.cols,
                  &fbp);
    int64_t batch = fbp ? tq_fbp_batch(fbp) : 1;
    double *sinograms = tq_alloc(call, batch * io->b.rows, sizeof(double));
    double *images[] = {tq_alloc(call, batch * io->x.rows, sizeof(double)),
                        tq_alloc(call, batch * io->x.rows, sizeof(double))};
    if (call->status == TQ_OK)
        sum_batches(job, fbp, sinograms, images);
    tq_fbp_free(fbp);
    tq_free(call, sinograms);
    tq_free(call, images[0]);
    tq_free(call, images[1]);
    return call->status;
}

static tq_status run(tq_recon_job *job) {
    if (tq_is_whole_cone(job))
        return tq_back_project_volume(job);
    static const char *const filters[] = {"ramp",    "shepp-logan", "cosine",
                                          "hamming", "hann",        "parzen"};
    const tq_iteration_options *o = &job->iteration;
    tq_problem *p = &job->problem;
    bool gridding =
        job->asked.precision != TQ_FLOAT64 && tq_suits_gridded_fbp(job->call, &p->geometry);
    p->options.precision = gridding ? TQ_FLOAT32 : job->factor.precision;
    tq_problem_report_objective(p);
    json_t *settings = json_pack("{s:s, s:s, s:b}", "name", "fbp", "filter",
                                 tq_follows_lambda(job) ? "matched" : filters[o->filter],
                                 "nonnegative", o->nonnegative);
    TQ_TRY(tq_slice_io_output(&job->io, job->images, p, settings, true));
    job->io.unmeasured = !gridding || !tq_follows_lambda(job);
    if (job->io.b.cols == 0)
        return TQ_OK;
    TQ_TRY(tq_job_start_runtime(job->context));
    tq_stage(job->call, "fbp", (double)job->io.b.cols);
    if (!gridding)
        return sum_directly(job);
    tq_solve_job slices = tq_slice_io_job(&job->io, 0);
    slices.residual = job->io.unmeasured ? NULL : slices.residual;
    return tq_gridded_fbp(job->context->runtime, &p->geometry, tq_window_for(job), o->nonnegative,
                          &slices);
}

/* ---- In place of least squares ------------------------------------------------------------- */

#define VALUE_COST 1000.0 /* measured, in flops of GEMM, for a value of a sinogram or an image */
#define MOST_MISMATCH 0.008
#define MOST_INTERPOLATED 0.001 /* the two methods bridge uneven views in different ways */

/* Back-projection knows nothing of what lies outside the field of view, nor of fans' own rays. */
static bool gives_the_least_squares_image(tq_recon_job *job) {
    const tq_geometry *g = &job->problem.geometry;
    const tq_even_turn *turn = &job->problem.turn;
    bool whole_object = !job->truncated && !tq_is_far_off_centre(g);
    bool even = turn->interpolated < MOST_INTERPOLATED && tq_measures_every_line(job->call, g);
    return g->beam == TQ_PARALLEL && whole_object && even &&
           job->problem.options.penalty == TQ_PENALTY_GRADIENT &&
           job->gridding_mismatch <= MOST_MISMATCH && tq_suits_gridded_fbp(job->call, g);
}

static double cost(tq_recon_job *job, double to_beat) {
    (void)to_beat;
    const tq_geometry *g = &job->problem.geometry;
    if (!gives_the_least_squares_image(job))
        return INFINITY;
    return VALUE_COST * (double)(job->io.b.cols * (tq_ray_count(g) + tq_pixel_count(g)));
}

const tq_method_entry tq_fbp_method = {
    .id = TQ_METHOD_FBP,
    .name = "fbp",
    .summary = "filtered back-projection; the quickest first look",
    .takes = TQ_TAKES_FILTER | TQ_TAKES_NONNEGATIVE | TQ_TAKES_SMOOTH,
    .cpu_only = true,
    .takes_volume = true,
    .cost = cost,
    .run = run};
