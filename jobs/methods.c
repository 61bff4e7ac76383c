#include "jobs/methods.h"

#include "solvers/calibrate.h"
#include "solvers/plan.h"

#include <math.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

/* An entry of A in an LSQR iteration takes as long as this many flops of the direct method. */
#define LSQR_ENTRY_COST 5.0

const char *tq_method_name(tq_method method) {
    static const char *const names[] = {"auto", "direct", "lsqr", "mlem",     "osem", "mapem",
                                        "art",  "sart",   "sirt", "asd-pocs", "fbp",  "fft-ml"};
    return names[method];
}

const tq_iterative_method *tq_method_table(tq_method method) {
    static const tq_iterative_method *const tables[] = {
        NULL,    NULL,     &tq_lsqr, &tq_mlem,     &tq_osem, &tq_mapem,
        &tq_art, &tq_sart, &tq_sirt, &tq_asd_pocs, NULL,     &tq_fft_ml};
    return tables[method];
}

bool tq_asks_to_iterate(const tq_iteration_options *o) {
    return o->iterations || o->tolerance != 0 || o->start || o->log;
}

tq_status tq_check_method(tq_call *call, tq_method method, bool scanner,
                          const tq_iteration_options *o, const tq_factor_options *factor,
                          const tq_solve_options *solve) {
    tq_expect(call,
              method <= TQ_METHOD_FFT_ML && o->descent <= TQ_DESCENT_PLAIN &&
                  o->prior <= TQ_PRIOR_HUBER && o->filter <= TQ_FILTER_HANN,
              "unknown method, descent, prior or filter");
    tq_expect(call,
              o->iterations >= 0 && o->subsets >= 0 && o->tolerance >= 0 && o->beta >= 0 &&
                  o->delta >= 0,
              "--iterations, --subsets, --tolerance, --beta and --delta cannot be negative");
    tq_expect(call, o->relax >= 0 && o->relax < 2, "--relax must be between 0 and 2");
    if (tq_expect(call, o->log || !o->reference, "--reference adds to the log, so it needs --log"))
        return call->status;
    const tq_iterative_method none = {0},
                              *table = tq_method_table(method) ? tq_method_table(method) : &none;
    bool penalised = tq_is_least_squares(method) || method == TQ_METHOD_FFT_ML;
    const struct {
        bool given, taken;
        const char *name;
    } options[] = {
        {tq_asks_to_iterate(o), table->step || method == TQ_METHOD_AUTO,
         "--iterations, --tolerance, --start or --log"},
        {o->subsets, table->subsets, "--subsets"},
        {o->relax != 0, table->relax != 0, "--relax"},
        {o->beta != 0, table->beta != 0, "--beta"},
        {o->prior || o->delta != 0, method == TQ_METHOD_MAPEM, "--prior or --delta"},
        {o->filter, method == TQ_METHOD_FBP, "--filter"},
        {o->descent, method == TQ_METHOD_FFT_ML, "--descent"},
        {o->nonnegative, !penalised, "--nonnegative"},
        {factor->lambda_choice && (factor->lambda != 0 || factor->lambda_choice == TQ_FROM_DATA),
         penalised, "--lambda"},
        {solve->refine, method <= TQ_METHOD_DIRECT, "--refine"},
        {!scanner, !table->needs_image && method != TQ_METHOD_FBP, "--matrix"}};
    for (int k = 0; k < TQ_COUNT(options); k++)
        if (options[k].given && !options[k].taken)
            tq_fail(call, TQ_ERR_USAGE,
                    "--method %s takes no %s; remove that, or choose another method",
                    tq_method_name(method), options[k].name);
    return call->status;
}

tq_status tq_complete_iteration(tq_call *call, tq_method method, const tq_problem *p,
                                tq_iteration_options *o) {
    int64_t views = p->is_scanner ? p->geometry.views : p->matrix.rows;
    tq_type precision = p->options.precision;
    enum { UNTIL_CONVERGED = 20000 };
    const tq_iterative_method *table = tq_method_table(method);
    if (o->subsets > views)
        return tq_fail(call, TQ_ERR_USAGE,
                       "--subsets %" PRId64 " exceeds the %" PRId64 " views or rows", o->subsets,
                       views);
    if (!o->iterations)
        o->iterations = o->tolerance > 0 || o->descent == TQ_DESCENT_PLAIN ? UNTIL_CONVERGED
                                                                           : table->iterations;
    else if (o->tolerance == 0)
        precision = TQ_TYPE_DEFAULT; /* exactly that many */
    if (table->is_krylov && o->tolerance == 0 && precision)
        o->tolerance = precision == TQ_FLOAT32 ? 1e-5 : 1e-9;
    o->subsets = o->subsets ? o->subsets : tq_clamp(table->subsets, 1, views);
    /* Neighbouring views are nearly the same equation, and ART overshoots on a long run of them. */
    o->relax = o->relax > 0                       ? o->relax
               : table->in_order && p->is_scanner ? fmin(table->relax, 16 / (double)views)
                                                  : table->relax;
    o->beta = o->beta > 0 ? o->beta : table->beta;
    o->delta = o->delta > 0 ? o->delta : 0.1;
    o->nonnegative |= method == TQ_METHOD_ASD_POCS;
    return TQ_OK;
}

