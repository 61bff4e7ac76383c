#include "solvers/direct/random_check.h"

#include "base/math/random.h"
#include "solvers/direct/cholesky.h"
#include "solvers/direct/qr.h"
#include "solvers/direct/tile_plan.h"
#include "tasks/dense.h"

#include <math.h>

enum { PROBES = 2 };
enum { Z, B, G, Y, VECTORS };

/* Leaves in Y the factor's solution for b = M z. */
static void solve_for(tq_stream *m, const tq_factor_tiles *f, tq_vectors v[VECTORS]) {
    tq_runtime *runtime = m->runtime;
    tq_batch z = {&v[Z], 1}, b = {&v[B], 1}, g = {&v[G], 1}, y = {&v[Y], 1};
    tq_batch_zero(runtime, b);
    tq_batch_zero(runtime, g);
    for (int64_t i = 0; i < v[B].count; i++) {
        tq_stream_forward(m, i, 1, z, b);
        if (f->layout->gram)
            tq_stream_adjoint(m, i, 1, b, g);
    }
    tq_stream_release(m);
    tq_batch_copy(runtime, f->layout->gram ? g : b, y);
    (f->layout->gram ? tq_solve_rt : tq_apply_qt)(runtime, f, y);
    tq_solve_r(runtime, f, y);
}

static void there_and_back(tq_runtime *runtime, const tq_factor_tiles *f, tq_vectors v[VECTORS]) {
    tq_batch_copy(runtime, (tq_batch){&v[Z], 1}, (tq_batch){&v[Y], 1});
    tq_apply_qt(runtime, f, (tq_batch){&v[Y], 1});
    tq_apply_q(runtime, f, (tq_batch){&v[Y], 1});
}

/* z is drawn, and its error measured, in units of R's column norms, as the expected error is. */
static double probe_block(tq_stream *m, const tq_factor_tiles *f, bool with_matrix,
                          tq_vectors v[VECTORS], double *memory) {
    const tq_layout *l = f->layout;
    tq_matrix z = tq_by_columns(memory, TQ_FLOAT64, l->cols, PROBES), x = z,
              scale = tq_cols(z, 2 * (int64_t)PROBES, 1);
    uint64_t seed = 2;
    double wrong = 0, size = 0;
    x.data = tq_cols(z, PROBES, 0).data;
    for (int64_t j = 0; j < tq_col_tiles(l); j++)
        tq_task_get(m->runtime, tq_norms_at(f, j), tq_rows(scale, j * l->tile, tq_col_width(l, j)));
    tq_wait(m->runtime);
    for (int64_t i = 0; i < l->cols; i++) {
        tq_set(scale, i, 0, with_matrix ? tq_get(scale, i, 0) : 1);
        for (int c = 0; c < PROBES; c++)
            tq_set(z, i, c, (tq_random_uniform(&seed) - 0.5) / tq_get(scale, i, 0));
    }
    tq_vectors_put(m->runtime, z, &v[Z]);
    if (with_matrix)
        solve_for(m, f, v);
    else
        there_and_back(m->runtime, f, v);
    tq_batch_copy(m->runtime, (tq_batch){&v[Y], 1}, (tq_batch){&v[G], 1});
    tq_vectors_get(m->runtime, &v[G], x);
    for (int64_t k = 0; k < l->cols * PROBES; k++) {
        int64_t i = k / PROBES, c = k % PROBES;
        wrong += pow((tq_get(x, i, c) - tq_get(z, i, c)) * tq_get(scale, i, 0), 2);
        size += pow(tq_get(z, i, c) * tq_get(scale, i, 0), 2);
    }
    return isnan(wrong) ? INFINITY : sqrt(wrong / size);
}

tq_status tq_check_with_random_vectors(tq_runtime *runtime, const tq_system *system,
                                       bool with_matrix, double *error) {
    tq_call *call = tq_runtime_call(runtime);
    *error = 0;
    tq_phase_begin(runtime, tq_factor_needs(system));
    tq_stage_of_flops(call, "probe", PROBES * tq_system_cost(system).solve_flops);
    for (int b = 0; b < system->blocks && !call->status; b++) {
        const tq_layout *l = &system->block[b].layout;
        tq_vectors v[VECTORS] = {
            [Z] = {l, TQ_COLS, TQ_FLOAT64, .width = PROBES},
            [B] = {l, TQ_ROWS, TQ_FLOAT64, .width = PROBES},
            [G] = {l, TQ_COLS, TQ_FLOAT64, .width = PROBES},
            [Y] = {l, l->gram ? TQ_COLS : TQ_ROWS, system->type, .width = PROBES}};
        tq_stream m;
        tq_stream_open(&m, runtime, system, b);
        for (int k = 0; k < VECTORS; k++)
            tq_vectors_create(call, &v[k]);
        double *memory = tq_alloc(call, l->cols * (2 * PROBES + 1), sizeof *memory);
        if (memory)
            *error =
                fmax(*error, probe_block(&m, &system->block[b].factor, with_matrix, v, memory));
        tq_stream_close(&m);
        for (int k = 0; k < VECTORS; k++)
            tq_vectors_free(runtime, &v[k]);
        tq_free(call, memory);
    }
    return tq_phase_end(runtime);
}
