/* Solves sinograms, or the columns of a matrix, with a factor that exists. */
#include "jobs/examine/factor_fit.h"
#include "jobs/methods/factor_solve.h"
#include "jobs/scan/cone_reading.h"
#include "jobs/scan/whole_views.h"
#include "jobs/store/factor_files.h"

#include <stdatomic.h>

typedef struct solve {
    tq_context *context;
    const tq_data *b, *x;
    tq_solve_options options;
    tq_scan_options scan;
    tq_problem problem;
    tq_slice_io io;
    tq_factor *taken; /* the handle, if this call has the use of its memory */
    int64_t charged;  /* for that */
} solve;

/* What an earlier call has left in memory counts against this one's budget, or goes. */
static tq_status take_kept_tiles(solve *s, tq_factor *factor) {
    tq_call *call = &s->context->call;
    if (atomic_exchange(&factor->is_taken, true))
        return TQ_OK;
    s->taken = factor;
    int64_t for_the_scan = tq_max(TQ_LEAST_MEMORY / 2, call->budget / 4);
    if (tq_kept_size(factor->kept.bytes) > tq_available(call) - for_the_scan)
        tq_kept_free(&factor->kept);
    s->charged = tq_kept_size(factor->kept.bytes);
    return tq_charge(call, s->charged);
}

/* The solver charges for what it keeps. */
static void lend_kept_tiles(solve *s) {
    tq_refund(&s->context->call, s->charged);
    s->problem.lasting = s->taken ? &s->taken->kept : NULL;
}

static tq_status check_arguments(solve *s, const tq_factor *factor,
                                 const tq_solve_options *options) {
    tq_call *call = &s->context->call;
    TQ_TRY(
        tq_expect(call, factor && s->b && s->x, "solving needs a factor, an input and an output"));
    TQ_TRY(tq_take_solve_options(call, options, &s->options));
    TQ_TRY(tq_take_scan_options(call, s->options.scan, &s->scan));
    return tq_writer_check_format(call, s->x, &s->scan);
}

static tq_status check_output(solve *s) {
    tq_call *call = &s->context->call;
    TQ_TRY(tq_claim_geometry(call, s->options.geometry));
    TQ_TRY(tq_claim_data(call, s->options.matrix));
    if (*s->problem.source.text)
        TQ_TRY(tq_claim_data(call, &(tq_data){.name = s->problem.source}));
    return tq_writer_check(call, s->x);
}

static tq_status load_factor(solve *s, const tq_factor *factor) {
    tq_call *call = &s->context->call;
    const tq_geometry *helix = s->options.geometry;
    tq_problem *p = &s->problem;
    TQ_TRY(tq_factor_load(s->context, factor->directory.text, p));
    TQ_TRY(tq_expect(call, !helix || (p->is_scanner && helix->beam >= TQ_HELICAL),
                     "a factor holds its geometry; --geometry is only for a helical or cone scan "
                     "to rebin for it"));
    return tq_expect(
        call, !s->options.refine || p->kind == &tq_pixel_kind,
        "a harmonic factor takes no --refine; remove that, or factor with --precision double");
}

/* A harmonic factor can give a smoother image than its own. */
static tq_status smooth(solve *s) {
    tq_call *call = &s->context->call;
    tq_problem *p = &s->problem;
    const double rounding = 0.02;
    if (s->scan.smooth == 0)
        return TQ_OK;
    TQ_TRY(
        tq_expect(call, p->kind == &tq_harmonic_kind && p->options.penalty == TQ_PENALTY_GRADIENT,
                  "only a harmonic factor with the gradient penalty can be smoothed further; give "
                  "--smooth to `tomoqr factor` instead"));
    double own = tq_point_width(&p->geometry, &p->turn, p->options.penalty, p->harmonic.lambda);
    if (s->scan.smooth < own - rounding)
        return tq_fail(call, TQ_ERR_USAGE,
                       "%s shows no point narrower than %.2f pixels; raise --smooth, or give it to "
                       "`tomoqr factor`",
                       p->directory.text, own);
    return s->scan.smooth > own + rounding ? tq_set_smoothness(p, s->scan.smooth) : TQ_OK;
}

