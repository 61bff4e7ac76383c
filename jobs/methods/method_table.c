#include "jobs/methods/method_table.h"

#include <math.h>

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
