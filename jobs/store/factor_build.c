/* Data are synced before the record that publishes them. While a factor grows, that record is
 * progress.json; the manifest appears in one step at the end, and only then does an old factor go.
 */
#include "jobs/store/factor_build.h"

#include "base/communicator.h"
#include "jobs/store/factor_directory.h"
#include "jobs/store/factor_files.h"
#include "solvers/direct/condition.h"
#include "solvers/direct/factoring.h"
#include "solvers/direct/forecast.h"
#include "solvers/direct/tile_plan.h"

#include <errno.h>
#include <math.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <unistd.h>

/* An expected error above this leaves no trustworthy digit; a singular matrix rounds to it. */
#define HOPELESS 0.02

static void remove_record(const tq_problem *p, const char *name) {
    unlink(tq_path_of(&p->context->call, "%s/%s", p->directory.text, name).text);
}

static tq_status commit(void *self) {
    return tq_manifest_write(self, TQ_PROGRESS);
}

/* Half of the digits are the line between a result to trust and one to warn of. */
static double trusted_error(const tq_system *system) {
    return sqrt(tq_type_epsilon(system->type));
}

static bool gram_was_a_guess(const tq_problem *p) {
    return p->system.gram && p->options.form == TQ_FORM_AUTO;
}

tq_status tq_finish_factor(tq_problem *p) {
    tq_call *call = &p->context->call;
    tq_factoring job = {p->context->runtime, &p->system,
                        gram_was_a_guess(p) ? trusted_error(&p->system) : HOPELESS, commit, p};
    if (tq_measure_system(job.runtime, job.system) ||
        (call->communicator ? commit(p) || tq_order_ranks(p, false) || tq_factor_together(&job)
                            : tq_factor_alone(&job)) ||
        tq_manifest_write(p, TQ_MANIFEST))
        return call->status;
    remove_record(p, TQ_PROGRESS);
    tq_sweep_factors(p->directory.text, &p->id);
    return TQ_OK;
}

static void warn_of_conditioning(tq_call *call, const tq_system *system) {
    if (tq_expected_error(system) > trusted_error(system))
        tq_note(call,
                "%s is ill-conditioned (condition number about %.0e): expect relative errors near "
                "%.0e; %s%s",
                system->name, tq_condition(system), tq_expected_error(system),
                system->type == TQ_FLOAT32 || system->gram ? "solve with --refine 1, or " : "",
                tq_rank_remedy(system));
}

/* Calibrating takes a moment, which only a long job can spare. */
static tq_status announce_cost(tq_problem *p) {
    tq_forecast forecast;
    double disk = (double)tq_problem_disk(p);
    if ((tq_system_cost(&p->system).factor_flops > 2e12 || disk > 4e9) &&
        !tq_forecast_system(p->context->runtime, &p->system, &forecast))
        tq_note(&p->context->call,
                "this factor takes %s in %s, and about %.0f min; an interrupted run resumes",
                tq_bytes_label(disk).text, p->directory.text, ceil(forecast.factor_seconds / 60));
    return p->context->call.status;
}

static tq_status begin_afresh(tq_problem *p, tq_form form, const tq_factor_job *job) {
    tq_call *call = &p->context->call;
    if (tq_problem_plan(p, form))
        return call->status;
    int64_t least = tq_runtime_least(p->context->runtime, tq_factor_needs(&p->system));
    if (tq_require_memory(call, least) || (job->admit && job->admit(job->self, p)) ||
        tq_require_disk(call, p->directory.text, tq_problem_disk(p), "the factor") ||
        announce_cost(p))
        return call->status;
    if (getrandom(&p->id, sizeof p->id, 0) != sizeof p->id)
        return tq_fail_system(call, errno, "draw an id for", p->directory.text);
    return tq_factor_files_create(p) ? call->status : commit(p);
}

static tq_status resume(tq_problem *p, const json_t *progress, const tq_factor_job *job) {
    tq_call *call = &p->context->call;
    if (tq_manifest_system(progress, p) || tq_factor_files_open(p, true) ||
        (job->admit && job->admit(job->self, p)))
        return call->status;
    int64_t done = 0, all = 0;
    for (const tq_block *b = p->system.block; b < p->system.block + p->system.blocks; b++) {
        done += b->committed;
        all += tq_col_tiles(&b->layout);
    }
    tq_note(call, "resuming %s: %" PRId64 " of %" PRId64 " tile columns are done",
            p->directory.text, done, all);
    tq_job_report(p->context, "resumed_columns", json_integer(done));
    return TQ_OK;
}

/* Removes the unfinished factor, and keeps the finished one if there is one. */
static void abandon(const tq_problem *p, const json_t *finished) {
    uint64_t keep = tq_manifest_id(finished);
    remove_record(p, TQ_PROGRESS);
    tq_sweep_factors(p->directory.text, finished ? &keep : NULL);
}

static bool has_committed(const tq_system *system) {
    int64_t committed = 0;
    for (int b = 0; b < system->blocks; b++)
        committed += system->block[b].committed;
    return committed > 0;
}

