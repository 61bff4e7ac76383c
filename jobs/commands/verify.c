/* Checks a factor's records and its numbers, and computes again what is damaged. */
#include "jobs/store/factor_build.h"
#include "jobs/store/factor_directory.h"
#include "jobs/store/factor_files.h"
#include "solvers/direct/condition.h"
#include "solvers/direct/random_check.h"

#include <errno.h>
#include <math.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* A sound factor's error stays below this many times the one expected of it. */
#define SLACK 300

typedef struct check {
    tq_call *call;
    tq_verify_options options;
    tq_problem problem;
    int64_t records, recomputed;
} check;

/* Lowers the block's `committed` to its first damaged tile column, and leaves the call failed. */
static tq_status scan_block(check *c, tq_block *block) {
    const tq_layout *l = &block->layout;
    char *buffer = tq_alloc(c->call, tq_largest_tile(l), sizeof(double));
    for (int64_t j = 0; buffer && j < tq_col_tiles(l) && !c->call->status; j++)
        for (int64_t i = tq_col_top(l, j); i <= tq_col_bottom(l, j) && !c->call->status;
             i++, c->records++) {
            const tq_tile *tile = &block->factor.tile[block->factor.origin[j] + i];
            if (tq_store_move(&block->store, false, tile->offset, buffer, tile->bytes) ==
                TQ_ERR_CORRUPT)
                block->committed = j;
            tq_advance(c->call, (double)tile->bytes);
        }
    tq_free(c->call, buffer);
    return c->call->status;
}

/* Clears a failure that repairing will mend, after saying what it was. */
static bool will_mend(check *c) {
    if (c->call->status != TQ_ERR_CORRUPT || !c->options.repair)
        return false;
    char found[TQ_MESSAGE];
    *found = '\0';
    strncat(found, c->call->message, strcspn(c->call->message, ";"));
    tq_forgive(c->call);
    tq_note(c->call, "%s; computing it again", found);
    return true;
}

/* For a factor whose tiles cannot even be found. The old one stays until the new one is whole. */
static void rebuild(check *c) {
    tq_problem *p = &c->problem;
    tq_path directory = p->directory;
    if (!tq_make_factor(p, directory.text, &(tq_factor_job){.replace = true}))
        for (int b = 0; b < p->system.blocks; b++)
            c->recomputed += tq_col_tiles(&p->system.block[b].layout);
}

/* The factor becomes an unfinished one, so that an interrupted repair resumes like any other. */
static void resume(check *c) {
    tq_problem *p = &c->problem;
    if (tq_manifest_write(p, TQ_PROGRESS))
        return;
    if (unlink(tq_path_of(c->call, "%s/" TQ_MANIFEST, p->directory.text).text))
        tq_fail_system(c->call, errno, "change", p->directory.text);
    if (!c->call->status && !tq_sync_path(c->call, p->directory.text))
        tq_finish_factor(p);
}

/* Gives each store its length back, so that what is left of it can be read. False if one is gone.
 */
static bool restore_lengths(const tq_problem *p) {
    bool all = true;
    for (int b = 0; b < p->system.blocks; b++) {
        struct stat file;
        tq_path path = tq_block_path(p, b);
        int64_t size = p->system.block[b].factor.end;
        all &=
            stat(path.text, &file) == 0 && (file.st_size == size || truncate(path.text, size) == 0);
    }
    return all;
}

/* Returns whether the factor must be rebuilt from nothing. */
static bool check_records(check *c) {
    tq_problem *p = &c->problem;
    if (c->options.repair && !restore_lengths(p))
        tq_fail(c->call, TQ_ERR_CORRUPT, "%s lacks a file", p->directory.text);
    if (c->call->status || tq_factor_files_open(p, c->options.repair))
        return will_mend(c);
    tq_stage(c->call, "verify", (double)tq_problem_disk(p));
    for (tq_block *block = p->system.block;
         block < p->system.block + p->system.blocks && !c->call->status; block++)
        if (scan_block(c, block) && will_mend(c)) {
            c->recomputed += tq_col_tiles(&block->layout) - block->committed;
            block->inverse = block->sensitivity = 0;
        }
    return false;
}

static void check_numbers(check *c, bool with_matrix) {
    const tq_system *system = &c->problem.system;
    double error,
        expected = fmax(with_matrix ? tq_expected_error(system) : 0, tq_type_epsilon(system->type));
    if (tq_check_with_random_vectors(c->problem.context->runtime, system, with_matrix, &error))
        return;
    if (!(error <= fmin(0.5, SLACK * expected)))
        tq_fail(c->call, TQ_ERR_CORRUPT,
                "%s has the right checksums but wrong numbers: an error of %.1e where %.1e is "
                "expected; compute it again with --force",
                c->problem.directory.text, error, expected);
    tq_job_report(c->problem.context, "error", tq_json_real(error));
    tq_job_report(c->problem.context, "expected_error", tq_json_real(expected));
}

/* Only a dense QR factor may be without its matrix. */
static bool find_matrix(check *c) {
    tq_problem *p = &c->problem;
    tq_matrix known = p->matrix;
    if (!tq_factor_attach_matrix(p, c->options.matrix))
        return true;
    if (c->call->status == TQ_ERR_INPUT && !c->options.matrix && !known.sparse && !p->system.gram) {
        tq_forgive(c->call);
        tq_note(
            c->call,
            "the matrix is no longer at hand, so only Q's orthogonality is tested (see --matrix)");
        tq_matrix_close(&p->matrix);
        p->matrix = known;
    }
    return false;
}

static void verify(check *c, const char *directory, tq_context *context) {
    tq_call *call = c->call;
    int lock =
        c->options.repair && tq_is_factor(directory) ? tq_lock_factor(call, directory, false) : -1;
    bool with_matrix =
        !call->status && !tq_factor_describe(context, directory, &c->problem) && find_matrix(c);
    bool lost = !call->status && check_records(c);
    if ((lost || c->recomputed) && !with_matrix)
        tq_fail(call, TQ_ERR_CORRUPT,
                "%s is damaged, and repairing it needs its matrix; give that with --matrix",
                directory);
    if (c->recomputed && !call->status)
        resume(c);
    if (lock >= 0)
        close(lock);
    if (lost && !call->status)
        rebuild(c);
    if (!call->status)
        check_numbers(c, with_matrix);
}

tq_status tq_verify(tq_context *context, const char *directory, const tq_verify_options *options) {
    tq_call *call = tq_job_begin(context, NULL);
    check c = {.call = call};
    if (!tq_job_use_device(context) &&
        !tq_expect(call, directory != NULL, "verifying needs a factor") &&
        !tq_take_options(call, options, &c.options, sizeof c.options)) {
        tq_job_report(context, "factor", tq_json_text(directory));
        verify(&c, directory, context);
        tq_job_report(context, "records", json_integer(c.records));
        tq_job_report(context, "recomputed_columns", json_integer(c.recomputed));
    }
    tq_problem_free(&c.problem);
    return tq_job_end(context);
}
