#include "jobs/commands/solve.h"

#include "jobs/store/factor_files.h"
#include "matgen/complete_geometry.h"
#include "solvers/direct/batch_size.h"
#include "solvers/direct/batch_solve.h"
#include "solvers/direct/lstsq.h"

#include <math.h>

tq_status tq_take_solve_options(tq_call *call, const tq_solve_options *theirs,
                                tq_solve_options *o) {
    tq_take_options(call, theirs, o, sizeof *o);
    return tq_expect(call, o->refine >= 0 && o->refine <= 100, "--refine must be from 0 to 100");
}

static tq_solve_job job_of(tq_slice_io *io, int64_t refine) {
    return (tq_solve_job){
        &io->b, &io->x, refine, io->partition.own.residual, tq_partition_commit, &io->partition};
}

tq_status tq_admit_solve(const tq_problem *p, tq_slice_io *io, int64_t refine) {
    tq_solve_job job = job_of(io, refine);
    return tq_require_memory(
        &p->context->call, tq_runtime_least(p->context->runtime, tq_solve_needs(&p->system, &job)));
}

json_t *tq_direct_settings(const tq_solve_options *options) {
    return json_pack("{s:s, s:I}", "name", "direct", "refine", (json_int_t)options->refine);
}

tq_status tq_solve_study(tq_problem *p, tq_slice_io *io, const tq_solve_options *options) {
    tq_solve_job job = job_of(io, options->refine);
    if (tq_needs_matrix(&p->system, options->refine) && tq_factor_attach_matrix(p, options->matrix))
        return p->context->call.status;
    tq_job_report(p->context, "refine", json_integer(options->refine));
    return tq_solve_system(p->context->runtime, &p->system, &job);
}

static bool differ(double a, double b) {
    return fabs(a - b) > 1e-5 * fmax(1, fabs(a));
}

/* Another scanner's factor may have the same shape. */
static tq_status match_helix(const tq_sinograms *s, const tq_geometry *g) {
    tq_geometry own = {0};
    if (!tq_geometry_complete(s->call, &s->helical->fan, NULL, &s->options, &own) &&
        (g->beam != TQ_FAN || g->detector_shape != own.detector_shape ||
         differ(g->spacing / own.spacing, 1) || differ(g->center, own.center) ||
         differ(g->source_to_axis / own.source_to_axis, 1) ||
         differ(g->source_to_detector / own.source_to_detector, 1) ||
         differ(g->angle[0], own.angle[0]) ||
         differ(g->angle[g->views - 1], own.angle[own.views - 1])))
        tq_fail(s->call, TQ_ERR_INPUT,
                "%s is not for the fan that %s is rebinned to; factor the scan's own geometry, "
                "which `tomoqr info` can write",
                g->name, s->facts.name);
    tq_geometry_clear(&own);
    tq_helical_warn_of_cone(s->helical);
    return s->call->status;
}

tq_status tq_solve(tq_context *context, const tq_factor *factor, const tq_data *b, const tq_data *x,
                   const tq_solve_options *theirs) {
    tq_call *call = tq_job_begin_for(context, x);
    tq_job_together(context, "solve");
    tq_job_use_device(context);
    tq_solve_options options;
    tq_scan_options scan;
    tq_problem p = {0};
    tq_slice_io io = {0};
    if (tq_expect(call, factor && b && x, "solving needs a factor, an input and an output") ||
        tq_take_solve_options(call, theirs, &options) ||
        tq_take_scan_options(call, options.scan, &scan) || tq_protect_input(call, b, x) ||
        tq_protect_input(call, options.matrix, x) || tq_writer_check(call, x) ||
        tq_factor_load(context, factor->directory.text, &p))
        goto done;
    tq_problem_report(&p);
    if (tq_expect(
            call, !options.geometry || (p.is_scanner && options.geometry->beam == TQ_HELICAL),
            "a factor holds its geometry; --geometry is only for a helical scan to rebin for it"))
        goto done;
    if (p.is_scanner
            ? tq_slice_io_of_scan(context, b, &scan,
                                  options.geometry ? options.geometry : &p.geometry, &io) ||
                  tq_slice_io_match(&io, &p.geometry)
            : tq_slice_io_of_columns(context, b, p.matrix.rows, &io))
        goto done;
    if (!tq_slice_io_check(&io) &&
        !(io.sinograms.helical && match_helix(&io.sinograms, &p.geometry)) &&
        !tq_slice_io_output(&io, x, &p, tq_direct_settings(&options), true))
        tq_solve_study(&p, &io, &options);
done:
    tq_slice_io_finish(&io);
    tq_problem_free(&p);
    return tq_job_end(context);
}
