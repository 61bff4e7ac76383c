#include "jobs/store/pixel_files.h"

#include "formats/registry.h"

#include <unistd.h>

static tq_path matrix_path(const tq_problem *p) {
    return tq_path_of(&p->context->call, "%s/%016" PRIx64 ".matrix.%s", p->directory.text, p->id,
                      p->matrix.sparse ? "csr" : "npy");
}

static tq_status move_order(tq_block *block, bool write) {
    return tq_store_move(&block->store, write, TQ_STORE_START, block->order,
                         block->layout.rows * (int64_t)sizeof *block->order);
}

/* A dense matrix would double the size of a QR factor, which solves without it. */
tq_status tq_pixel_files_create(tq_problem *p) {
    uint64_t hash;
    for (tq_block *block = p->system.block; block < p->system.block + p->system.blocks; block++)
        if (block->order)
            TQ_TRY(move_order(block, true));
    if (p->matrix.sparse)
        return tq_csr_save(&p->matrix.csr, matrix_path(p).text, &hash);
    if (p->matrix.reader && p->system.gram)
        return tq_user_matrix_copy(&p->matrix, matrix_path(p).text);
    return TQ_OK;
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

tq_status tq_pixel_files_read(tq_problem *p) {
    tq_call *call = &p->context->call;
    for (int b = 0; p->system.ops && b < p->system.blocks; b++) {
        tq_block *block = &p->system.block[b];
        block->order = tq_alloc(call, block->layout.rows, sizeof *block->order);
        if (!block->order)
            return call->status;
        TQ_TRY(move_order(block, false));
        for (int64_t r = 0; r < block->layout.rows; r++)
            if (!is_row(&p->system, b, block->order[r]))
                return tq_fail(
                    call, TQ_ERR_CORRUPT,
                    "%s is damaged: it names a row that does not exist; compute it again",
                    block->store.path.text);
    }
    return TQ_OK;
}

static tq_status attach_dense(tq_problem *p, const tq_data *given) {
    tq_call *call = &p->context->call;
    tq_user_matrix *m = &p->matrix, known = *m;
    tq_data file = {.name = p->system.gram ? matrix_path(p) : p->source};
    if (!given && !p->system.gram && access(tq_locate(file.name.text).file.text, R_OK))
        return tq_fail(
            call, TQ_ERR_INPUT,
            "this needs the dense matrix that %s was made from%s%s; give it with --matrix",
            p->directory.text, *file.name.text ? ", which is no longer at " : "", file.name.text);
    const tq_data *source = given ? given : &file;
    TQ_TRY(tq_user_matrix_open(call, source, known.transposed, m));
    if (m->sparse || m->hash != known.hash || m->rows != known.rows || m->cols != known.cols)
        return tq_fail(call, !given && p->system.gram ? TQ_ERR_CORRUPT : TQ_ERR_INPUT,
                       "%s is damaged, or is not the matrix that %s was made from; give that one "
                       "with --matrix",
                       source->name.text, p->directory.text);
    return TQ_OK;
}

tq_status tq_factor_attach_matrix(tq_problem *p, const tq_data *given) {
    tq_call *call = &p->context->call;
    tq_user_matrix *m = &p->matrix;
    if (p->is_scanner || m->reader || m->csr.call)
        return TQ_OK;
    if (!m->sparse)
        return attach_dense(p, given);
    TQ_TRY(
        tq_csr_open(call, &m->csr, matrix_path(p).text, p->system.rows, p->system.cols, m->hash));
    tq_system_attach_sparse(&p->system, &m->csr.port);
    return TQ_OK;
}
