#include "jobs/store/factor_files.h"

#include "jobs/store/factor_directory.h"

tq_path tq_block_path(const tq_problem *p, int block) {
    return tq_path_of(&p->context->call, "%s/%016" PRIx64 ".block-%d.tiles", p->directory.text,
                      p->id, block);
}

tq_status tq_factor_files_create(tq_problem *p) {
    tq_call *call = &p->context->call;
    bool direct = tq_runtime_direct(p->context->runtime);
    for (int k = 0; k < p->kind->parts(p); k++) {
        tq_factor_part part = p->kind->part(p, k);
        TQ_TRY(tq_store_create(call, part.store, tq_block_path(p, k).text, p->id + (uint64_t)k,
                               part.bytes, direct));
    }
    if (p->kind->after_create)
        TQ_TRY(p->kind->after_create(p));
    for (int k = 0; k < p->kind->parts(p); k++)
        TQ_TRY(tq_store_sync(p->kind->part(p, k).store));
    return TQ_OK;
}

tq_status tq_factor_files_open(tq_problem *p, bool writable) {
    tq_call *call = &p->context->call;
    bool direct = tq_runtime_direct(p->context->runtime);
    for (int k = 0; k < p->kind->parts(p); k++) {
        tq_factor_part part = p->kind->part(p, k);
        TQ_TRY(tq_store_open(call, part.store, tq_block_path(p, k).text, p->id + (uint64_t)k,
                             part.bytes, direct, writable));
    }
    return p->kind->after_open ? p->kind->after_open(p) : TQ_OK;
}

tq_factor_progress tq_progress_of(tq_problem *p) {
    tq_factor_progress progress = {0};
    for (int k = 0; k < p->kind->parts(p); k++) {
        tq_factor_part part = p->kind->part(p, k);
        progress.done += *part.committed;
        progress.all += part.units;
    }
    return progress;
}

static tq_status describe(tq_problem *p, json_t **manifest) {
    tq_call *call = &p->context->call;
    const char *directory = p->directory.text;
    TQ_TRY(tq_manifest_read(call, directory, TQ_MANIFEST, manifest));
    if (!*manifest && tq_holds_record(directory, TQ_PROGRESS))
        return tq_fail(
            call, TQ_ERR_INPUT,
            "%s is an unfinished factor; run the same `tomoqr factor` command again to finish it",
            directory);
    if (!*manifest)
        return tq_fail(call, TQ_ERR_INPUT,
                       "%s is not a factor: it has no " TQ_MANIFEST
                       "; check the path, or make it with `tomoqr factor`",
                       directory);
    TQ_TRY(tq_manifest_problem(*manifest, p));
    TQ_TRY(tq_manifest_layout(*manifest, p));
    tq_factor_progress progress = tq_progress_of(p);
    if (progress.done < progress.all)
        return tq_fail(call, TQ_ERR_CORRUPT,
                       "%s has the manifest of an unfinished factor; compute it again with --force",
                       directory);
    return TQ_OK;
}

tq_status tq_factor_describe(tq_context *context, const char *directory, tq_problem *p) {
    json_t *manifest = NULL;
    *p = (tq_problem){.context = context, .directory = tq_path_of(&context->call, "%s", directory)};
    TQ_TRY(tq_claim_factor(&context->call, directory, tq_claim_input));
    tq_status status = describe(p, &manifest);
    json_decref(manifest);
    return status;
}

tq_status tq_factor_load(tq_context *context, const char *directory, tq_problem *p) {
    TQ_TRY(tq_factor_describe(context, directory, p));
    return tq_factor_files_open(p, false);
}

bool tq_has_committed(const tq_problem *p) {
    int64_t committed = p->harmonic.committed;
    for (int b = 0; b < p->system.blocks; b++)
        committed += p->system.block[b].committed;
    return committed > 0;
}