static void build(tq_problem *p, const json_t *finished, const json_t *progress,
                  const tq_factor_job *job) {
    tq_call *call = &p->context->call;
    if (!progress)
        abandon(p, finished);
    if (!(progress ? resume(p, progress, job) : begin_afresh(p, p->options.form, job)))
        tq_finish_factor(p);
    if (call->status == TQ_ERR_RANK && gram_was_a_guess(p)) {
        tq_forgive(call);
        tq_note(call, "the Gram form proved too inaccurate for %s; factoring it by QR",
                p->name.text);
        abandon(p, finished);
        if (!begin_afresh(p, TQ_FORM_QR, job))
            tq_finish_factor(p);
    }
    json_t *now = NULL;
    tq_call quiet = {.budget = INT64_MAX};
    /* A late failure can leave the new manifest in place, and then its files must stay. */
    if ((call->status == TQ_ERR_RANK ||
         (call->status && !progress && !has_committed(&p->system))) &&
        !tq_manifest_read(&quiet, p->directory.text, TQ_MANIFEST, &now))
        abandon(p, now);
    json_decref(now);
}

static void refuse_foreign(tq_call *call, const char *directory) {
    tq_fail(call, TQ_ERR_INPUT, "%s holds other files; give the factor a directory of its own",
            directory);
}

/* With `replace`, a damaged record counts as none. Without tiles beside it, it is someone else's
 * file of the same name. */
static json_t *read_record(tq_call *call, const char *directory, const char *name, bool replace) {
    json_t *record = NULL;
    if (call->status || tq_manifest_read(call, directory, name, &record) != TQ_ERR_CORRUPT)
        return record;
    if (replace || !tq_holds_tiles(directory))
        tq_forgive(call);
    if (!tq_holds_tiles(directory))
        refuse_foreign(call, directory);
    return NULL;
}

static void make_locked(tq_problem *p, tq_factor_job *job) {
    tq_call *call = &p->context->call;
    const char *directory = p->directory.text;
    json_t *finished = read_record(call, directory, TQ_MANIFEST, job->replace);
    json_t *progress = read_record(call, directory, TQ_PROGRESS, job->replace);
    bool stale = progress && finished && tq_manifest_id(progress) == tq_manifest_id(finished);
    bool resumable = progress && !stale && tq_manifest_matches(progress, p);
    const json_t *present = finished ? finished : progress;
    bool same = present && tq_manifest_matches(present, p);

    if (call->status) {
        /* the records could not be read */
    } else if (present && !same && !job->replace) {
        tq_fail(call, TQ_ERR_INPUT,
                "%s holds %s factor of another problem or with other options; choose another "
                "directory, or pass --force to replace it",
                directory, finished ? "a" : "an unfinished");
    } else if (finished && !job->replace) {
        job->reused = true;
        if (stale)
            abandon(p, finished);
        if (!tq_manifest_system(finished, p))
            tq_factor_files_open(p, false);
    } else if (!tq_is_factor(directory) && tq_holds_foreign_files(directory)) {
        refuse_foreign(call, directory);
    } else {
        build(p, finished, resumable ? progress : NULL, job);
    }
    json_decref(finished);
    json_decref(progress);
}

tq_status tq_make_factor(tq_problem *p, const char *directory, tq_factor_job *job) {
    tq_call *call = &p->context->call;
    if (!tq_leads(call))
        return tq_follow_leader(p);
    p->directory = tq_path_of(call, "%s", directory);
    bool made = !call->status && mkdir(directory, 0777) == 0;
    if (!made && errno != EEXIST)
        tq_fail_system(call, errno, "create", directory);
    int lock = call->status ? -1 : tq_lock_factor(call, directory, job->wait);
    if (lock < 0)
        return call->status;
    if (!made || !tq_sync_path(call, tq_parent_of(directory).text))
        make_locked(p, job);
    if (call->status && made)
        rmdir(directory); /* only if it is empty */
    close(lock);
    if (!call->status)
        warn_of_conditioning(call, &p->system);
    return tq_order_ranks(p, true);
}

tq_status tq_factor_create(tq_context *context, const tq_geometry *geometry, const tq_data *matrix,
                           const char *directory, const tq_factor_options *options) {
    tq_call *call = tq_job_begin(context, directory);
    tq_job_together(context, "factor");
    tq_job_use_device(context);
    tq_problem problem = {0};
    tq_factor_job job = {.replace = call->overwrite};
    if (!tq_expect(call, directory && *directory, "a factor needs a directory") && directory &&
        !tq_problem_from_user(context, geometry, matrix, options, &problem) &&
        !tq_make_factor(&problem, directory, &job)) {
        tq_job_report(context, "factor", tq_json_text(directory));
        tq_job_report(context, "reused", json_boolean(job.reused));
        tq_problem_report(&problem);
    }
    tq_problem_free(&problem);
    return tq_job_end(context);
}
