#include "jobs/store/factor_files.h"

#include "formats/input.h"
#include "jobs/store/factor_directory.h"

#include <stdlib.h>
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

tq_status tq_factor_describe(tq_context *context, const char *directory, tq_problem *p) {
    tq_call *call = &context->call;
    json_t *manifest = NULL;
    *p = (tq_problem){.context = context, .directory = tq_path_of(call, "%s", directory)};
    if (!tq_manifest_read(call, directory, TQ_MANIFEST, &manifest) && !manifest)
        tq_fail(call, TQ_ERR_INPUT,
                tq_holds_record(directory, TQ_PROGRESS)
                    ? "%s is an unfinished factor; run the same `tomoqr "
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
