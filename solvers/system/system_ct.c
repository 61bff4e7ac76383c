/* A scanner's matrix as a system. Its rows are traced again whenever they are needed. */
#include "matgen/projector.h"
#include "solvers/system/system.h"

enum { RAYS_PER_TASK = 8192 };

/* extent[ray] becomes the innermost pixel orbit that the ray meets. */
static void run_survey(const tq_task *task, const tq_worker *worker) {
    const tq_system *system = task->context;
    const tq_model *model = system->model;
    _Atomic int32_t *seen = (_Atomic int32_t *)system->extent + system->rows;
    double *weight = worker->workspace;
    int32_t *pixel = (int32_t *)(weight + system->row_room);
    for (int64_t ray = task->index[0]; ray < task->index[1]; ray++) {
        if (!tq_ray_stabiliser(&model->symmetry, ray))
            continue;
        int64_t innermost = model->orbits;
        for (int64_t k = tq_trace_ray(model->geometry, ray, pixel, weight); k-- > 0;) {
            int32_t orbit = model->place[pixel[k]] / TQ_ELEMENTS;
            innermost = tq_min(innermost, orbit);
            if (!atomic_load_explicit(&seen[orbit], memory_order_relaxed))
                atomic_store_explicit(&seen[orbit], 1, memory_order_relaxed);
        }
        system->extent[ray] = (int32_t)innermost;
    }
}

static int64_t survey(tq_runtime *runtime, tq_system *system) {
    const tq_model *model = system->model;
    system->extent =
        tq_alloc(tq_runtime_call(runtime), system->rows + model->orbits, sizeof *system->extent);
    for (int64_t ray = 0; ray < system->rows && !tq_advance(tq_runtime_call(runtime), 0);
         ray += RAYS_PER_TASK)
        tq_submit(runtime, &(tq_task){.name = "survey",
                                      .kernel = run_survey,
                                      .context = system,
                                      .index = {ray, tq_min(ray + RAYS_PER_TASK, system->rows)}});
    if (tq_wait(runtime))
        return -1;
    for (int64_t orbit = 0; orbit < model->orbits; orbit++)
        if (!system->extent[system->rows + orbit])
            return model->representative[orbit];
    return -1;
}

static int64_t add_rows(const tq_model_block *block, int64_t rows, int64_t id, int64_t id_step,
                        int64_t orbit, tq_span *spans, int64_t count) {
    for (int64_t k = 0; spans && k < rows; k++)
        spans[count + k] = (tq_span){(int32_t)(id + k * id_step), block->first_column[orbit],
                                     (int32_t)block->cols - 1};
    return count + rows;
}

static int64_t list(const tq_system *system, int b, tq_span *spans) {
    const tq_model *model = system->model;
    const tq_model_block *block = &model->block[b];
    int64_t count = 0;
    for (int64_t ray = 0; ray < system->rows; ray++)
        count = add_rows(block, block->fixed[tq_ray_stabiliser(&model->symmetry, ray)].count,
                         2 * ray, 1, system->extent[ray], spans, count);
    for (int64_t item = 0; system->penalty && item < 2 * system->cols; item++) {
        int32_t pixel[2];
        double weight[2];
        if (tq_penalty_item(model, system->penalty, item, pixel, weight))
            count = add_rows(block, block->irrep.dimension, ~(2 * item), -1,
                             tq_min(model->place[pixel[0]], model->place[pixel[1]]) / TQ_ELEMENTS,
                             spans, count);
    }
    return count;
}

static int64_t bound(const tq_system *system, int block, int32_t id) {
    return tq_model_row_bound(system->model, block, id);
}

static int64_t row(const tq_system *system, int block, int32_t id, int32_t *column, double *value) {
    return tq_model_row(system->model, block, id, system->penalty, tq_mu(system), column, value);
}

static void terms(const tq_system *system, int block, tq_side side, int part, int64_t which,
                  tq_terms *result) {
    if (side == TQ_ROWS)
        tq_model_ray_terms(system->model, block, part, (int32_t)which, result);
    else
        tq_model_pixel_terms(system->model, block, part, which, result);
}

tq_status tq_system_of_geometry(tq_call *call, tq_system *system, const tq_geometry *geometry,
                                unsigned allowed_group) {
    static const tq_sparse_ops ops = {list, bound, row, terms, survey};
    system->ops = &ops;
    system->rows = tq_ray_count(geometry);
    system->cols = tq_pixel_count(geometry);
    system->row_room = 3 * tq_most_weights(geometry) + 8;
    if (tq_model_create(call, geometry, allowed_group, true, &system->model))
        return call->status;
    system->blocks = system->model->blocks;
    for (int b = 0; b < system->blocks; b++) {
        const tq_model_block *block = &system->model->block[b];
        system->block[b] = (tq_block){
            .name = block->irrep.name, .parts = block->irrep.parts, .layout.cols = block->cols};
    }
    return TQ_OK;
}
