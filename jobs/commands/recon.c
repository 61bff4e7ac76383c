/* From a scan to images: open, prepare, choose a method, solve, write. */
#include "base/communicator.h"
#include "jobs/commands/solve.h"
#include "jobs/methods/auto_method.h"
#include "jobs/methods/iterative_methods.h"
#include "jobs/methods/method_table.h"
#include "jobs/scan/scan_geometry.h"
#include "jobs/store/factor_build.h"
#include "matgen/complete_geometry.h"

typedef struct recon {
    tq_context *context;
    tq_call *call;
    tq_recon_options options;
    tq_scan_options scan;
    tq_factor_options factor;
    tq_solve_options solve;
    tq_iteration_options iteration;
    bool precision_given;

    tq_slice_io io;
    tq_problem problem;
    tq_factor_cache cache;
} recon;

static tq_status take_options(recon *r, const tq_recon_options *theirs, bool scanner) {
    tq_call *call = r->call;
    tq_recon_options *o = &r->options;
    if (tq_take_options(call, theirs, o, sizeof *o) ||
        tq_take_scan_options(call, o->scan, &r->scan) ||
        tq_take_solve_options(call, o->solve, &r->solve) ||
        tq_take_options(call, o->iteration, &r->iteration, sizeof r->iteration) ||
        tq_take_options(call, o->factor, &r->factor, sizeof r->factor) ||
        tq_check_method(call, o->method, scanner, &r->iteration, &r->factor, &r->solve))
        return call->status;
    tq_expect(call, !call->communicator || !r->iteration.log,
              "--log is for one process; run without MPI");
    r->precision_given = r->factor.precision != TQ_TYPE_DEFAULT;
    return tq_take_factor_options(call, o->factor, scanner, &r->factor);
}

static tq_status follow_options(recon *r) {
    tq_method *method = &r->options.method;
    if (*method != TQ_METHOD_AUTO || !(tq_asks_to_iterate(&r->iteration) || r->solve.refine))
        return TQ_OK;
    *method = r->solve.refine ? TQ_METHOD_DIRECT : TQ_METHOD_LSQR;
    tq_note(r->call, "--method auto chose %s: the other options are for it",
            tq_method_name(*method));
    return tq_check_method(r->call, *method, true, &r->iteration, &r->factor, &r->solve);
}

static bool is_for_cpu(tq_method method) {
    return method == TQ_METHOD_ART || method == TQ_METHOD_FBP || method == TQ_METHOD_FFT_ML;
}

static tq_status choose_device(recon *r) {
    return is_for_cpu(r->options.method) && r->context->options.device != TQ_DEVICE_CUDA
               ? TQ_OK
               : tq_job_use_device(r->context);
}

static tq_status check_helical(recon *r, const tq_geometry *described) {
    const tq_sinograms *s = &r->io.sinograms;
    tq_method *method = &r->options.method;
    if (described && described->beam != TQ_HELICAL)
        return tq_fail(
            r->call, TQ_ERR_INPUT,
            "%s is a helical scan, but %s is not; set beam = helical, or leave the geometry out",
            s->facts.name, described->name);
    bool whole = !r->scan.rings && s->views == s->facts.views;
    if (*method == TQ_METHOD_AUTO && whole && !r->solve.refine) {
        *method = TQ_METHOD_FFT_ML;
        tq_note(r->call, "--method auto chose fft-ml: it follows a helical scan's cone");
    }
    if (*method != TQ_METHOD_FFT_ML)
        tq_helical_warn_of_cone(s->helical);
    return tq_expect(
        r->call, whole || *method != TQ_METHOD_FFT_ML,
        "--rings and --views act on a helical scan's rebinned slices, which fft-ml does not use");
}

static tq_status open_scan(recon *r, const tq_geometry *described, const tq_data *scan) {
    tq_sinograms *sinograms = &r->io.sinograms;
    tq_geometry g = {0};
    /* A geometry that does not fit is refused before the data are read. */
    if (!tq_slice_io_of_scan(r->context, scan, &r->scan, described, &r->io) &&
        !(sinograms->helical
              ? check_helical(r, described)
              : described &&
                    tq_geometry_complete(r->call, described, &sinograms->facts, &r->scan, &g)) &&
        !follow_options(r))
        tq_slice_io_check(&r->io);
    tq_geometry_clear(&g);
    /* The methods that minimise one objective must see the same rays; the others need no symmetry.
     */
    sinograms->options.exact_rays |= !tq_is_least_squares(r->options.method);
    if (!r->call->status && !tq_scanner_of(r->context, sinograms, described, &g) &&
        !tq_center_detector(r->context, sinograms, &g))
        tq_problem_define(r->context, &g, NULL, false, &r->factor, &r->problem);
    tq_geometry_clear(&g);
    return r->call->status ? r->call->status : tq_slice_io_match(&r->io, &r->problem.geometry);
}

static tq_status open_matrix(recon *r, const tq_data *matrix, const tq_data *b) {
    if (!follow_options(r) &&
        !tq_problem_define(r->context, NULL, matrix, r->options.method <= TQ_METHOD_DIRECT,
                           &r->factor, &r->problem) &&
        !tq_slice_io_of_columns(r->context, b, r->problem.matrix.rows, &r->io))
        tq_slice_io_check(&r->io);
    return r->call->status;
}

