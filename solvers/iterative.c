#include "solvers/iterative.h"

#include "solvers/lanczos.h"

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
    it->space = tq_space_on(call, device);
    it->edges = it->geometry ? find_edges(call, it->geometry) : NULL;
    it->edges_there = tq_space_mirror(&it->space, it->edges, it->n);
    it->row_weight = tq_space_mirror(&it->space, it->row_weight, 8 * it->m);
    return call->status;
}

void tq_apply_stencil(const tq_iteration *it, tq_formula formula, double alpha, const double *a,
                      double beta, double *y) {
    tq_apply(&it->space, (tq_map){formula, it->n, y, a, NULL, alpha, beta, it->edges_there,
                                  it->geometry->size});
}

static int64_t images_of(const tq_iteration *it) {
    int penalty_rows = it->penalty == TQ_PENALTY_GRADIENT ? 2 : it->penalty == TQ_PENALTY_IDENTITY;
    return it->method->images + penalty_rows;
}

static tq_status normal_product(void *self, const double *x, double *product) {
    tq_iteration *it = self;
    bool apart = it->space.device;
    if (apart)
        tq_space_put(&it->space, x, it->x, it->n);
    tq_bidiagonalise(it->a, 1, it->row_weight, apart ? it->x : x, (const double[]){0}, it->y,
                     apart ? it->z : product);
    if (apart)
        tq_space_get(&it->space, it->z, product, it->n);
    return it->space.call->status;
}

static double largest_singular_value(tq_iteration *it, tq_type type) {
    int64_t apart = it->space.device ? it->n : 0;
    it->y = tq_space_alloc(&it->space, it->m + 2 * apart, sizeof *it->y);
    if (!it->y)
        return 0;
    it->x = it->y + it->m;
    it->z = it->x + apart;
    double square = tq_largest_eigenvalue(it->space.call, it->n, TQ_LANCZOS_STEPS,
                                          tq_type_epsilon(type), normal_product, it);
    tq_space_free(&it->space, it->y);
    return sqrt(square);
}

static int64_t bytes_per_slice(const tq_iteration *it, int64_t images) {
    return tq_product(2 * it->m + (2 + it->method->is_krylov + images) * it->n, sizeof(double));
}

tq_status tq_iteration_allocate(tq_iteration *it, int64_t images) {
    tq_call *call = tq_runtime_call(it->runtime);
    it->images = images;
    it->b = tq_space_alloc(&it->space, it->batch, bytes_per_slice(it, images));
    if (it->b) {
        it->y = it->b + it->batch * it->m;
        it->x = it->y + it->batch * it->m;
        it->z = it->x + it->batch * it->n;
        it->direction = it->z + it->batch * it->n;
        it->work = it->direction + (it->method->is_krylov ? it->batch * it->n : 0);
    }
    it->data = it->space.device ? tq_alloc(call, it->batch * it->m, sizeof(double)) : it->b;
    it->solution = it->space.device ? tq_alloc(call, it->batch * it->n, sizeof(double)) : it->x;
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
        it->all_sums = tq_space_alloc(&it->space, it->sums_kept * n, sizeof(double));
        it->inverse_row_sums = tq_space_alloc(&it->space, m, sizeof(double));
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
    tq_space_close(&it->space);
    tq_free(it->space.call, it->edges);
    if (it->space.device) {
        tq_free(it->space.call, it->data);
        tq_free(it->space.call, it->solution);
    }
    it->runtime = NULL;
}

typedef struct slice_job {
    tq_iteration *it;
    tq_slice_fn *function;
} slice_job;

static tq_slice slice_at(tq_iteration *it, int64_t s) {
    return (tq_slice){&it->slice[s],     it->b + s * it->m, it->y + s * it->m,
                      it->x + s * it->n, it->z + s * it->n, it->work + s * it->images * it->n};
}

static void run_slice(const tq_task *task, const tq_worker *worker) {
    (void)worker;
    const slice_job *job = task->context;
    job->function(job->it, slice_at(job->it, task->index[0]));
}

void tq_each_slice(tq_iteration *it, tq_slice_fn *function) {
    slice_job job = {it, function};
    for (int s = 0; s < it->count; s++)
        if (!it->slice[s].done)
            tq_submit(it->runtime,
                      &(tq_task){"update", run_slice, .on_caller = it->space.device != NULL,
                                 .context = &job, .index = {s}});
    tq_wait(it->runtime);
}

