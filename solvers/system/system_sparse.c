/* A user's sparse matrix as a system of one block. Penalty row ~j is mu times row j of I. */
#include "solvers/system/system.h"

/* extent[2 r] and extent[2 r + 1] become the first and last column of row r. */
static int64_t survey(tq_runtime *runtime, tq_system *system) {
    tq_call *call = tq_runtime_call(runtime);
    int32_t *extent = system->extent = tq_alloc(call, 2 * system->rows, sizeof *extent);
    int32_t *column = tq_alloc(call, system->row_room, sizeof *column);
    double *value = tq_alloc(call, system->row_room, sizeof *value);
    bool *seen = tq_alloc(call, system->cols, sizeof *seen);
    for (int64_t r = 0; r < system->rows && !tq_advance(call, 0); r++) {
        int64_t first = system->cols, last = 0;
        for (int64_t k = system->sparse->read(system->sparse->self, r, column, value); k-- > 0;) {
            first = tq_min(first, column[k]);
            last = tq_max(last, column[k]);
            seen[column[k]] = true;
        }
        extent[2 * r] = (int32_t)first;
        extent[2 * r + 1] = (int32_t)last;
    }
    int64_t unseen = -1;
    for (int64_t j = system->cols; !call->status && j-- > 0;)
        unseen = seen[j] ? unseen : j;
    tq_free(call, column);
    tq_free(call, value);
    tq_free(call, seen);
    return unseen;
}

static int64_t list(const tq_system *system, int block, tq_span *spans) {
    (void)block;
    for (int64_t r = 0; spans && r < system->rows; r++)
        spans[r] = (tq_span){(int32_t)r, system->extent[2 * r], system->extent[2 * r + 1]};
    for (int32_t j = 0; spans && system->penalty && j < system->cols; j++)
        spans[system->rows + j] = (tq_span){~j, j, j};
    return system->rows + (system->penalty ? system->cols : 0);
}

static int64_t bound(const tq_system *system, int block, int32_t id) {
    (void)block;
    return tq_is_penalty_row(id) ? 1 : system->sparse->starts[id + 1] - system->sparse->starts[id];
}

static int64_t row(const tq_system *system, int block, int32_t id, int32_t *column, double *value) {
    (void)block;
    if (!tq_is_penalty_row(id))
        return system->sparse->read(system->sparse->self, id, column, value);
    *column = ~id;
    *value = tq_mu(system);
    return 1;
}

static void terms(const tq_system *system, int block, tq_side side, int part, int64_t which,
                  tq_terms *result) {
    (void)system, (void)block, (void)side, (void)part;
    *result = (tq_terms){.count = which >= 0, .index = {(int32_t)which}, .weight = {1}};
}

void tq_system_of_sparse(tq_system *system, const tq_sparse_port *matrix) {
    static const tq_sparse_ops ops = {list, bound, row, terms, survey};
    tq_system_of_dense(system, NULL);
    system->ops = &ops;
    tq_system_attach_sparse(system, matrix);
}

void tq_system_attach_sparse(tq_system *system, const tq_sparse_port *matrix) {
    system->sparse = matrix;
    system->row_room = 1;
    for (int32_t r = 0; matrix && r < system->rows; r++)
        system->row_room = tq_max(system->row_room, bound(system, 0, r));
}
