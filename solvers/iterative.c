#include "solvers/iterative.h"

#include "solvers/lanczos.h"
#include "solvers/priors.h"

#include <math.h>
#include <string.h>

double tq_norm(const double *v, int64_t length) {
    return tq_view_norm(tq_by_columns((void *)v, TQ_FLOAT64, length, 1), 0);
}

static int64_t images_of(const tq_iteration *it) {
    int penalty_rows = it->penalty == TQ_PENALTY_GRADIENT ? 2 : it->penalty == TQ_PENALTY_IDENTITY;
    return it->method->images + penalty_rows;
}

static tq_status normal_product(void *self, const double *x, double *product) {
    tq_iteration *it = self;
    tq_bidiagonalise(it->a, 1, it->row_weight, x, (const double[]){0}, it->y, product);
    return tq_runtime_call(it->runtime)->status;
}

static double largest_singular_value(tq_iteration *it, tq_type type) {
    tq_call *call = tq_runtime_call(it->runtime);
    it->y = tq_alloc(call, it->m, sizeof *it->y);
    double square = tq_largest_eigenvalue(call, it->n, TQ_LANCZOS_STEPS, tq_type_epsilon(type),
                                          normal_product, it);
    tq_free(call, it->y);
    return sqrt(square);
}

static int64_t bytes_per_slice(const tq_iteration *it, int64_t images) {
    return tq_product(2 * it->m + (2 + it->method->is_krylov + images) * it->n, sizeof(double));
}

tq_status tq_iteration_allocate(tq_iteration *it, int64_t images) {
    tq_call *call = tq_runtime_call(it->runtime);
    it->images = images;
    it->b = tq_alloc(call, it->batch, bytes_per_slice(it, images));
    if (it->b) {
        it->y = it->b + it->batch * it->m;
        it->x = it->y + it->batch * it->m;
        it->z = it->x + it->batch * it->n;
        it->direction = it->z + it->batch * it->n;
        it->work = it->direction + (it->method->is_krylov ? it->batch * it->n : 0);
    }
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
    it->runtime = runtime;
    it->epsilon = tq_type_epsilon(config.type);
    config.geometry = g;
    config.subsets = it->options.subsets;
    config.in_order = it->method->in_order;
    if (it->method->needs_positive_matrix) {
        /* Column sums that do not fit are computed again for each subset. */
        it->sums_kept =
            tq_product(config.subsets, 8 * n) <= tq_available(call) / 4 ? config.subsets : 1;
        it->all_sums = tq_alloc(call, it->sums_kept * n, sizeof(double));
        it->inverse_row_sums = tq_alloc(call, m, sizeof(double));
    }
    it->edges = g ? tq_find_edges(call, g) : NULL;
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
    void *parts[] = {it->b, it->all_sums, it->inverse_row_sums, it->edges};
    for (int k = 0; k < TQ_COUNT(parts); k++)
        tq_free(tq_runtime_call(it->runtime), parts[k]);
    it->runtime = NULL;
}

typedef struct slice_job {
    tq_iteration *it;
    tq_slice_fn *function;
} slice_job;

static void run_slice(const tq_task *task, const tq_worker *worker) {
    (void)worker;
    const slice_job *job = task->context;
    tq_iteration *it = job->it;
    int64_t s = task->index[0];
    job->function(it,
                  (tq_slice){&it->slice[s], it->b + s * it->m, it->y + s * it->m, it->x + s * it->n,
                             it->z + s * it->n, it->work + s * it->images * it->n});
}

void tq_each_slice(tq_iteration *it, tq_slice_fn *function) {
    slice_job job = {it, function};
    for (int s = 0; s < it->count; s++)
        if (!it->slice[s].done)
            tq_submit(it->runtime, &(tq_task){"update", run_slice, .context = &job, .index = {s}});
    tq_wait(it->runtime);
}

void tq_find_row_sums(tq_iteration *it) {
    double *sums = it->inverse_row_sums;
    if (it->row_sums_known)
        return;
    for (int64_t j = 0; j < it->n; j++)
        it->z[j] = 1;
    tq_forward(it->a, 1, it->z, sums);
    for (int64_t i = 0; i < it->m; i++)
        sums[i] = sums[i] > 0 ? 1 / sums[i] : 0;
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
        for (int64_t i = 0; i < it->m; i++)
            r[i] -= it->b[s * it->m + i];
        it->slice[s].residual = it->slice[s].norm > 0 ? tq_norm(r, it->m) / it->slice[s].norm : 0;
    }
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
        krylov && monitor ? tq_alloc(call, it->count * it->m, sizeof(double)) : it->y;
    for (int s = 0; s < it->count; s++)
        it->slice[s] =
            (tq_slice_state){.norm = tq_norm(it->b + s * it->m, it->m), .residual = INFINITY};
    if (!call->status && it->method->begin)
        it->method->begin(it);
    for (int64_t step = 1; step <= it->options.iterations && !call->status && count_step(it);
         step++) {
        it->method->step(it);
        if (monitor || stop)
            check_progress(it, projection, stop);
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
    if (projection != it->y)
        tq_free(call, projection);
    return call->status;
}
