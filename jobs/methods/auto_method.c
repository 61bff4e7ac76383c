#include "jobs/methods/auto_method.h"

#include "jobs/methods/method_table.h"
#include "solvers/direct/forecast.h"
#include "solvers/direct/tile_plan.h"

#include <math.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

/* An entry of A in an LSQR iteration takes as long as this many flops of the direct method. */
#define LSQR_ENTRY_COST 5.0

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

static tq_method compare_with_plan(tq_problem *p, const tq_factor_cache *cache, int64_t slices,
                                   double iterating) {
    tq_call *call = &p->context->call;
    tq_runtime *runtime = tq_job_runtime(p->context);
    tq_path place = tq_path_of(call, "%s", cache->limit > 0 ? cache->root.text : call->scratch);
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

tq_method tq_choose_method(tq_problem *p, const tq_factor_cache *cache, int64_t slices) {
    tq_call *call = &p->context->call;
    if (cache->holds)
        return choose(call, TQ_METHOD_DIRECT, "the cache holds its factor");
    unsigned group = group_of(p);
    double iterating = lsqr_cost(p, slices, group);
    /* Planning a large problem takes seconds, which a plain bound often saves. */
    double least = p->is_scanner ? pow(0.75 * (double)tq_pixel_count(&p->geometry), 3) / 6 /
                                       tq_group_gain(group)
                                 : 0;
    if (iterating < least)
        return choose(call, TQ_METHOD_LSQR, "too few slices to repay making a factor");
    tq_method method = compare_with_plan(p, cache, slices, iterating);
    if (p->context->runtime)
        tq_system_free(p->context->runtime, &p->system);
    return method;
}
