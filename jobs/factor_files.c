#include "jobs/factor_files.h"

#include <dirent.h>
#include <fnmatch.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

tq_path tq_block_path(const tq_problem *p, int block) {
    return tq_path_of(&p->context->call, "%s/%016" PRIx64 ".block-%d.tiles", p->directory.text,
                      p->id, block);
}

static tq_path matrix_path(const tq_problem *p) {
    return tq_path_of(&p->context->call, "%s/%016" PRIx64 ".matrix.%s", p->directory.text, p->id,
                      p->matrix.sparse ? "csr" : "npy");
}

static tq_status move_order(tq_block *block, bool write) {
    return tq_store_move(&block->store, write, TQ_STORE_START, block->order,
                         block->layout.rows * (int64_t)sizeof *block->order);
}

/* A dense matrix would double the size of a QR factor, which solves without it. */
tq_status tq_factor_files_create(tq_problem *p) {
    tq_call *call = &p->context->call;
    uint64_t hash;
    for (int b = 0; b < p->system.blocks && !call->status; b++) {
        tq_block *block = &p->system.block[b];
        if (!tq_store_create(call, &block->store, tq_block_path(p, b).text, p->id + (uint64_t)b,
                             block->factor.end, tq_runtime_direct(p->context->runtime)) &&
            !(block->order && move_order(block, true)))
            tq_store_sync(&block->store);
    }
    if (!call->status && p->matrix.sparse)
        tq_csr_save(&p->matrix.csr, matrix_path(p).text, &hash);
    if (!call->status && p->matrix.reader && p->system.gram)
        tq_matrix_copy(&p->matrix, matrix_path(p).text);
    return call->status;
}

/* Checksums stop accidents, but ids index arrays, so they are checked too. */
static bool is_row(const tq_system *system, int b, int32_t id) {
    if (!system->model)
        return id < system->rows && id >= (system->penalty ? -system->cols : 0);
    if (tq_is_penalty_row(id))
        return system->penalty && ~id / 4 < system->cols;
    return id / 2 < system->rows &&
           id % 2 < system->model->block[b]
                        .fixed[tq_ray_stabiliser(&system->model->symmetry, id / 2)]
                        .count;
}

tq_status tq_factor_files_open(tq_problem *p, bool writable) {
    tq_call *call = &p->context->call;
    for (int b = 0; b < p->system.blocks && !call->status; b++) {
        tq_block *block = &p->system.block[b];
        if (tq_store_open(call, &block->store, tq_block_path(p, b).text, p->id + (uint64_t)b,
                          block->factor.end, tq_runtime_direct(p->context->runtime), writable) ||
            !p->system.ops)
            continue;
        block->order = tq_alloc(call, block->layout.rows, sizeof *block->order);
        if (!block->order || move_order(block, false))
            break;
        for (int64_t r = 0; r < block->layout.rows; r++)
            if (!is_row(&p->system, b, block->order[r]))
                return tq_fail(
                    call, TQ_ERR_CORRUPT,
                    "%s is damaged: it names a row that does not exist; compute it again",
                    block->store.path.text);
    }
    return call->status;
}

static bool holds(const char *directory, const char *name) {
    char path[TQ_PATH + 32];
    snprintf(path, sizeof path, "%s/%s", directory, name);
    return access(path, F_OK) == 0;
}

bool tq_is_factor(const char *directory) {
    return holds(directory, TQ_MANIFEST) || holds(directory, TQ_PROGRESS);
}

tq_status tq_factor_describe(tq_context *context, const char *directory, tq_problem *p) {
    tq_call *call = &context->call;
    json_t *manifest = NULL;
    *p = (tq_problem){.context = context, .directory = tq_path_of(call, "%s", directory)};
    if (!tq_manifest_read(call, directory, TQ_MANIFEST, &manifest) && !manifest)
        tq_fail(call, TQ_ERR_INPUT,
                holds(directory, TQ_PROGRESS) ? "%s is an unfinished factor; run the same `tomoqr "
                                                "factor` command again to finish it"
                                              : "%s is not a factor: it has no " TQ_MANIFEST
                                                "; check the path, or make it with `tomoqr factor`",
                directory);
    if (!call->status && !tq_manifest_problem(manifest, p))
        tq_manifest_system(manifest, p);
    for (const tq_block *b = p->system.block;
         !call->status && b < p->system.block + p->system.blocks; b++)
        if (b->committed < tq_col_tiles(&b->layout))
            tq_fail(call, TQ_ERR_CORRUPT,
                    "%s has the manifest of an unfinished factor; compute it again with --force",
                    directory);
    json_decref(manifest);
    return call->status;
}

