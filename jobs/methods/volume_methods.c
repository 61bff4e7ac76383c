#include "jobs/methods/volume_methods.h"

#include "jobs/methods/auto_method.h"
#include "jobs/methods/lambda_choice.h"
#include "jobs/methods/method_table.h"
#include "matgen/coverage.h"
#include "solvers/harmonic/polar_model.h"

/* FDK's streaks stay faint down to a view for every two pixels of the image's width. */
static void choose(tq_recon_job *job) {
    const tq_cone_scan *cone = job->io.sinograms.cone;
    unsigned given = tq_options_given(job, false) & ~(unsigned)TQ_TAKES_SMOOTH;
    bool dense = 2 * cone->whole.views >= cone->whole.size;
    job->method = given & TQ_TAKES_REFINE               ? &tq_direct_method
                  : given & TQ_TAKES_FACTOR_TOLERANCE   ? &tq_harmonic_method
                  : given || !dense || !cone->suits_fbp ? &tq_lsqr_method
                                                        : &tq_fbp_method;
    tq_note(job->call, "--method auto chose %s: %s", job->method->name,
            given              ? "the other options are for it"
            : !cone->suits_fbp ? "these views do not circle the volume, as FDK needs"
            : dense            ? "this scan has enough views for FDK"
                               : "this scan has too few views for FDK alone");
    if (!dense)
        tq_note(job->call,
                "this scan has few views for its width; --method edges will likely give "
                "a cleaner volume%s",
                cone->suits_fbp ? ", and --method fbp a quick one" : "");
}

tq_status tq_choose_for_volume(tq_recon_job *job) {
    const tq_cone_scan *cone = job->io.sinograms.cone;
    if (job->method->id == TQ_METHOD_AUTO)
        choose(job);
    TQ_TRY(tq_check_method(job, false));
    if (!job->method->takes_volume)
        return tq_require_narrow_cone(job->call, &cone->whole, cone->wanted, job->method->name);
    if (job->method == &tq_fbp_method && !cone->suits_fbp)
        return tq_fail(
            job->call, TQ_ERR_INPUT,
            "the views of %s do not circle the z axis at one height, outside the volume, "
            "as fbp needs; use lsqr or another iterative method",
            cone->whole.name);
    return TQ_OK;
}

/* A plate usually reaches past the volume. Back-projection hardly minds, but an iteration puts what
 * lies outside somewhere inside. */
static void check_width(tq_recon_job *job) {
    const tq_sinograms *s = &job->io.sinograms;
    if (s->corrections.outside && job->method->iterative && s->cone->whole.helix.lean != 0)
        tq_warn(
            job->call, "truncated",
            "the object reaches past the volume, and so %s may leave blotches; use --method fbp",
            job->method->name);
}

/* A leaning beam sees some directions from one side only, and others from the other. */
static void check_turn(tq_recon_job *job) {
    tq_circle circle = {0};
    if (job->io.sinograms.cone->whole.helix.lean != 0 &&
        tq_circle_of(job->call, &job->problem.geometry, &circle) == TQ_OK && !circle.closed)
        tq_warn(job->call, "angles",
                "laminography needs a whole turn, and these views cover %.0f degrees; expect "
                "streaks, or check the angles",
                circle.to - circle.from);
    tq_free(job->call, circle.view);
}

tq_status tq_choose_lambda_for_volume(tq_recon_job *job) {
    tq_factor_options *o = &job->problem.options;
    bool adapts = job->options.method == TQ_METHOD_AUTO || o->lambda_choice == TQ_FROM_DATA;
    tq_choose_edges(job);
    check_turn(job);
    check_width(job);
    o->precision = TQ_FLOAT32;
    if (!tq_follows_lambda(job) || o->lambda_choice == TQ_GIVEN)
        return job->call->status;
    o->lambda = tq_sharp_lambda(&job->problem.geometry);
    return adapts ? tq_adapt_lambda(job) : TQ_OK;
}