void tq_find_row_sums(tq_iteration *it) {
    double *sums = it->inverse_row_sums;
    if (it->row_sums_known)
        return;
    tq_fill(&it->space, it->n, 1, it->z);
    tq_forward(it->a, 1, it->z, sums);
    tq_apply(&it->space, (tq_map){TQ_RECIPROCAL, it->m, sums, .b = sums});
    it->row_sums_known = true;
}

void tq_use_subset(tq_iteration *it, int64_t subset) {
    bool all_kept = it->sums_kept == it->options.subsets;
    double *sums = it->all_sums + (all_kept ? subset * it->n : 0);
    if (!all_kept || subset >= it->sums_known)
        tq_adjoint(it->a, subset, 1, NULL, sums);
    it->sums_known = tq_max(it->sums_known, subset + 1);

    it->column_sums = sums;
}

static void measure(tq_iteration *it, double *projection) {
    if (it->method->predict)
        it->method->predict(it, projection);
    else
        tq_forward(it->a, it->count, it->x, projection);
    for (int s = 0; s < it->count; s++) {
        double *r = projection + s * it->m;
        tq_combine(&it->space, it->m, -1, it->b + s * it->m, 1, r);
        it->slice[s].residual =
            it->slice[s].norm > 0 ? tq_norm(&it->space, it->m, r) / it->slice[s].norm : 0;
    }
}

/* Measuring has left Ax - b in y. */
double tq_held_out_error(tq_iteration *it) {
    double all = tq_norm(&it->space, it->m, it->y);
    tq_apply(&it->space, (tq_map){TQ_PRODUCT, it->m, it->y, it->y, .b = it->row_weight});
    return all * all - pow(tq_norm(&it->space, it->m, it->y), 2);
}

/* A slice stops when its residual reaches the tolerance, or falls by less than that fraction. */
static void check_progress(tq_iteration *it, double *projection, bool stop) {
    double before[TQ_LARGEST_BATCH], tolerance = it->options.tolerance;
    for (int s = 0; s < it->count; s++)
        before[s] = it->slice[s].residual;
    measure(it, projection);
    for (int s = 0; stop && s < it->count; s++) {
        double now = it->slice[s].residual;
        it->slice[s].done |= now <= tolerance || fabs(before[s] - now) <= tolerance * now;
    }
}

static int count_step(tq_iteration *it) {
    int active = 0;
    for (tq_slice_state *s = it->slice; s < it->slice + it->count; s++) {
        s->iterations += !s->done;
        active += !s->done;
    }
    return active;
}

tq_status tq_iterate(tq_iteration *it, tq_monitor_fn *monitor, void *self) {
    tq_call *call = tq_runtime_call(it->runtime);
    double before = call->done; /* slices */
    bool krylov = it->method->is_krylov, stop = !krylov && it->options.tolerance > 0;
    /* LSQR keeps one of its own vectors in y. */
    double *projection =
        krylov && monitor ? tq_space_alloc(&it->space, it->count * it->m, sizeof(double)) : it->y;
    tq_space_put(&it->space, it->data, it->b, it->count * it->m);
    tq_space_put(&it->space, it->solution, it->x, it->count * it->n);
    for (int s = 0; s < it->count; s++)
        it->slice[s] = (tq_slice_state){.norm = tq_norm(&it->space, it->m, it->b + s * it->m),
                                        .residual = INFINITY};
    if (!call->status && it->method->begin)
        it->method->begin(it);
    for (int64_t step = 1; step <= it->options.iterations && !call->status && count_step(it);
         step++) {
        it->method->step(it);
        if (monitor || stop)
            check_progress(it, projection, stop);
        if (monitor && it->options.reference)
            tq_space_get(&it->space, it->x, it->solution, it->count * it->n);
        if (monitor && !call->status)
            monitor(self, it, step);
        call->done = before;
        for (int s = 0; s < it->count; s++)
            call->done +=
                fmax(it->slice[s].progress, (double)step / (double)it->options.iterations);
        tq_advance(call, 0);
    }
    if (!call->status)
        measure(it, it->y);
    tq_space_get(&it->space, it->x, it->solution, it->count * it->n);
    if (projection != it->y)
        tq_space_free(&it->space, projection);
    return call->status;
}