json_t *tq_iteration_settings(tq_method method, const tq_iteration_options *o) {
    static const char *const priors[] = {"quadratic", "huber"}, *const filters[] = {
                                                                    "ramp", "shepp-logan", "cosine",
                                                                    "hamming", "hann"};
    if (method == TQ_METHOD_FBP)
        return json_pack("{s:s, s:s, s:b}", "name", "fbp", "filter", filters[o->filter],
                         "nonnegative", o->nonnegative);
    if (method == TQ_METHOD_FFT_ML)
        return json_pack("{s:s, s:I, s:f, s:s}", "name", "fft-ml", "iterations",
                         (json_int_t)o->iterations, "tolerance", o->tolerance, "descent",
                         o->descent ? "plain" : "conjugate");
    return json_pack("{s:s, s:I, s:f, s:I, s:f, s:f, s:s, s:f, s:b}", "name",
                     tq_method_name(method), "iterations", (json_int_t)o->iterations, "tolerance",
                     o->tolerance, "subsets", (json_int_t)o->subsets, "relax", o->relax, "beta",
                     o->beta, "prior", priors[o->prior], "delta", o->delta, "nonnegative",
                     o->nonnegative);
}

/* ---- Direct or LSQR ------------------------------------------------------------------------ */

/* LSQR needs about as many iterations as the condition number, which is about 1 / lambda. */
static double lsqr_cost(const tq_problem *p, int64_t slices, unsigned group) {
    const tq_geometry *g = &p->geometry;
    const tq_matrix *m = &p->matrix;
    double entries = p->is_scanner ? 1.5 * (double)tq_ray_count(g) * (double)g->size
                     : m->sparse   ? (double)m->csr.entries
                                   : (double)m->rows * (double)m->cols;
    double iterations = fmin(2 / p->options.lambda, 1e6);
    return LSQR_ENTRY_COST * entries * iterations *
           fmax((double)slices, 8.0 / tq_group_order(group));
}

static unsigned group_of(tq_problem *p) {
    tq_symmetry symmetry = {.group = TQ_TRIVIAL_GROUP};
    if (p->is_scanner && p->options.symmetry == TQ_SYMMETRY_AUTO)
        tq_symmetry_find(&p->context->call, &p->geometry, TQ_FULL_GROUP, &symmetry);
    tq_symmetry_free(&p->context->call, &symmetry);
    return symmetry.group;
}

static tq_method choose(tq_call *call, tq_method method, const char *reason) {
    tq_note(call, "--method auto chose %s: %s", tq_method_name(method), reason);
    return method;
}

static tq_method compare_with_plan(tq_problem *p, const tq_shelf *shelf, int64_t slices,
                                   double iterating) {
    tq_call *call = &p->context->call;
    tq_runtime *runtime = tq_job_runtime(p->context);
    tq_path place = tq_path_of(call, "%s", shelf->limit > 0 ? shelf->root.text : call->scratch);
    char reason[TQ_MESSAGE];
    while (access(place.text, F_OK) != 0 && strlen(place.text) > 1)
        place = tq_parent_of(place.text);
    if (!tq_problem_plan(p, p->options.form) &&
        !tq_require_memory(call, tq_runtime_least(runtime, tq_factor_needs(&p->system))))
        tq_require_disk(call, place.text, tq_problem_disk(p), "a factor");
    if (call->status) {
        /* A transposed matrix is of no use to LSQR, and other failures are none of the method's. */
        if (p->matrix.transposed || (call->status != TQ_ERR_DISK && call->status != TQ_ERR_MEMORY &&
                                     call->status != TQ_ERR_RANK))
            return TQ_METHOD_DIRECT;
        snprintf(reason, sizeof reason, "%s", call->message);
        tq_forgive(call);
        return choose(call, TQ_METHOD_LSQR, reason);
    }
    tq_forecast cost =
        tq_forecast_at(runtime, &p->system, p->options.precision == TQ_FLOAT32 ? 2 : 1);
    double gain = iterating / (double)slices - cost.solve_seconds;
    if (cost.factor_seconds <= gain * (double)slices || p->options.lambda == 0)
        return choose(call, TQ_METHOD_DIRECT,
                      p->options.lambda == 0 ? "without regularisation, iterations converge slowly"
                                             : "these slices repay making a factor");
    if (gain > 0)
        snprintf(reason, sizeof reason, "a factor would pay from about %.0f slices, not %" PRId64,
                 ceil(cost.factor_seconds / gain), slices);
    return choose(call, TQ_METHOD_LSQR,
                  gain > 0 ? reason : "it is cheaper for each slice than a factor is");
}

tq_method tq_choose_method(tq_problem *p, const tq_shelf *shelf, int64_t slices) {
    tq_call *call = &p->context->call;
    if (shelf->holds)
        return choose(call, TQ_METHOD_DIRECT, "the cache holds its factor");
    unsigned group = group_of(p);
    double iterating = lsqr_cost(p, slices, group);
    /* Planning a large problem takes seconds, which a plain bound often saves. */
    double least = p->is_scanner ? pow(0.75 * (double)tq_pixel_count(&p->geometry), 3) / 6 /
                                       tq_group_gain(group)
                                 : 0;
    if (iterating < least)
        return choose(call, TQ_METHOD_LSQR, "too few slices to repay making a factor");
    tq_method method = compare_with_plan(p, shelf, slices, iterating);
    if (p->context->runtime)
        tq_system_free(p->context->runtime, &p->system);
    return method;
}
