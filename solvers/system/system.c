#include "solvers/system/system.h"

#include <stdarg.h>
#include <stdio.h>

void tq_system_of_dense(tq_system *system, const tq_port *matrix) {
    system->dense = matrix;
    system->blocks = 1;
    system->block[0] = (tq_block){.name = "A", .parts = 1, .layout.cols = system->cols};
}

void tq_system_free(tq_runtime *runtime, tq_system *system) {
    tq_call *call = tq_runtime_call(runtime);
    for (tq_block *block = system->block; block < system->block + system->blocks; block++) {
        tq_factor_tiles_free(runtime, &block->factor);
        tq_store_close(&block->store);
        tq_layout_free(call, &block->layout);
        tq_free(call, block->order);
    }
    tq_free(call, system->extent);
    tq_model_free(call, system->model);
    *system = (tq_system){0};
}

bool tq_row_is_penalty(const tq_system *system, int block, int64_t row) {
    const int32_t *order = system->block[block].order;
    return order ? tq_is_penalty_row(order[row]) : row >= system->rows;
}

void tq_basis_terms(const tq_system *system, int block, tq_side side, int part, int64_t index,
                    tq_terms *terms) {
    int64_t which = side == TQ_ROWS ? system->block[block].order[index] : index;
    system->ops->terms(system, block, side, part, which, terms);
}

const char *tq_rank_remedy(const tq_system *system) {
    bool single = system->type == TQ_FLOAT32;
    if (system->gram)
        return single ? "use --form qr, --precision double or a larger --lambda"
                      : "use --form qr or a larger --lambda";
    if (system->lambda > 0)
        return single ? "use --precision double or a larger --lambda" : "use a larger --lambda";
    if (system->model)
        return single
                   ? "regularise (--lambda 0.03), use --precision double, add views or "
                     "detectors, or lower the image size"
                   : "regularise (--lambda 0.03), add views or detectors, or lower the image size";
    return single ? "use --precision double, or regularise (such as --lambda 1e-3)"
                  : "remove the dependent rows or columns, or regularise (such as --lambda 1e-6)";
}

tq_status tq_fail_rank(tq_call *call, const tq_system *system, const char *format, ...) {
    char cause[TQ_MESSAGE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(cause, sizeof cause, format, arguments);
    va_end(arguments);
    return tq_fail(call, TQ_ERR_RANK, "%s: the matrix is rank deficient: %s; %s", system->name,
                   cause, tq_rank_remedy(system));
}
