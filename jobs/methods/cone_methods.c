#include "jobs/methods/cone_methods.h"

#include "base/communicator.h"
#include "jobs/methods/method_table.h"
#include "jobs/scan/cone_reading.h"
#include "solvers/harmonic/polar_model.h"

/* FDK's streaks stay faint down to a view for every two pixels of the image's width. */
static void choose(tq_recon_job *job) {
    const tq_geometry *g = &job->io.sinograms.cone->whole;
    unsigned given = tq_options_given(job, false) & ~(unsigned)TQ_TAKES_SMOOTH;
    bool dense = 2 * g->views >= g->size;
    job->method = given & TQ_TAKES_REFINE             ? &tq_direct_method
                  : given & TQ_TAKES_FACTOR_TOLERANCE ? &tq_harmonic_method
                  : given || !dense                   ? &tq_lsqr_method
                                                      : &tq_fbp_method;
    tq_note(job->call, "--method auto chose %s: %s", job->method->name,
            given   ? "the other options are for it"
            : dense ? "this cone has enough views for FDK"
                    : "this cone has too few views for FDK alone");
    if (!dense)
        tq_note(job->call, "this scan has few views for its width; --method edges will likely give "
                           "a cleaner volume, and --method fbp a quick one");
}

tq_status tq_choose_for_cone(tq_recon_job *job) {
    const tq_cone_scan *cone = job->io.sinograms.cone;
    if (job->method->id == TQ_METHOD_AUTO)
        choose(job);
    TQ_TRY(tq_check_method(job, false));
    if (!job->method->takes_cone)
        return tq_require_narrow_cone(job->call, &cone->whole, cone->wanted, job->method->name);
    TQ_TRY(tq_expect(
        job->call, !job->iteration.start && !job->iteration.log,
        "on a cone, iterations start from FDK and keep no log; remove --start and --log"));
    return tq_expect(
        job->call, !job->method->on_cone || !job->call->communicator,
        "on a cone, only fbp shares its work among ranks; run this method without MPI");
}

static tq_status iterate(tq_recon_job *job, const tq_fdk *fdk) {
    tq_results *own = &job->io.partition.own;
    tq_cone_iteration it = {job->context->runtime,
                            job->call,
                            fdk->g,
                            job->iteration,
                            job->problem.options.lambda,
                            .penalty = job->problem.options.penalty};
    TQ_TRY(tq_cone_iterate(&it, job->method->on_cone, fdk));
    for (int64_t k = 0; k < job->io.x.cols; k++) {
        own->residual[k] = it.residual;
        own->iterations[k] = (double)it.iterations;
    }
    return tq_partition_commit(&job->io.partition, job->io.x.cols);
}

static tq_status begin_output(tq_recon_job *job) {
    const tq_iteration_options *o = &job->iteration;
    tq_factor_options *objective = &job->problem.options;
    tq_slice_io *io = &job->io;
    bool iterates = job->method->on_cone;
    objective->precision = TQ_FLOAT32;
    if (job->method->takes & TQ_TAKES_LAMBDA && objective->lambda_choice != TQ_GIVEN)
        objective->lambda = tq_sharp_lambda(&job->problem.geometry);
    tq_problem_report_objective(&job->problem);
    io->unmeasured = !iterates;
    io->iterated = iterates;
    io->partition.one_run = true;
    json_t *settings = json_pack("{s:s, s:i, s:b, s:I, s:f}", "name", job->method->name, "filter",
                                 o->filter, "nonnegative", o->nonnegative, "iterations",
                                 (json_int_t)o->iterations, "beta", o->beta);
    return tq_slice_io_output(io, job->images, &job->problem, settings, !iterates);
}

tq_status tq_solve_cone(tq_recon_job *job) {
    tq_slice_io *io = &job->io;
    const tq_cone_scan *cone = io->sinograms.cone;
    tq_geometry g = tq_upright_cone(&io->sinograms);
    tq_port rows = tq_cone_rows(&io->sinograms);
    TQ_TRY(begin_output(job));
    if (io->x.cols == 0)
        return TQ_OK;
    int64_t step = cone->wanted.step,
            first = cone->wanted.first + step * tq_partition_slice(&io->partition, 0);
    tq_fdk fdk = {&g,
                  tq_window_for(job),
                  job->iteration.nonnegative,
                  cone->rows,
                  {first, first + step * (io->x.cols - 1) + 1, step},
                  tq_slice_io_job(io, 0)};
    fdk.job.b = &rows;
    TQ_TRY(tq_job_start_runtime(job->context));
    return job->method->on_cone ? iterate(job, &fdk) : tq_fdk_run(job->context->runtime, &fdk);
}
