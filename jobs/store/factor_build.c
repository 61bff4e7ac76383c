/* Data are synced before the record that publishes them. While a factor grows, that record is
 * progress.json; the manifest appears in one step at the end, and only then does an old factor go.
 */
#include "jobs/store/factor_build.h"

#include "base/communicator.h"
#include "base/output.h"
#include "jobs/store/factor_directory.h"
#include "jobs/store/factor_files.h"
#include "jobs/store/factor_mpi.h"
#include "jobs/store/harmonic_kind.h"
#include "jobs/store/pixel_estimate.h"

#include <errno.h>
#include <math.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <unistd.h>

/* What the directory holds; NULL where it has no such record. */
typedef struct records {
    json_t *finished, *progress;
} records;

static void remove_record(const tq_problem *p, const char *name) {
    unlink(tq_path_of(&p->context->call, "%s/%s", p->directory.text, name).text);
}

static tq_status commit(void *self) {
    return tq_manifest_write(self, TQ_PROGRESS);
}

tq_status tq_finish_factor(tq_problem *p) {
    if (p->kind->prepare)
        TQ_TRY(p->kind->prepare(p));
    if (p->context->call.communicator) {
        TQ_TRY(commit(p));
        TQ_TRY(tq_order_ranks(p, false));
    }
    TQ_TRY(p->kind->compute(p, commit));
    TQ_TRY(tq_manifest_write(p, TQ_MANIFEST));
    remove_record(p, TQ_PROGRESS);
    tq_sweep_factors(p->directory.text, &p->id);
    return TQ_OK;
}

/* ---- Beginning and resuming ---------------------------------------------------------------- */

/* Measuring the machine takes a moment, which only a long job can spare. */
static tq_status admit_cost(tq_problem *p) {
    tq_call *call = &p->context->call;
    int64_t disk = p->kind->disk(p);
    bool is_long = p->kind->flops(p) > 2e12 || (double)disk > 4e9;
    tq_forecast forecast = {0};
    if (is_long)
        TQ_TRY(p->kind->forecast(p, &forecast));
    tq_suggest_harmonic(p, &forecast);
    TQ_TRY(tq_require_disk(call, p->directory.text, disk, "the factor"));
    if (is_long)
        tq_note(call, "this factor takes %s in %s, and about %.0f min; an interrupted run resumes",
                tq_bytes_label((double)disk).text, p->directory.text,
                ceil(forecast.factor_seconds / 60));
    return TQ_OK;
}

static tq_status build_afresh(tq_problem *p, tq_form form, const tq_factor_job *job) {
    tq_call *call = &p->context->call;
    TQ_TRY(tq_require_least_disk(p, p->directory.text));
    TQ_TRY(p->kind->plan(p, form));
    TQ_TRY(tq_require_memory(call, tq_runtime_least(p->context->runtime, p->kind->needs(p))));
    if (job->admit)
        TQ_TRY(job->admit(job->self, p));
    TQ_TRY(admit_cost(p));
    if (getrandom(&p->id, sizeof p->id, 0) != sizeof p->id)
        return tq_fail_system(call, errno, "draw an id for", p->directory.text);
    TQ_TRY(tq_factor_files_create(p));
    TQ_TRY(commit(p));
    return tq_finish_factor(p);
}

static tq_status resume(tq_problem *p, const json_t *record, const tq_factor_job *job) {
    TQ_TRY(tq_manifest_layout(record, p));
    TQ_TRY(tq_factor_files_open(p, true));
    if (job->admit)
        TQ_TRY(job->admit(job->self, p));
    tq_factor_progress progress = tq_progress_of(p);
    tq_note(&p->context->call, "resuming %s: %" PRId64 " of %" PRId64 " %s are done",
            p->directory.text, progress.done, progress.all, p->kind->unit);
    tq_job_report(p->context, "resumed_columns", json_integer(progress.done));
    return tq_finish_factor(p);
}

/* Removes the unfinished factor, and keeps the finished one if there is one. */
static void abandon(const tq_problem *p, const json_t *finished) {
    uint64_t keep = tq_manifest_id(finished);
    remove_record(p, TQ_PROGRESS);
    tq_sweep_factors(p->directory.text, finished ? &keep : NULL);
}

/* A late failure can leave the new manifest in place, and then its files must stay. */
static void abandon_after_failure(const tq_problem *p) {
    json_t *finished = NULL;
    tq_call quiet = {.budget = INT64_MAX};
    if (tq_manifest_read(&quiet, p->directory.text, TQ_MANIFEST, &finished) == TQ_OK)
        abandon(p, finished);
    json_decref(finished);
}

