/* Five methods find the least-squares image, and auto takes the cheapest. Three work on the rays as
 * they are. The other two use the pixel model, for which the detector may be centred first. */
#include "jobs/methods/auto_method.h"

#include "base/communicator.h"
#include "jobs/methods/lambda_choice.h"
#include "jobs/methods/method_table.h"
#include "jobs/scan/centred_detector.h"
#include "matgen/even_turn.h"

#include <math.h>

/* On a scan that costs little either way, the same picture as for its larger kin matters more. */
#define LSQR_HANDICAP_WORK 1e10

/* Modelling what lies outside the image gives a better picture than subtracting it, which is worth
 * some seconds. */
#define TRUNCATION_HANDICAP_WORK 2e12

enum { FEW_VIEWS = 8 }; /* columns of the image for each view, beyond which least squares streaks */

static bool is_open(const tq_recon_job *job) {
    return job->method->id == TQ_METHOD_AUTO;
}

static void choose(tq_recon_job *job, const tq_method_entry *method, const char *reason) {
    job->method = method;
    tq_note(job->call, "--method auto chose %s: %s", method->name, reason);
}

/* ---- By the options ------------------------------------------------------------------------ */

static tq_status follow_helix(tq_recon_job *job) {
    const tq_sinograms *s = &job->io.sinograms;
    bool whole = !job->scan.rings && s->views == s->facts.views;
    if (is_open(job) && whole && !job->solve.refine && !job->asked.factor_tolerance_choice)
        choose(job, &tq_fft_ml_method, "it follows a helical scan's cone");
    if (!job->method->follows_cone)
        tq_helical_warn_of_cone(s->helical);
    return tq_expect(
        job->call, whole || !job->method->follows_cone,
        "--rings and --views act on a helical scan's rebinned slices, which fft-ml does not use");
}

tq_status tq_follow_options(tq_recon_job *job, bool with_matrix) {
    unsigned given = tq_options_given(job, with_matrix);
    if (job->io.sinograms.helical)
        TQ_TRY(follow_helix(job));
    if (is_open(job) && given & (TQ_TAKES_ITERATIONS | TQ_TAKES_REFINE))
        choose(job, given & TQ_TAKES_REFINE ? &tq_direct_method : &tq_lsqr_method,
               "the other options are for it");
    if (is_open(job) && given & TQ_TAKES_FACTOR_TOLERANCE)
        choose(job, &tq_harmonic_method, "the other options are for it");
    return tq_check_method(job, with_matrix);
}

static bool asks_for_pixel_model(const tq_recon_job *job) {
    const tq_factor_options *o = &job->asked;
    const tq_geometry *g = &job->problem.geometry;
    bool by_options = job->factor.lambda == 0 || o->form || o->tile || o->symmetry ||
                      o->precision == TQ_FLOAT64 || job->scan.exact_rays;
    return !job->problem.is_scanner || by_options || g->support == TQ_SQUARE || g->names_projector;
}

/* ---- By cost ------------------------------------------------------------------------------- */

static tq_type precision_for(const tq_recon_job *job, const tq_method_entry *method) {
    if (method->single_only || (method == &tq_fbp_method && job->options.method != method->id))
        return TQ_FLOAT32;
    if (job->asked.precision || !job->problem.is_scanner)
        return job->factor.precision;
    return method->precision ? method->precision
                             : tq_reader_type(job->io.sinograms.scan.projections.reader);
}

static double cost_of(tq_recon_job *job, const tq_method_entry *method, double to_beat) {
    job->problem.options.precision = precision_for(job, method);
    return method->cost(job, to_beat);
}

static const char *reason_for(const tq_recon_job *job, const tq_method_entry *method) {
    if (method == &tq_fbp_method)
        return "with so many views, a matching filter gives the same image, and no factor would "
               "pay";
    if (method->iterative)
        return "for these slices, iterating costs less than a factor";
    if (job->truncated && method->models_outside)
        return "it models the object beyond the detector";
    if (job->cache.holds)
        return "the cache holds its factor";
    return job->factor.lambda == 0 ? "without regularisation, iterations converge slowly"
                                   : "these slices repay making a factor";
}

static double handicap_of(const tq_recon_job *job, const tq_method_entry *method) {
    return job->truncated && !method->models_outside && !method->wants_symmetry
               ? TRUNCATION_HANDICAP_WORK
               : 0;
}

/* Among the methods that want symmetry, or the others. The first is the one to beat; it is returned
 * unless another does. Those without a factor go first, as their costs come without a plan. */
static const tq_method_entry *cheapest(tq_recon_job *job, bool wanting_symmetry,
                                       const tq_method_entry *best, double least) {
    for (int pass = 0; pass < 2; pass++)
        for (tq_method id = 0; tq_method_entry_of(id); id++) {
            const tq_method_entry *method = tq_method_entry_of(id);
            bool in_turn = (method->iterative || method == &tq_fbp_method) == (pass == 0);
            bool tried = method == best || id == job->options.method;
            if (!method->cost || !in_turn || tried || method->wants_symmetry != wanting_symmetry)
                continue;
            tq_label misfit = method->misfit ? method->misfit(job) : (tq_label){""};
            if (*misfit.text) {
                tq_note(job->call, "%s does not suit %s: %s", job->problem.name.text, method->name,
                        misfit.text);
                continue;
            }
            double cost = cost_of(job, method, least) + handicap_of(job, method);
            best = cost < least ? method : best;
            least = fmin(least, cost);
        }
    return best;
}

