/* From a scan to images: open, understand, prepare, choose, solve, write. */
#include "base/communicator.h"
#include "jobs/examine/examine.h"
#include "jobs/methods/auto_method.h"
#include "jobs/methods/method_table.h"
#include "jobs/methods/volume_methods.h"
#include "jobs/problem/quality.h"
#include "jobs/problem/stage_costs.h"
#include "jobs/scan/cone_reading.h"
#include "jobs/scan/whole_views.h"
#include "matgen/complete_geometry.h"

/* What the caller has passed beside the options. */
typedef struct inputs {
    const tq_geometry *described; /* may be NULL */
    const tq_data *matrix;        /* likewise */
    const tq_data *scan;
} inputs;

static tq_status take_options(tq_recon_job *job, inputs in, const tq_recon_options *theirs) {
    tq_call *call = job->call;
    tq_recon_options *o = &job->options;
    TQ_TRY(tq_expect(
        call, in.scan && job->images && !(in.described && in.matrix),
        "a reconstruction needs a scan, an output, and not both a geometry and a matrix"));
    TQ_TRY(tq_take_options(call, theirs, o, sizeof *o));
    TQ_TRY(tq_take_scan_options(call, o->scan, &job->scan));
    TQ_TRY(tq_take_solve_options(call, o->solve, &job->solve));
    TQ_TRY(tq_take_iteration_options(call, o->iteration, &job->iteration));
    TQ_TRY(tq_take_factor_request(call, o->factor, &job->asked));
    TQ_TRY(tq_take_factor_options(call, o->factor, !in.matrix, &job->factor));
    job->method = tq_method_entry_of(o->method);
    if (!job->method)
        return tq_fail(call, TQ_ERR_USAGE, "unknown method");
    TQ_TRY(tq_check_method(job, in.matrix));
    return tq_expect(call, !call->communicator || !job->iteration.log,
                     "--log is for one process; run without MPI");
}

static tq_status open_device(tq_recon_job *job) {
    bool is_wanted = !job->method->cpu_only || job->context->options.device == TQ_DEVICE_CUDA;
    return is_wanted ? tq_job_use_device(job->context) : TQ_OK;
}

static tq_status check_outputs(tq_recon_job *job, inputs in) {
    TQ_TRY(tq_claim_geometry(job->call, in.described));
    TQ_TRY(tq_claim_data(job->call, job->iteration.start));
    TQ_TRY(tq_claim_data(job->call, job->iteration.reference));
    TQ_TRY(tq_job_check_trace(job->context));
    if (job->iteration.log)
        TQ_TRY(tq_output_check(job->call, job->iteration.log, NULL));
    return tq_writer_check(job->call, job->images);
}

/* ---- Open: the headers alone, so that what does not fit is refused at once ------------------ */

static tq_status check_description(const tq_recon_job *job, const tq_geometry *described) {
    const tq_sinograms *s = &job->io.sinograms;
    if (s->helical && described->beam != TQ_HELICAL && !tq_is_fan_of(s->helical, described))
        return tq_fail(
            job->call, TQ_ERR_INPUT,
            "%s is a helical scan, but %s is not; set beam = helical, or leave the geometry out",
            s->facts.name, described->name);
    if (s->scan.vendor && described->beam != TQ_CONE)
        return tq_fail(
            job->call, TQ_ERR_INPUT,
            "%s is a cone-beam scan, but %s is not; set beam = cone, or leave the geometry out",
            s->facts.name, described->name);
    if (s->helical || s->cone)
        return TQ_OK;
    tq_geometry g = {0};
    tq_status status = tq_geometry_complete(job->call, described, &s->facts, &job->scan, &g);
    tq_geometry_clear(&g);
    return status;
}

static tq_status open_scan(tq_recon_job *job, inputs in) {
    TQ_TRY(tq_slice_io_of_scan(job->context, in.scan, &job->scan, in.described, &job->io));
    tq_slice_io_keep_calibration(&job->io, job->images);
    if (in.described)
        TQ_TRY(check_description(job, in.described));
    return job->io.sinograms.cone ? tq_choose_for_volume(job) : tq_follow_options(job, false);
}

static tq_status open_matrix(tq_recon_job *job, inputs in) {
    TQ_TRY(tq_follow_options(job, true));
    TQ_TRY(tq_problem_define(job->context, NULL, in.matrix, job->method->transposes, &job->factor,
                             &job->problem));
    return tq_slice_io_of_columns(job->context, in.scan, job->problem.matrix.rows,
                                  job->scan.compress, &job->io);
}

/* ---- Understand: read the data once, examine them, and complete the geometry ---------------- */

