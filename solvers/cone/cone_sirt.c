/* x += relax C A' R (b - Ax), where R and C divide by the sums of A's rows and columns. */
#include "solvers/cone/cone_iteration.h"
#include "solvers/cone/store_algebra.h"

#include <math.h>

static tq_status run(tq_cone_iteration *it) {
    const tq_cone_views *residual = &it->views[0], *row_weights = &it->views[1];
    const tq_float_store *step = &it->volume[0], *column_weights = &it->volume[1];
    double relax = it->options.relax > 0 ? it->options.relax : 1, change;
    tq_fill_store(step, 1);
    TQ_TRY(tq_cone_apply(it, step, row_weights));
    tq_map_store(TQ_RECIPROCAL, &row_weights->store, 0, NULL, 0, &row_weights->store);
    tq_fill_store(&residual->store, 1);
    TQ_TRY(tq_cone_back_project(&it->projector, residual, column_weights));
    tq_map_store(TQ_RECIPROCAL, column_weights, 0, NULL, 0, column_weights);
    do {
        TQ_TRY(tq_cone_residual(it, &it->x, residual));
        tq_map_store(TQ_PRODUCT, &residual->store, 0, &residual->store, 0, &row_weights->store);
        TQ_TRY(tq_cone_back_project(&it->projector, residual, step));
        double moved = tq_map_store(TQ_PRODUCT, step, 0, step, 0, column_weights);
        change = relax * sqrt(moved / tq_combine_stores(relax, step, 1, &it->x));
        if (it->options.nonnegative)
            tq_map_store(TQ_CLAMP, &it->x, 0, &it->x, INFINITY, NULL);
    } while (tq_cone_goes_on(it, change));
    return it->call->status;
}

const tq_cone_method tq_cone_sirt = {
    .views = 2, .volumes = 2, .iterations = 30, .tolerance = 1e-3, .run = run};