static tq_status admit(void *self, tq_problem *problem) {
    recon *r = self;
    if (!tq_admit_solve(problem, &r->io, r->solve.refine))
        tq_factor_cache_make_room(r->call, &r->cache, tq_problem_disk(problem));
    return r->call->status;
}

static void solve_directly(recon *r, const tq_data *images) {
    tq_factor_job job = {.wait = true, .admit = admit, .self = r};
    bool leads = tq_leads(r->call);
    if (tq_slice_io_output(&r->io, images, &r->problem, tq_direct_settings(&r->solve), true) ||
        (leads && tq_factor_cache_prepare(r->call, &r->cache)))
        return;
    if (!tq_make_factor(&r->problem, r->cache.entry.text, &job)) {
        tq_job_report(r->context, "factor",
                      r->cache.passing ? json_null() : tq_json_text(r->cache.entry.text));
        tq_job_report(r->context, "reused", json_boolean(job.reused));
        tq_problem_report(&r->problem);
        tq_solve_study(&r->problem, &r->io, &r->solve);
        tq_partition_collect(&r->io.partition); /* the others may still need the factor */
    }
    if (leads)
        tq_factor_cache_leave(r->call, &r->cache);
}

/* Iterations do not square or hide their rounding, so the data's own precision is enough. */
static void solve_iteratively(recon *r, tq_method method, const tq_data *images) {
    tq_problem *p = &r->problem;
    tq_iteration_options *o = &r->iteration;
    const tq_iterative_method *table = tq_method_table(method);
    if (!r->precision_given && p->is_scanner && table)
        p->options.precision = tq_reader_type(r->io.sinograms.scan.projections.reader);
    if (is_for_cpu(method) && r->context->accelerator)
        tq_note(r->call, "%s runs on the CPU", tq_method_name(method));
    if (method == TQ_METHOD_FFT_ML) {
        if (r->precision_given && p->options.precision == TQ_FLOAT64)
            tq_note(r->call, "fft-ml works in single precision: its model is less exact than that");
        p->options.precision = TQ_FLOAT32;
    } else if (method != TQ_METHOD_LSQR) {
        p->options.lambda = 0;
        p->options.penalty = TQ_PENALTY_DEFAULT;
    }
    tq_problem_report_objective(p);
    r->io.partition.one_run = method == TQ_METHOD_FFT_ML && r->io.sinograms.helical;
    if ((table && tq_complete_iteration(r->call, method, p, o)) ||
        tq_slice_io_output(&r->io, images, p, tq_iteration_settings(method, o),
                           !o->start && !o->log) ||
        r->io.b.cols == 0)
        return;
    if (table)
        tq_iterate_study(p, &r->io, table, o);
    else
        tq_fbp_study(p, &r->io, o);
}

static tq_method decide(recon *r) {
    tq_problem *p = &r->problem;
    tq_method method = r->options.method;
    if (p->options.lambda_choice == TQ_FROM_DATA) {
        p->options.lambda = tq_choose_lambda(p, &r->io);
        if (!r->call->status)
            tq_note(r->call, "--lambda auto chose %g", p->options.lambda);
    }
    if (!r->call->status && method <= TQ_METHOD_DIRECT)
        tq_factor_cache_find(p, r->options.cache, r->options.cache_limit, &r->cache);
    return !r->call->status && method == TQ_METHOD_AUTO
               ? tq_choose_method(p, &r->cache, r->io.b.cols)
               : method;
}

static void reconstruct(recon *r, const tq_data *images) {
    tq_packet choice = {.number = {tq_leads(r->call) ? decide(r) : TQ_METHOD_AUTO}};
    choice.value[0] = r->problem.options.lambda;
    tq_broadcast(r->call, &choice);
    r->problem.options.lambda = choice.value[0];
    tq_method method = (tq_method)choice.number[0];
    tq_job_report(r->context, "method", json_string(tq_method_name(method)));
    if (!r->call->status && method == TQ_METHOD_DIRECT)
        solve_directly(r, images);
    else if (!r->call->status)
        solve_iteratively(r, method, images);
}

tq_status tq_recon(tq_context *context, const tq_geometry *geometry, const tq_data *matrix,
                   const tq_data *scan, const tq_data *images, const tq_recon_options *options) {
    tq_call *call = tq_job_begin_for(context, images);
    tq_job_together(context, "recon");
    recon r = {.context = context, .call = call};
    if (!tq_expect(
            call, scan && images && !(geometry && matrix),
            "a reconstruction needs a scan, an output, and not both a geometry and a matrix") &&
        !take_options(&r, options, !matrix) && !choose_device(&r) &&
        !tq_protect_input(call, scan, images) && !tq_protect_input(call, matrix, images) &&
        !tq_writer_check(call, images) &&
        !(matrix ? open_matrix(&r, matrix, scan) : open_scan(&r, geometry, scan)))
        reconstruct(&r, images);
    tq_slice_io_finish(&r.io);
    tq_problem_free(&r.problem);
    return tq_job_end(context);
}
