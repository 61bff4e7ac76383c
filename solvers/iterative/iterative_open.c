#include "solvers/iterative/iterative_open.h"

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

static bool stops_by_change(const tq_iteration *it) {
    return tq_iterates_on_volume(it) && it->options.tolerance > 0;
}

/* LSQR keeps the penalty's rows of its vector u. The preconditioner's FFTs take as much room. */
static int64_t working_images(const tq_iteration *it) {
    bool keeps_rows = it->method == &tq_lsqr || (it->precondition && !it->a.is_normal);
    int rows = !keeps_rows                          ? 0
               : it->penalty == TQ_PENALTY_GRADIENT ? it->lattice.axes
                                                    : it->penalty == TQ_PENALTY_IDENTITY;
    if (it->a.is_normal)
        return 0;
    return it->method->images + (it->method->uses_slopes ? it->lattice.axes : rows);
}

static int64_t values_per_slice(const tq_iteration *it) {
    int64_t images = 2 + it->method->is_krylov + stops_by_change(it) + working_images(it);
    return tq_product(2 + it->method->sinograms, it->m) + tq_product(images, it->n);
}

static bool is_measured_apart(const tq_iteration *it) {
    return it->method->is_krylov && it->options.log;
}

/* A volume's vectors lie in memory if they all take no more than half of it. */
static tq_status plan_stores(tq_iteration *it) {
    tq_call *call = it->storage.call;
    int64_t sums = it->method->needs_positive_matrix ? it->m + it->n : 0;
    int64_t bytes = 4 * (values_per_slice(it) + sums + is_measured_apart(it) * it->m);
    it->storage.uses_stores = true;
    it->storage.in_memory = 2 * bytes <= tq_available(call) ? tq_available(call) / 2 - bytes : -1;
    if (it->storage.in_memory < 0)
        return tq_require_disk(call, call->scratch, bytes,
                               "the iterations' vectors (see --scratch)");
    it->storage.in_memory += bytes;
    return TQ_OK;
}

/* Column sums that do not fit are computed again for each subset. */
static void make_room_for_sums(tq_iteration *it) {
    tq_vector_storage *s = &it->storage;
    int64_t room = s->device ? s->device->driver->available(s->device->gpu) : tq_available(s->call);
    int64_t subsets = it->options.subsets;
    it->inverse_row_sums = tq_new_vector(s, it->m);
    it->all_sums =
        tq_new_vector(s, (tq_product(subsets, 8 * it->n) <= room / 4 ? subsets : 1) * it->n);
}

tq_status tq_iteration_place(tq_iteration *it, tq_runtime *runtime, tq_accelerator *device,
                             int axes) {
    tq_call *call = tq_runtime_call(runtime);
    const tq_geometry *g = it->geometry;
    it->runtime = runtime;
    it->storage = tq_storage_on(call, device);
    it->edges = g ? find_edges(call, g) : NULL;
    it->lattice =
        (tq_lattice){tq_storage_mirror(&it->storage, it->edges, g ? tq_pixel_count(g) : 0),
                     g ? g->size : 0, axes};
    if (tq_iterates_on_volume(it))
        TQ_TRY(plan_stores(it));
    if (it->method->needs_positive_matrix)
        make_room_for_sums(it);
    return call->status;
}

static tq_vector take(const tq_iteration *it, int64_t *used, int64_t count) {
    *used += count;
    return tq_subvector(it->all, *used - count, count);
}

tq_status tq_iteration_allocate(tq_iteration *it, int batch) {
    int64_t rays = batch * it->m, pixels = batch * it->n, used = 0;
    it->all = tq_new_vector(&it->storage, tq_product(batch, values_per_slice(it)));
    it->b = take(it, &used, rays);
    it->y = take(it, &used, rays);
    it->more_rays = take(it, &used, it->method->sinograms * rays);
    it->x = take(it, &used, pixels);
    it->z = take(it, &used, pixels);
    it->direction = take(it, &used, it->method->is_krylov ? pixels : 0);
    it->work = take(it, &used, working_images(it) * pixels);
    it->before = take(it, &used, stops_by_change(it) ? pixels : 0);
    if (is_measured_apart(it))
        it->measured = tq_new_vector(&it->storage, rays);
    return it->storage.call->status;
}

/* ---- On the sparse operator ---------------------------------------------------------------- */

static tq_status normal_product(void *self, const double *x, double *product) {
    tq_iteration *it = self;
    tq_vector_put(it->direction, x);
    tq_bidiagonalise(it, (const double[]){0});
    tq_vector_get(it->z, product);
    return it->storage.call->status;
}

static double largest_singular_value(tq_iteration *it) {
    int64_t used = 0;
    it->count = 1;
    it->all = tq_new_vector(&it->storage, it->m + 2 * it->n);
    it->y = take(it, &used, it->m);
    it->direction = take(it, &used, it->n);
    it->z = take(it, &used, it->n);
    double square = tq_largest_eigenvalue(it->storage.call, it->n, TQ_LANCZOS_STEPS, it->a.epsilon,
                                          normal_product, it);
    tq_free_vector(&it->storage, it->all);
    return sqrt(square);
}

tq_status tq_iteration_open(tq_runtime *runtime, tq_iteration *it, tq_sparse_config config,
                            const double *row_weight) {
    const tq_geometry *g = config.geometry = it->geometry;
    it->m = g ? tq_ray_count(g) : config.sparse ? config.sparse->rows : config.dense->rows;
    it->n = g ? tq_pixel_count(g) : config.sparse ? config.sparse->cols : config.dense->cols;
    config.device = it->method->in_order ? NULL : tq_runtime_accelerator(runtime);
    config.subsets = it->options.subsets;
    config.in_order = it->method->in_order;
    TQ_TRY(tq_iteration_place(it, runtime, config.device, 2));
    it->row_weight =
        tq_vector_at(&it->storage, tq_storage_mirror(&it->storage, row_weight, 8 * it->m), it->m);
    config.bytes_per_slice += tq_product(values_per_slice(it) + is_measured_apart(it) * it->m, 8);
    TQ_TRY(tq_sparse_operator_open(runtime, &config, &it->a));
    if (it->penalty) /* now, while the memory for the batch is free */
        it->sigma = largest_singular_value(it);
    return tq_iteration_allocate(it, it->a.batch);
}

void tq_iteration_close(tq_iteration *it) {
    tq_operator_close(&it->a);
    if (!it->runtime)
        return;
    tq_storage_close(&it->storage);
    tq_free(it->storage.call, it->edges);
    it->runtime = NULL;
}
