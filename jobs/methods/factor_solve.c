#include "jobs/methods/factor_solve.h"

#include "base/communicator.h"
#include "jobs/store/factor_build.h"
#include "jobs/store/pixel_estimate.h"

#include <stdio.h>
#include <string.h>
#include <unistd.h>

tq_status tq_begin_factor_output(tq_slice_io *io, const tq_data *x, const tq_problem *p,
                                 const tq_solve_options *options) {
    json_t *settings =
        json_pack("{s:s, s:I}", "name", p->kind->name, "refine", (json_int_t)options->refine);
    if (p->kind->identity)
        json_object_update_new(settings, p->kind->identity(p));
    return tq_slice_io_output(io, x, p, settings, true);
}

tq_status tq_solve_with_factor(tq_problem *p, tq_slice_io *io, const tq_solve_options *options) {
    tq_solve_job job = tq_slice_io_job(io, options->refine);

    tq_job_report(p->context, "refine", json_integer(options->refine));
    return p->kind->solve(p, &job, options->matrix);
}

tq_status tq_find_cached_factor(tq_recon_job *job) {
    return tq_factor_cache_find(&job->problem, job->options.cache, job->options.cache_limit,
                                &job->cache);
}

static tq_status require_room_to_solve(tq_recon_job *job) {
    const tq_problem *p = &job->problem;
    tq_solve_job slices = tq_slice_io_job(&job->io, job->solve.refine);
    return tq_require_memory(
        job->call, tq_runtime_least(job->context->runtime, p->kind->solve_needs(p, &slices)));
}

static tq_status plan_with_room(tq_recon_job *job) {
    tq_call *call = job->call;
    tq_problem *p = &job->problem;
    tq_path place =
        tq_nearest_existing(job->cache.limit > 0 ? job->cache.root.text : call->scratch);

    TQ_TRY(tq_require_least_disk(p, place.text));
    TQ_TRY(p->kind->plan(p, p->options.form));
    TQ_TRY(tq_require_memory(call, tq_runtime_least(job->context->runtime, p->kind->needs(p))));
    return tq_require_disk(call, place.text, p->kind->disk(p), "a factor");
}

/* A transposed matrix is of no use to another method, and other failures are none of this one's. */
tq_status tq_plan_cached_factor(tq_recon_job *job, char refusal[TQ_MESSAGE]) {
    tq_status status = plan_with_room(job);
    bool no_room = status == TQ_ERR_DISK || status == TQ_ERR_MEMORY || status == TQ_ERR_RANK;
    *refusal = '\0';
    if (!no_room || job->problem.matrix.transposed)
        return status;
    snprintf(refusal, TQ_MESSAGE, "%s", job->call->message);
    tq_forgive(job->call);
    return TQ_OK;
}

static tq_status admit(void *self, tq_problem *p) {
    tq_recon_job *job = self;
    TQ_TRY(require_room_to_solve(job));
    tq_factor_cache_make_room(job->call, &job->cache, p->kind->disk(p));
    return job->call->status;
}

static tq_status make_and_solve(tq_recon_job *job) {
    tq_problem *p = &job->problem;
    tq_factor_job making = {.wait = true, .admit = admit, .self = job};
    TQ_TRY(tq_make_factor(p, job->cache.entry.text, &making));
    tq_job_report(job->context, "factor",
                  job->cache.passing ? json_null() : tq_json_text(job->cache.entry.text));
    tq_job_report(job->context, "reused", json_boolean(making.reused));
    p->kind->report(p);
    TQ_TRY(tq_solve_with_factor(p, &job->io, &job->solve));
    return tq_partition_collect(&job->io.partition); /* the others may still need the factor */
}

tq_status tq_solve_from_cache(tq_recon_job *job) {
    TQ_TRY(tq_begin_factor_output(&job->io, job->images, &job->problem, &job->solve));
    if (!tq_leads(job->call))
        return make_and_solve(job);
    TQ_TRY(tq_find_cached_factor(job));
    TQ_TRY(tq_factor_cache_prepare(job->call, &job->cache));
    tq_status status = make_and_solve(job);
    tq_factor_cache_leave(job->call, &job->cache);
    return status;
}
