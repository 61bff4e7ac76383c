/* The loop that all iterative methods share, and the steps that several of them take. */
#include "solvers/iterative/iterative.h"

#include <math.h>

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
                      &(tq_task){"update", run_slice, .on_caller = it->storage.device != NULL,
                                 .context = &job, .index = {s}});
    tq_wait(it->runtime);
}

void tq_apply_stencil(const tq_iteration *it, tq_formula formula, double alpha, const double *a,
                      double beta, double *y) {
    tq_apply(&it->storage, (tq_map){formula, it->n, y, a, NULL, alpha, beta, it->edges_there,
                                    it->geometry->size});
}

void tq_find_row_sums(tq_iteration *it) {
    double *sums = it->inverse_row_sums;
    if (it->row_sums_known)
        return;
    tq_fill(&it->storage, it->n, 1, it->z);
    tq_forward(it->a, 1, it->z, sums);
    tq_apply(&it->storage, (tq_map){TQ_RECIPROCAL, it->m, sums, .b = sums});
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
        tq_combine(&it->storage, it->m, -1, it->b + s * it->m, 1, r);
        it->slice[s].residual =
            it->slice[s].norm > 0 ? tq_norm(&it->storage, it->m, r) / it->slice[s].norm : 0;
    }
}

/* Measuring has left Ax - b in y. */
double tq_held_out_error(tq_iteration *it) {
    double all = tq_norm(&it->storage, it->m, it->y);
    tq_apply(&it->storage, (tq_map){TQ_PRODUCT, it->m, it->y, it->y, .b = it->row_weight});
    return all * all - pow(tq_norm(&it->storage, it->m, it->y), 2);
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
    double *projection = krylov && monitor
                             ? tq_storage_alloc(&it->storage, it->count * it->m, sizeof(double))
                             : it->y;
    tq_storage_put(&it->storage, it->data, it->b, it->count * it->m);
    tq_storage_put(&it->storage, it->solution, it->x, it->count * it->n);
    for (int s = 0; s < it->count; s++)
        it->slice[s] = (tq_slice_state){.norm = tq_norm(&it->storage, it->m, it->b + s * it->m),
                                        .residual = INFINITY};
    if (!call->status && it->method->begin)
        it->method->begin(it);
    for (int64_t step = 1; step <= it->options.iterations && !call->status && count_step(it);
         step++) {
        it->method->step(it);
        if (monitor || stop)
            check_progress(it, projection, stop);
        if (monitor && it->options.reference)
            tq_storage_get(&it->storage, it->x, it->solution, it->count * it->n);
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
    tq_storage_get(&it->storage, it->x, it->solution, it->count * it->n);
    if (projection != it->y)
        tq_storage_free(&it->storage, projection);
    return call->status;
}
