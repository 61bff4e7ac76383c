/* Checks a factor's records and its numbers, and computes again what is damaged. */
#include "jobs/store/factor_build.h"
#include "jobs/store/factor_directory.h"
#include "jobs/store/factor_files.h"
#include "jobs/store/pixel_files.h"

#include <errno.h>
#include <math.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* A sound factor's error stays below this many times the one expected of it. */
#define SLACK 300

typedef struct check {
    tq_context *context;
    tq_call *call;
    tq_verify_options options;
    tq_problem problem;
    tq_factor_lock lock;
    bool with_matrix;
    bool lost; /* its tiles cannot even be found */
    int64_t records, recomputed;
} check;

/* Clears a failure that repairing will mend, after saying what it was. */
static tq_status forgive_damage(check *c, tq_status status) {
    if (status != TQ_ERR_CORRUPT || !c->options.repair)
        return status;
    char found[TQ_MESSAGE] = "";
    strncat(found, c->call->message, strcspn(c->call->message, ";"));
    tq_forgive(c->call);
    tq_note(c->call, "%s; computing it again", found);
    return TQ_OK;
}

/* Only a dense QR factor may be without its matrix. */
static tq_status find_matrix(check *c) {
    tq_problem *p = &c->problem;
    tq_user_matrix known = p->matrix;
    tq_status status = tq_factor_attach_matrix(p, c->options.matrix);
    c->with_matrix = status == TQ_OK;
    if (status != TQ_ERR_INPUT || c->options.matrix || known.sparse || p->system.gram)
        return status;
    tq_forgive(c->call);
    tq_note(c->call,
            "the matrix is no longer at hand, so only Q's orthogonality is tested (see --matrix)");
    tq_user_matrix_close(&p->matrix);
    p->matrix = known;
    return TQ_OK;
}

/* Gives each store its length back, so that what is left of it can be read. */
static tq_status restore_lengths(tq_problem *p) {
    bool all = true;
    for (int k = 0; k < p->kind->parts(p); k++) {
        struct stat file;
        tq_path path = tq_block_path(p, k);
        int64_t size = p->kind->part(p, k).bytes;
        all &=
            stat(path.text, &file) == 0 && (file.st_size == size || truncate(path.text, size) == 0);
    }
    return all ? TQ_OK
               : tq_fail(&p->context->call, TQ_ERR_CORRUPT, "%s lacks a file", p->directory.text);
}

static tq_status open_files(check *c) {
    if (c->options.repair)
        TQ_TRY(restore_lengths(&c->problem));
    return tq_factor_files_open(&c->problem, c->options.repair);
}

static tq_status check_records(check *c) {
    tq_problem *p = &c->problem;
    tq_status opened = open_files(c);
    c->lost = opened != TQ_OK;
    if (c->lost)
        return forgive_damage(c, opened);
    tq_stage(c->call, "verify", (double)p->kind->disk(p));
    for (int k = 0; k < p->kind->parts(p); k++)
        TQ_TRY(forgive_damage(c, p->kind->scan(p, k, &c->records)));
    tq_factor_progress progress = tq_progress_of(p);
    c->recomputed = progress.all - progress.done;
    return TQ_OK;
}

/* The factor becomes an unfinished one, so that an interrupted repair resumes like any other. */
static tq_status resume(check *c) {
    tq_problem *p = &c->problem;
    TQ_TRY(tq_manifest_write(p, TQ_PROGRESS));
    if (unlink(tq_path_of(c->call, "%s/" TQ_MANIFEST, p->directory.text).text))
        return tq_fail_system(c->call, errno, "change", p->directory.text);
    TQ_TRY(tq_sync_path(c->call, p->directory.text));
    return tq_finish_factor(p);
}

/* The old factor stays until the new one is whole. Making that takes the lock itself. */
static tq_status rebuild(check *c) {
    tq_problem *p = &c->problem;
    tq_path directory = p->directory;
    tq_unlock_factor(&c->lock);
    TQ_TRY(tq_make_factor(p, directory.text, &(tq_factor_job){.replace = true}));
    c->recomputed = tq_progress_of(p).all;
    return TQ_OK;
}

static tq_status repair(check *c) {
    if (!c->with_matrix)
        return tq_fail(c->call, TQ_ERR_CORRUPT,
                       "%s is damaged, and repairing it needs its matrix; give that with --matrix",
                       c->problem.directory.text);
    return c->lost ? rebuild(c) : resume(c);
}

static tq_status check_numbers(check *c) {
    const tq_problem *p = &c->problem;
    double error, expected;
    TQ_TRY(p->kind->check(p, c->with_matrix, &error, &expected));
    if (!(error <= fmin(0.5, SLACK * expected)))
        return tq_fail(c->call, TQ_ERR_CORRUPT,
                       "%s has the right checksums but wrong numbers: an error of %.1e where %.1e "
                       "is expected; compute it again with --force",
                       p->directory.text, error, expected);
    tq_job_report(c->context, "error", tq_json_real(error));
    tq_job_report(c->context, "expected_error", tq_json_real(expected));
    return TQ_OK;
}

static tq_status verify(check *c, const char *directory, const tq_verify_options *options) {
    TQ_TRY(tq_job_use_device(c->context));
    TQ_TRY(tq_expect(c->call, directory != NULL, "verifying needs a factor"));
    TQ_TRY(tq_take_options(c->call, options, &c->options, sizeof c->options));
    if (c->options.repair && tq_is_factor(directory))
        TQ_TRY(tq_lock_factor(c->call, directory, false, &c->lock));
    TQ_TRY(c->call->status);
    TQ_TRY(tq_factor_describe(c->context, directory, &c->problem));
    TQ_TRY(find_matrix(c));
    TQ_TRY(check_records(c));
    if (c->lost || c->recomputed)
        TQ_TRY(repair(c));
    tq_unlock_factor(&c->lock);
    TQ_TRY(check_numbers(c));
    tq_job_report(c->context, "factor", tq_json_text(directory));
    tq_job_report(c->context, "records", json_integer(c->records));
    tq_job_report(c->context, "recomputed_columns", json_integer(c->recomputed));
    return TQ_OK;
}

tq_status tq_verify(tq_context *context, const char *directory, const tq_verify_options *options) {
    check c = {context, .call = tq_job_begin(context, NULL)};
    verify(&c, directory, options);
    tq_unlock_factor(&c.lock);
    tq_problem_free(&c.problem);
    return tq_job_end(context);
}