/* The choice stays open if the pixel model is the cheapest, or the only one that suits. */
static void choose_on_the_rays(tq_recon_job *job) {
    const tq_method_entry *lsqr = &tq_lsqr_method;
    double handicap = job->truncated ? TRUNCATION_HANDICAP_WORK : 0;
    const tq_method_entry *best =
        cheapest(job, false, lsqr, handicap + LSQR_HANDICAP_WORK + cost_of(job, lsqr, INFINITY));
    if (best != lsqr)
        choose(job, best, reason_for(job, best));
}

static void choose_on_pixels(tq_recon_job *job) {
    const tq_method_entry *lsqr = &tq_lsqr_method;
    const tq_method_entry *best = cheapest(job, true, lsqr, cost_of(job, lsqr, INFINITY));
    choose(job, best, reason_for(job, best));
}

/* ---- The steps ----------------------------------------------------------------------------- */

static tq_status agree(tq_recon_job *job) {
    tq_packet choice = {.number = {job->method->id}, .value = {job->problem.options.lambda}};
    TQ_TRY(tq_broadcast(job->call, &choice));
    job->method = tq_method_entry_of((tq_method)choice.number[0]);
    job->problem.options.lambda = choice.value[0];
    return TQ_OK;
}

static tq_status decide_on_the_rays(tq_recon_job *job) {
    TQ_TRY(tq_adapt_lambda(job));
    tq_label misfit = job->method->misfit ? job->method->misfit(job) : (tq_label){""};
    if (*misfit.text) {
        tq_note(job->call, "%s does not suit %s: %s; iterating instead", job->problem.name.text,
                job->method->name, misfit.text);
        job->method = tq_method_entry_of(TQ_METHOD_AUTO);
    }
    if (is_open(job))
        choose_on_the_rays(job);
    return job->call->status;
}

static tq_status center_detector(tq_recon_job *job) {
    tq_sinograms *s = &job->io.sinograms;
    s->options.exact_rays |= !is_open(job) && !job->method->wants_symmetry;
    TQ_TRY(tq_center_detector(job->context, s, &job->problem.geometry));
    return tq_slice_io_match(&job->io, &job->problem.geometry);
}

static tq_status decide_on_pixels(tq_recon_job *job, bool has_lambda) {
    if (!has_lambda && job->factor.lambda_choice == TQ_FROM_DATA)
        TQ_TRY(tq_cross_validate_lambda(job));
    if (is_open(job))
        choose_on_pixels(job);
    return job->call->status;
}

/* Any option of least squares keeps it, and so do line integrals that come with their geometry. An
 * object that is cut off has values with an offset, which may be negative. */
bool tq_choose_edges(tq_recon_job *job) {
    const tq_geometry *g = &job->problem.geometry;
    const tq_sinograms *s = &job->io.sinograms;
    const tq_factor_options *o = &job->asked;
    bool wants_least_squares = tq_options_given(job, false) || asks_for_pixel_model(job) ||
                               o->lambda_choice || o->precision || o->penalty ||
                               (s->scan.plain && s->opened_with.expected);
    if (job->options.method != TQ_METHOD_AUTO || wants_least_squares || s->helical ||
        !tq_has_sinograms(s))
        return false;
    const char *hardship = FEW_VIEWS * g->views < g->size ? "this scan has few views for its width"
                           : tq_lacks_a_wedge(job->call, g)
                               ? "this scan has an arc of less than half a turn"
                               : NULL;
    if (hardship)
        choose(job, &tq_edges_method, hardship);
    job->iteration.allow_negative = hardship && s->corrections.outside;
    return hardship;
}

static void suggest_edges(const tq_recon_job *job) {
    const tq_geometry *g = &job->problem.geometry;
    if (job->options.method != TQ_METHOD_AUTO)
        return;
    const char *hardship = g->views < g->size / 4           ? "few views for its width"
                           : job->noisy                     ? "much noise"
                           : tq_lacks_a_wedge(job->call, g) ? "an arc of less than half a turn"
                                                            : NULL;
    if (hardship)
        tq_note(job->call, "this scan has %s; --method edges will likely give a cleaner image",
                hardship);
}

tq_status tq_choose_method(tq_recon_job *job) {
    bool leads = tq_leads(job->call);
    if (job->problem.is_scanner)
        tq_choose_edges(job);
    bool adapts = is_open(job) ? !asks_for_pixel_model(job) : job->method->adapts_lambda;
    if (leads && adapts)
        TQ_TRY(decide_on_the_rays(job));
    if (leads && adapts)
        suggest_edges(job);
    TQ_TRY(agree(job));
    if (job->problem.is_scanner)
        TQ_TRY(center_detector(job));
    if (leads)
        TQ_TRY(decide_on_pixels(job, adapts));
    TQ_TRY(agree(job));
    job->problem.kind = NULL;
    job->problem.options.precision = precision_for(job, job->method);
    return TQ_OK;
}