tq_status tq_factor_load(tq_context *context, const char *directory, tq_problem *p) {
    return tq_factor_describe(context, directory, p) ? context->call.status
                                                     : tq_factor_files_open(p, false);
}

tq_status tq_factor_attach_matrix(tq_problem *p, const tq_data *given) {
    tq_call *call = &p->context->call;
    tq_matrix *m = &p->matrix, known = *m;
    if (p->is_scanner || m->reader || m->csr.call)
        return call->status;
    if (m->sparse) {
        if (!tq_csr_open(call, &m->csr, matrix_path(p).text, p->system.rows, p->system.cols,
                         m->hash))
            tq_system_attach_sparse(&p->system, &m->csr.port);
        return call->status;
    }
    tq_data file = {.name = p->system.gram ? matrix_path(p) : p->source};
    if (!given && !p->system.gram && access(tq_locate(file.name.text).file.text, R_OK))
        return tq_fail(
            call, TQ_ERR_INPUT,
            "this needs the dense matrix that %s was made from%s%s; give it with --matrix",
            p->directory.text, *file.name.text ? ", which is no longer at " : "", file.name.text);
    const tq_data *source = given ? given : &file;
    if (!tq_matrix_open(call, source, known.transposed, m) &&
        (m->sparse || m->hash != known.hash || m->rows != known.rows || m->cols != known.cols))
        tq_fail(call, source == &file && p->system.gram ? TQ_ERR_CORRUPT : TQ_ERR_INPUT,
                "%s is damaged, or is not the matrix that %s was made from; give that one with "
                "--matrix",
                source->name.text, p->directory.text);
    return call->status;
}

static bool matches_any(const char *name, const char *const *patterns) {
    while (*patterns && fnmatch(*patterns, name, 0) != 0)
        patterns++;
    return *patterns != NULL;
}

typedef enum kind { FOREIGN, RECORD, LITTER, DATA } kind;

static kind kind_of(const char *name) {
    static const char *const data[] = {".block-[0-4].tiles", ".matrix.csr", ".matrix.npy", NULL};
    static const char *const litter[] = {TQ_MANIFEST ".new", TQ_PROGRESS ".new",
                                         ".tomoqr-*.partial", NULL};
    static const char *const records[] = {".", "..", "lost+found", TQ_MANIFEST, TQ_PROGRESS, NULL};
    if (strspn(name, "0123456789abcdef") == 16 && matches_any(name + 16, data))
        return DATA;
    return matches_any(name, litter) ? LITTER : matches_any(name, records) ? RECORD : FOREIGN;
}

static bool holds_kind(const char *directory, kind wanted) {
    DIR *listing = opendir(directory);
    bool found = false;
    for (const struct dirent *entry; listing && !found && (entry = readdir(listing)) != NULL;)
        found = kind_of(entry->d_name) == wanted;
    if (listing)
        closedir(listing);
    return found;
}

bool tq_holds_tiles(const char *directory) {
    return holds_kind(directory, DATA);
}

bool tq_holds_foreign_files(const char *directory) {
    return holds_kind(directory, FOREIGN);
}

void tq_factor_files_sweep(const char *directory, const uint64_t *keep) {
    DIR *listing = opendir(directory);
    for (const struct dirent *entry; listing && (entry = readdir(listing)) != NULL;) {
        const char *name = entry->d_name;
        if (kind_of(name) == LITTER ||
            (kind_of(name) == DATA && !(keep && strtoull(name, NULL, 16) == *keep)))
            unlinkat(dirfd(listing), name, 0);
    }
    if (listing)
        closedir(listing);
}

void tq_remove_factor(const char *directory) {
    tq_call unlimited = {0};
    unlink(tq_path_of(&unlimited, "%s/" TQ_MANIFEST, directory).text);
    unlink(tq_path_of(&unlimited, "%s/" TQ_PROGRESS, directory).text);
    tq_factor_files_sweep(directory, NULL);
    rmdir(directory);
}

tq_status tq_factor_open(tq_context *context, const char *directory, tq_factor **factor) {
    tq_call *call = tq_job_begin(context, NULL);
    json_t *manifest = NULL;
    tq_problem problem = {0};

    /* Describing a directory without a manifest says what is wrong with it. */
    if (!tq_expect(call, directory != NULL, "a factor needs a directory") &&
        !tq_manifest_read(call, directory, TQ_MANIFEST, &manifest) && !manifest)
        tq_factor_describe(context, directory, &problem);
    *factor = tq_new_handle(call, sizeof **factor);
    if (*factor && !realpath(directory, (*factor)->directory.text))
        (*factor)->directory = tq_path_of(call, "%s", directory);
    json_decref(manifest);
    tq_problem_free(&problem);
    return tq_job_end(context);
}

void tq_factor_free(tq_factor *factor) {
    free(factor);
}
