#include "solvers/direct/forecast.h"

#include "base/math/random.h"
#include "solvers/direct/lstsq.h"
#include "solvers/direct/panels.h"
#include "solvers/direct/tile_plan.h"
#include "tasks/backend.h"
#include "tasks/cpu/cpu.h"

#include <math.h>

enum { SIDE = 384, INNER = 96, ROUNDS = 3, SCANNER_LANCZOS_STEPS = 12 };

#define ROUND_SECONDS 0.1

/* What cannot be measured in a moment, in flops of the main kernel in double precision. */
#define TRACING_COST 400.0 /* of making one entry of a sparse tile */
#define PRODUCT_COST 14.0  /* of multiplying it with one vector of a batch */
#define MOVING_COST 400.0  /* of reading, transforming or writing one value of a vector */
#define NUMBER_COST 130.0  /* of touching, summing and saving one number of a factor */

typedef struct trial {
    tq_type type;
    bool gram;
    _Atomic int64_t flops;
} trial;

static void run_trial(const tq_task *task, const tq_worker *worker) {
    trial *t = task->context;
    tq_matrix all = tq_by_columns(worker->workspace, t->type, SIDE, 5 * (int64_t)SIDE);
    tq_matrix v = tq_cols(all, 0, SIDE), top = tq_cols(all, SIDE, SIDE),
              c = tq_cols(all, 2 * (int64_t)SIDE, SIDE);
    tq_matrix triangles =
        tq_by_columns(tq_cols(all, 3 * (int64_t)SIDE, 0).data, t->type, INNER, SIDE);
    uint64_t seed = 1;
    for (int64_t k = 0; task->index[0] && k < all.rows * all.cols; k++)
        tq_store_value(all.data, t->type, k, 1e-3 * (tq_random_uniform(&seed) - 0.5));
    do {
        if (t->gram)
            worker->backend->gemm(1, tq_transposed(v), top, c, NULL);
        else
            worker->backend->tpmqrt(true, v, triangles, top, c,
                                    tq_cols(all, 4 * (int64_t)SIDE, 0).data);
        t->flops += (t->gram ? 2 : 4) * (int64_t)SIDE * SIDE * SIDE;
    } while (tq_seconds() < task->scalar);
}

/* The best of a few rounds: the first warms up, and any may be disturbed. */
double tq_measure_rate(tq_runtime *runtime, tq_type type, bool gemm) {
    double best = 0;
    tq_phase_begin(runtime, (tq_needs){.workspace = 5 * tq_type_size(type) * SIDE * SIDE,
                                       .hidden = tq_cpu_blas_buffer(SIDE)});
    for (int round = 0; round < ROUNDS; round++) {
        trial t = {type, gemm, 0};
        double began = tq_seconds();
        for (int k = 0; k < tq_runtime_threads(runtime); k++)
            tq_submit(runtime, &(tq_task){.name = "calibrate",
                                          .kernel = run_trial,
                                          .context = &t,
                                          .index = {round == 0},
                                          .scalar = began + ROUND_SECONDS});
        tq_wait(runtime);
        best = fmax(best, (double)t.flops / (tq_seconds() - began));
    }
    tq_phase_end(runtime);
    return best;
}

static int64_t count_panels(tq_runtime *runtime, const tq_system *system, const tq_layout *l) {
    tq_panel_room room = tq_room_for_panels(runtime, system);
    int64_t panels = 0;
    for (int64_t j = 0; j < tq_col_tiles(l); panels++)
        j = tq_panel_end(l, system->type, room, j);
    return panels;
}

tq_forecast tq_forecast_at(tq_runtime *runtime, const tq_system *system, double rate) {
    double ideal = rate * tq_tile_overhead(SIDE);
    double in_double = system->type == TQ_FLOAT32 ? rate / 2 : rate;
    double factor = 0, solve = MOVING_COST * (double)(system->rows + system->cols) / in_double;
    for (int b = 0; b < system->blocks; b++) {
        const tq_layout *l = &system->block[b].layout;
        tq_cost cost = tq_layout_cost(l);
        double entries = system->ops ? tq_stream_entries(system, b) : 0;
        double passes = (double)count_panels(runtime, system, l) * (l->gram ? 0.8 : 0.7) +
                        (b > 0             ? 0
                         : system->penalty ? SCANNER_LANCZOS_STEPS
                                           : 3);
        double assembly =
            l->gram ? tq_assembly_flops(system, b) * (system->ops ? TQ_ASSEMBLY_SLOWNESS : 1) : 0;
        factor += tq_effective_flops(l) / ideal + NUMBER_COST * cost.numbers / rate +
                  (TRACING_COST * entries * passes + assembly) / in_double;
        double products = tq_needs_matrix(system, 0) ? 1 + system->gram : 0;
        solve += system->block[b].parts * (cost.solve_flops * tq_tile_overhead(l->tile) / ideal +
                                           products * PRODUCT_COST * entries / in_double);
    }
    return (tq_forecast){rate, factor, solve};
}

tq_status tq_forecast_system(tq_runtime *runtime, const tq_system *system, tq_forecast *forecast) {
    *forecast =
        tq_forecast_at(runtime, system, tq_measure_rate(runtime, system->type, system->gram));
    return tq_runtime_call(runtime)->status;
}
