/* Gives an iteration its operator and its vectors. */
#include "solvers/iterative/iterative.h"

#include "solvers/operator/lanczos.h"

#include <math.h>

static uint8_t *find_edges(tq_call *call, const tq_geometry *g) {
    int64_t n = g->size;
    uint8_t *edges = tq_alloc(call, n, n);
    for (int64_t i = 0; edges && i < n; i++)
        for (int64_t j = 0; j < n; j++)
            if (tq_in_support(g, i, j))
                edges[i * n + j] = TQ_INSIDE |
                                   (j + 1 < n && tq_in_support(g, i, j + 1) ? TQ_RIGHT : 0) |
                                   (i + 1 < n && tq_in_support(g, i + 1, j) ? TQ_BELOW : 0);
    return edges;
}

tq_status tq_iteration_place(tq_iteration *it, tq_runtime *runtime, tq_accelerator *device) {
    tq_call *call = tq_runtime_call(runtime);
    it->runtime = runtime;
    it->storage = tq_storage_on(call, device);
    it->edges = it->geometry ? find_edges(call, it->geometry) : NULL;
    it->edges_there = tq_storage_mirror(&it->storage, it->edges, it->n);
    it->row_weight = tq_storage_mirror(&it->storage, it->row_weight, 8 * it->m);
    return call->status;
}

static int64_t images_of(const tq_iteration *it) {
    int penalty_rows = it->penalty == TQ_PENALTY_GRADIENT ? 2 : it->penalty == TQ_PENALTY_IDENTITY;
    return it->method->images + penalty_rows;
}

static tq_status normal_product(void *self, const double *x, double *product) {
    tq_iteration *it = self;
    tq_storage_put(&it->storage, x, it->x, it->n);
    tq_bidiagonalise(it->a, 1, it->row_weight, it->x, (const double[]){0}, it->y, it->z);
    tq_storage_get(&it->storage, it->z, product, it->n);
    return it->storage.call->status;
}

static double largest_singular_value(tq_iteration *it, tq_type type) {
    it->y = tq_storage_alloc(&it->storage, it->m + 2 * it->n, sizeof *it->y);
    if (!it->y)
        return 0;
    it->x = it->y + it->m;
    it->z = it->x + it->n;
    double square = tq_largest_eigenvalue(it->storage.call, it->n, TQ_LANCZOS_STEPS,
                                          tq_type_epsilon(type), normal_product, it);
    tq_storage_free(&it->storage, it->y);
    return sqrt(square);
}

static int64_t bytes_per_slice(const tq_iteration *it, int64_t images) {
    return tq_product(2 * it->m + (2 + it->method->is_krylov + images) * it->n, sizeof(double));
}

tq_status tq_iteration_allocate(tq_iteration *it, int64_t images) {
    tq_call *call = tq_runtime_call(it->runtime);
    it->images = images;
    it->b = tq_storage_alloc(&it->storage, it->batch, bytes_per_slice(it, images));
    if (it->b) {
        it->y = it->b + it->batch * it->m;
        it->x = it->y + it->batch * it->m;
        it->z = it->x + it->batch * it->n;
        it->direction = it->z + it->batch * it->n;
        it->work = it->direction + (it->method->is_krylov ? it->batch * it->n : 0);
    }
    it->data = it->storage.device ? tq_alloc(call, it->batch * it->m, sizeof(double)) : it->b;
    it->solution = it->storage.device ? tq_alloc(call, it->batch * it->n, sizeof(double)) : it->x;
    return call->status;
}

tq_status tq_iteration_open(tq_runtime *runtime, tq_iteration *it, tq_operator_config config) {
    tq_call *call = tq_runtime_call(runtime);
    const tq_geometry *g = it->geometry;
    int64_t m = it->m = g               ? tq_ray_count(g)
                        : config.sparse ? config.sparse->rows
                                        : config.dense->rows;
    int64_t n = it->n = g               ? tq_pixel_count(g)
                        : config.sparse ? config.sparse->cols
                                        : config.dense->cols;
    config.device = it->method->in_order ? NULL : tq_runtime_accelerator(runtime);
    tq_iteration_place(it, runtime, config.device);
    it->epsilon = tq_type_epsilon(config.type);
    config.geometry = g;
    config.subsets = it->options.subsets;
    config.in_order = it->method->in_order;
    if (it->method->needs_positive_matrix) {
        int64_t room = config.device ? config.device->driver->available(config.device->gpu)
                                     : tq_available(call);
        /* Column sums that do not fit are computed again for each subset. */
        it->sums_kept = tq_product(config.subsets, 8 * n) <= room / 4 ? config.subsets : 1;
        it->all_sums = tq_storage_alloc(&it->storage, it->sums_kept * n, sizeof(double));
        it->inverse_row_sums = tq_storage_alloc(&it->storage, m, sizeof(double));
    }
    config.bytes_per_slice += bytes_per_slice(it, images_of(it));
    if (call->status || tq_operator_create(runtime, &config, &it->a))
        return call->status;
    if (it->penalty) /* now, while the memory for the batch is free */
        it->sigma = largest_singular_value(it, config.type);
    it->batch = tq_operator_batch(it->a);
    return tq_iteration_allocate(it, images_of(it));
}

void tq_iteration_close(tq_iteration *it) {
    if (!it->runtime)
        return;
    tq_operator_free(it->a);
    tq_storage_close(&it->storage);
    tq_free(it->storage.call, it->edges);
    if (it->storage.device) {
        tq_free(it->storage.call, it->data);
        tq_free(it->storage.call, it->solution);
    }
    it->runtime = NULL;
}