static tq_status open_scan(solve *s) {
    const tq_geometry *expected = s->options.geometry ? s->options.geometry : &s->problem.geometry;
    TQ_TRY(tq_slice_io_of_scan(s->context, s->b, &s->scan, expected, &s->io));
    TQ_TRY(check_output(s));
    tq_slice_io_keep_calibration(&s->io, s->x);
    TQ_TRY(tq_check_shape_for_factor(&s->io, &s->problem));
    TQ_TRY(tq_slice_io_check(&s->io, true));
    TQ_TRY(tq_fit_scan_to_factor(&s->io, &s->problem));
    TQ_TRY(tq_finish_cone(&s->io.sinograms, &s->problem.geometry));
    TQ_TRY(tq_prepare_whole_views(&s->io.sinograms));
    return s->io.sinograms.cone ? tq_rebin_cone(&s->io.sinograms, "a factor") : TQ_OK;
}

static tq_status open_columns(solve *s) {
    TQ_TRY(
        tq_slice_io_of_columns(s->context, s->b, s->problem.matrix.rows, s->scan.compress, &s->io));
    TQ_TRY(check_output(s));
    return tq_slice_io_check(&s->io, true);
}

static tq_status run(solve *s, const tq_factor *factor, const tq_solve_options *options) {
    TQ_TRY(tq_job_use_device(s->context));
    TQ_TRY(check_arguments(s, factor, options));
    TQ_TRY(take_kept_tiles(s, (tq_factor *)factor));
    TQ_TRY(load_factor(s, factor));
    TQ_TRY(s->problem.is_scanner ? open_scan(s) : open_columns(s));
    TQ_TRY(smooth(s));
    s->problem.kind->report(&s->problem);
    tq_report_smoothness(&s->problem);
    TQ_TRY(tq_begin_factor_output(&s->io, s->x, &s->problem, &s->options));
    lend_kept_tiles(s);
    return tq_solve_with_factor(&s->problem, &s->io, &s->options);
}

tq_status tq_solve(tq_context *context, const tq_factor *factor, const tq_data *b, const tq_data *x,
                   const tq_solve_options *options) {
    solve s = {context, b, .x = x};
    tq_job_begin_for(context, x);
    tq_job_together(context, "solve");
    tq_job_report_findings(context);
    run(&s, factor, options);
    tq_slice_io_finish(&s.io);
    tq_problem_free(&s.problem);
    if (s.taken)
        s.taken->is_taken = false;
    return tq_job_end(context);
}

/* ---- The adjoint --------------------------------------------------------------------------- */

static tq_status give_columns(void *self, int64_t row, int64_t col, tq_matrix part) {
    (void)row;
    tq_matrix_copy(tq_cols(*(const tq_matrix *)self, col, part.cols), part);
    return TQ_OK;
}

static tq_status take_columns(void *self, int64_t row, int64_t col, tq_matrix part) {
    (void)row;
    tq_matrix_copy(part, tq_cols(*(const tq_matrix *)self, col, part.cols));
    return TQ_OK;
}

static tq_status apply_adjoint(tq_context *context, const tq_factor *factor, tq_problem *p,
                               tq_matrix images, tq_matrix sinograms) {
    tq_call *call = &context->call;
    TQ_TRY(tq_expect(call, factor && images.data && sinograms.data && images.cols > 0,
                     "the adjoint needs a factor, at least one image, and an output"));
    TQ_TRY(tq_job_use_device(context));
    TQ_TRY(tq_factor_load(context, factor->directory.text, p));
    TQ_TRY(
        tq_expect(call, p->is_scanner && p->kind == &tq_pixel_kind,
                  "only a scanner's pixel factor has an adjoint; make one with --method direct"));
    images = tq_by_columns(images.data, TQ_FLOAT64, tq_pixel_count(&p->geometry), images.cols);
    sinograms = tq_by_columns(sinograms.data, TQ_FLOAT64, tq_ray_count(&p->geometry), images.cols);
    tq_port in = {images.rows, images.cols, false, &images, .move = give_columns};
    tq_port out = {sinograms.rows, images.cols, false, &sinograms, .move = take_columns};
    double *residuals = tq_alloc(call, images.cols, sizeof *residuals);
    if (residuals)
        p->kind->solve(p, &(tq_solve_job){&in, &out, 1, residuals, .is_adjoint = true}, NULL);
    tq_free(call, residuals);
    return call->status;
}

tq_status tq_solve_adjoint(tq_context *context, const tq_factor *factor, int64_t count,
                           const double *images, double *sinograms) {
    tq_problem problem = {0};
    tq_job_begin(context, NULL);
    apply_adjoint(context, factor, &problem, (tq_matrix){.data = (void *)images, .cols = count},
                  (tq_matrix){.data = sinograms});
    tq_problem_free(&problem);
    return tq_job_end(context);
}