static tq_status define_scanner(tq_recon_job *job, inputs in, tq_geometry *g) {
    tq_sinograms *s = &job->io.sinograms;
    bool was_a_volume = s->cone;
    s->keeps_beam = job->method->id != TQ_METHOD_AUTO && !job->method->takes_volume;
    s->keeps_stripes =
        job->options.method == TQ_METHOD_DIRECT || job->options.method == TQ_METHOD_LSQR;
    TQ_TRY(tq_examine_scan(job->context, s, in.described, false, g));
    if (s->cone && !was_a_volume)
        TQ_TRY(tq_choose_for_volume(job));
    tq_leave_out_useless(s, g);
    return tq_problem_define(job->context, g, NULL, false, &job->factor, &job->problem);
}

static tq_status understand(tq_recon_job *job, inputs in) {
    job->io.method = job->method->name;
    TQ_TRY(tq_slice_io_check(&job->io, in.described));
    if (in.matrix)
        return TQ_OK;
    tq_geometry g = {0};
    tq_status status = define_scanner(job, in, &g);
    tq_geometry_clear(&g);
    return status;
}

/* ---- Prepare: each slice passes through jobs/prepare when a method asks for it -------------- */

static tq_status prepare(tq_recon_job *job) {
    if (!job->problem.is_scanner)
        return TQ_OK;
    tq_sinograms *s = &job->io.sinograms;
    TQ_TRY(tq_finish_cone(s, &job->problem.geometry));
    tq_expect_stages(s, job->method->name, false);
    TQ_TRY(tq_prepare_whole_views(s));
    if (s->cone && !job->method->takes_volume)
        TQ_TRY(tq_rebin_cone(s, job->method->name));
    return tq_slice_io_match(&job->io, &job->problem.geometry);
}

/* ---- Solve --------------------------------------------------------------------------------- */

/* Back-projection stands in for least squares, with the filter that matches. */
static tq_status report_quality(tq_recon_job *job) {
    tq_problem *p = &job->problem;
    tq_ramp_window window = {.filter = job->iteration.filter};
    bool is_least_squares = tq_follows_lambda(job) && p->options.lambda > 0;
    if (!p->is_scanner)
        return TQ_OK;
    if (is_least_squares)
        window.matched = tq_problem_response(p);
    bool is_linear = is_least_squares || job->method == &tq_fbp_method;
    return tq_report_quality(job->context, &job->io.sinograms, &p->geometry,
                             is_linear ? &window : NULL);
}

static tq_status solve(tq_recon_job *job) {
    const tq_method_entry *method = job->method;
    tq_job_report(job->context, "method", json_string(method->name));
    if ((method->cpu_only || tq_is_whole_cone(job)) && job->context->accelerator)
        tq_note(job->call, "%s runs on the CPU", method->name);
    if ((method->single_only || tq_is_whole_cone(job)) && job->asked.precision == TQ_FLOAT64)
        tq_note(job->call, "%s works in single precision: its model is less exact than that",
                method->name);
    if (!tq_follows_lambda(job)) {
        job->problem.options.lambda = 0;
        job->problem.options.penalty = TQ_PENALTY_DEFAULT;
    }
    TQ_TRY(report_quality(job));
    job->io.sinograms.corrections.models_outside = method->models_outside;
    job->io.nonnegative = method->nonnegative || job->iteration.nonnegative;
    if (method->takes & TQ_TAKES_FILTER && !tq_follows_lambda(job))
        job->io.likest_filter = job->iteration.filter;
    job->io.method = method->name;
    TQ_TRY(method->run(job));
    tq_report_smoothness(&job->problem);
    return job->call->status;
}

static tq_status reconstruct(tq_recon_job *job, inputs in, const tq_recon_options *options) {
    TQ_TRY(take_options(job, in, options));
    TQ_TRY(tq_writer_check_format(job->call, job->images, &job->scan));
    TQ_TRY(open_device(job));
    TQ_TRY(in.matrix ? open_matrix(job, in) : open_scan(job, in));
    TQ_TRY(check_outputs(job, in));
    TQ_TRY(understand(job, in));
    TQ_TRY(tq_set_smoothness(&job->problem, job->scan.smooth));
    TQ_TRY(prepare(job));
    TQ_TRY(tq_is_whole_cone(job) ? tq_choose_lambda_for_volume(job) : tq_choose_method(job));
    return solve(job);
}

tq_status tq_recon(tq_context *context, const tq_geometry *geometry, const tq_data *matrix,
                   const tq_data *scan, const tq_data *images, const tq_recon_options *options) {
    tq_recon_job job = {context, tq_job_begin_for(context, images), .images = images};
    tq_job_together(context, "recon");
    tq_job_report_findings(context);
    reconstruct(&job, (inputs){geometry, matrix, scan}, options);
    tq_slice_io_finish(&job.io); /* Write: publishes the output, unless a step has failed. */
    tq_problem_free(&job.problem);
    return tq_job_end(context);
}