static tq_status build(tq_problem *p, records found, const tq_factor_job *job) {
    tq_call *call = &p->context->call;
    if (!found.progress)
        abandon(p, found.finished);
    tq_status status =
        found.progress ? resume(p, found.progress, job) : build_afresh(p, p->options.form, job);
    if (status == TQ_ERR_RANK && p->system.gram && p->options.form == TQ_FORM_AUTO) {
        tq_forgive(call);
        tq_note(call, "the Gram form proved too inaccurate for %s; factoring it by QR",
                p->name.text);
        abandon(p, found.finished);
        status = build_afresh(p, TQ_FORM_QR, job);
    }
    bool nothing_to_keep = status && !found.progress && !tq_has_committed(p);
    if (status == TQ_ERR_RANK || nothing_to_keep)
        abandon_after_failure(p);
    return status;
}

/* ---- The directory ------------------------------------------------------------------------- */

static tq_status refuse_foreign(tq_call *call, const char *directory) {
    return tq_fail(call, TQ_ERR_INPUT,
                   "%s holds other files; give the factor a directory of its own", directory);
}

/* With `replace`, a damaged record counts as none. Without tiles beside it, it is someone else's
 * file of the same name. */
static tq_status read_record(tq_call *call, const char *directory, const char *name, bool replace,
                             json_t **record) {
    tq_status status = tq_manifest_read(call, directory, name, record);
    if (status != TQ_ERR_CORRUPT || (!replace && tq_holds_tiles(directory)))
        return status;
    tq_forgive(call);
    return tq_holds_tiles(directory) ? TQ_OK : refuse_foreign(call, directory);
}

static tq_status make_locked(tq_problem *p, tq_factor_job *job, records *found) {
    tq_call *call = &p->context->call;
    const char *directory = p->directory.text;
    TQ_TRY(read_record(call, directory, TQ_MANIFEST, job->replace, &found->finished));
    TQ_TRY(read_record(call, directory, TQ_PROGRESS, job->replace, &found->progress));
    json_t *finished = found->finished, *progress = found->progress;
    const json_t *present = finished ? finished : progress;
    bool stale = progress && finished && tq_manifest_id(progress) == tq_manifest_id(finished);
    bool resumable = progress && !stale && tq_manifest_matches(progress, p);
    bool another = present && !tq_manifest_matches(present, p);
    TQ_TRY(call->status);
    if (another && !job->replace)
        return tq_fail(call, TQ_ERR_INPUT,
                       "%s holds %s factor of another problem or with other options; choose "
                       "another directory, or pass --force to replace it",
                       directory, finished ? "a" : "an unfinished");
    if (finished && !job->replace) {
        job->reused = true;
        TQ_TRY(tq_claim_factor(call, directory, tq_claim_input));
        if (stale)
            abandon(p, finished);
        TQ_TRY(tq_manifest_layout(finished, p));
        return tq_factor_files_open(p, false);
    }
    if (!tq_is_factor(directory) && tq_holds_foreign_files(directory))
        return refuse_foreign(call, directory);
    return build(p, (records){finished, resumable ? progress : NULL}, job);
}

static tq_status make_in_directory(tq_problem *p, tq_factor_job *job, bool is_new) {
    tq_call *call = &p->context->call;
    records found = {0};
    tq_factor_lock lock;
    TQ_TRY(tq_lock_factor(call, p->directory.text, job->wait, &lock));
    tq_status status = is_new ? tq_sync_path(call, tq_parent_of(p->directory.text).text) : TQ_OK;
    if (status == TQ_OK)
        status = make_locked(p, job, &found);
    tq_unlock_factor(&lock);
    if (status && is_new)
        rmdir(p->directory.text); /* only if it is empty */
    json_decref(found.finished);
    json_decref(found.progress);
    return status;
}

tq_status tq_make_factor(tq_problem *p, const char *directory, tq_factor_job *job) {
    tq_call *call = &p->context->call;
    if (!tq_leads(call))
        return tq_follow_leader(p);
    p->directory = tq_path_of(call, "%s", directory);
    TQ_TRY(tq_make_folder(call, tq_parent_of(directory).text));
    bool is_new = mkdir(directory, 0777) == 0;
    if (!is_new && errno != EEXIST)
        return tq_fail_system(call, errno, "create", directory);
    TQ_TRY(make_in_directory(p, job, is_new));
    if (p->kind->warn)
        p->kind->warn(p);
    return tq_order_ranks(p, true);
}
