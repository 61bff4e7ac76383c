/* The loop that all iterative methods share, and the steps that several of them take. */
#include "solvers/iterative/iterative.h"

#include <math.h>

/* ---- Shared steps -------------------------------------------------------------------------- */

typedef struct slice_job {
    tq_iteration *it;
    tq_slice_fn *function;
} slice_job;

tq_slice tq_slice_at(tq_iteration *it, int64_t s) {
    int64_t m = it->m, n = it->n, own = it->work.count / it->a.batch;
    tq_vector work = tq_nth(it->work, s, own);
    return (tq_slice){.state = &it->slice[s],
                      .b = tq_nth(it->b, s, m),
                      .y = tq_nth(it->y, s, m),
                      .x = tq_nth(it->x, s, n),
                      .z = tq_nth(it->z, s, n),
                      .direction = tq_nth(it->direction, s, it->direction.count ? n : 0),
                      .image = tq_subvector(work, 0, tq_min(n, own)),
                      .rest = tq_subvector(work, tq_min(n, own), tq_max(0, own - n))};
}

static void run_slice(const tq_task *task, const tq_worker *worker) {
    (void)worker;
    const slice_job *job = task->context;
    job->function(job->it, tq_slice_at(job->it, task->index[0]));
}

void tq_each_slice(tq_iteration *it, tq_slice_fn *function) {
    slice_job job = {it, function};
    for (int s = 0; s < it->count; s++) {
        if (it->slice[s].done)
            continue;
        if (tq_iterates_on_volume(it)) /* each update of a volume is shared out */
            function(it, tq_slice_at(it, s));
        else
            tq_submit(it->runtime,
                      &(tq_task){"update", run_slice, .on_caller = it->storage.device != NULL,
                                 .context = &job, .index = {s}});
    }
    tq_wait(it->runtime);
}

tq_pass tq_pass_of(const tq_iteration *it, tq_rule_kind kind, int64_t subset) {
    return (tq_pass){kind, subset, it->count, it->x, it->y, it->z, .b = it->b};
}

void tq_bidiagonalise(tq_iteration *it, const double *keep) {
    tq_run_pass(&it->a, (tq_pass){TQ_BIDIAGONAL, TQ_ALL_ROWS, it->count, it->direction, it->y,
                                  it->z, .w = it->row_weight, .keep = keep});
}

static void aim_at_residual(const tq_iteration *it, tq_slice s) {
    tq_weigh(s.b, it->row_weight, s.y);
    tq_combine(-1, s.x, 0, s.direction);
}

void tq_take_residuals(tq_iteration *it) {
    double ones[TQ_LARGEST_BATCH];
    for (int s = 0; s < it->count; s++)
        ones[s] = 1;
    tq_each_slice(it, aim_at_residual);
    tq_bidiagonalise(it, ones);
}

void tq_forward_unfinished(tq_iteration *it, tq_vector x, tq_vector y) {
    bool skip[TQ_LARGEST_BATCH];
    for (int s = 0; s < it->count; s++)
        skip[s] = it->slice[s].done;
    tq_run_pass(&it->a, (tq_pass){TQ_STORE, TQ_ALL_ROWS, it->count, x, y, .skip = skip});
}

void tq_find_row_sums(tq_iteration *it) {
    tq_vector sums = it->inverse_row_sums, ones = tq_subvector(it->z, 0, it->n);
    if (it->row_sums_known)
        return;
    tq_fill(1, ones);
    tq_forward(&it->a, ones, sums);
    tq_apply((tq_update){TQ_RECIPROCAL, sums, .b = sums});
    it->row_sums_known = true;
}

void tq_use_subset(tq_iteration *it, int64_t subset) {
    bool all_kept = it->all_sums.count == it->options.subsets * it->n;
    it->column_sums = tq_nth(it->all_sums, all_kept ? subset : 0, it->n);
    if (!all_kept || subset >= it->sums_known)
        tq_run_pass(&it->a, (tq_pass){TQ_GIVEN_RAYS, subset, 1, .y = it->y, .z = it->column_sums});
    it->sums_known = tq_max(it->sums_known, subset + 1);
}

tq_status tq_move_sinogram(const tq_iteration *it, tq_vector rays, int64_t row, float *values,
                           bool to_rays) {
    const tq_geometry *g = it->geometry;
    for (int64_t view = 0; view < g->views; view++, values += g->detectors) {
        tq_vector line = tq_nth(tq_nth(rays, view, it->m / g->views), row, g->detectors);
        TQ_TRY(to_rays ? tq_write_floats(line, values) : tq_read_floats(line, values));
    }
    return TQ_OK;
}

/* ---- When to stop -------------------------------------------------------------------------- */

/* Leaves Ax - b in `rays`. */
static void measure(tq_iteration *it, tq_vector rays) {
    tq_forward(&it->a, tq_subvector(it->x, 0, it->count * it->n), rays);
    for (int s = 0; s < it->count; s++) {
        tq_vector r = tq_nth(rays, s, it->m);
        tq_combine(-1, tq_nth(it->b, s, it->m), 1, r);
        it->slice[s].residual = it->slice[s].norm > 0 ? tq_norm(r) / it->slice[s].norm : 0;
    }
}

double tq_held_out_error(tq_iteration *it) {
    tq_vector residual = tq_subvector(it->y, 0, it->m);
    double all = tq_norm(residual);
    tq_weigh(residual, it->row_weight, residual);
    return all * all - pow(tq_norm(residual), 2);
}

/* A slice stops when its residual reaches the tolerance, or falls by less than that fraction. */
static void check_residuals(tq_iteration *it, bool may_stop) {
    double before[TQ_LARGEST_BATCH], tolerance = it->options.tolerance;
    for (int s = 0; s < it->count; s++)
        before[s] = it->slice[s].residual;
    measure(it, it->measured.count ? it->measured : it->y);
    for (int s = 0; may_stop && s < it->count; s++) {
        double now = it->slice[s].residual;
        it->slice[s].done |= now <= tolerance || fabs(before[s] - now) <= tolerance * now;
    }
}

/* Measuring a volume's residual would add half to each step, so it stops when x has settled. */
static void check_change(tq_iteration *it) {
    tq_combine(1, it->x, -1, it->before);
    it->slice->done |= tq_norm(it->before) <= it->options.tolerance * tq_norm(it->x);
}

/* ---- The loop ------------------------------------------------------------------------------ */

void tq_iteration_begin(tq_iteration *it) {
    tq_call *call = tq_runtime_call(it->runtime);
    it->steps = 0;
    it->done = call->done;
    for (int s = 0; s < it->count; s++)
        it->slice[s] =
            (tq_slice_state){.norm = tq_norm(tq_nth(it->b, s, it->m)), .residual = INFINITY};
    if (!call->status && it->method->begin)
        it->method->begin(it);
}

static int count_step(tq_iteration *it) {
    int active = 0;
    for (tq_slice_state *s = it->slice; s < it->slice + it->count; s++) {
        s->iterations += !s->done;
        active += !s->done;
    }
    it->steps += active > 0;
    return active;
}

bool tq_iteration_step(tq_iteration *it, bool measures_residuals) {
    tq_call *call = tq_runtime_call(it->runtime);
    bool by_change = it->before.count > 0;
    bool by_residual = !by_change && !it->method->is_krylov && it->options.tolerance > 0;
    if (it->steps >= it->options.iterations || call->status || !count_step(it))
        return false;
    if (by_change)
        tq_combine(1, it->x, 0, it->before);
    it->method->step(it);
    if (by_change)
        check_change(it);
    if (measures_residuals || by_residual)
        check_residuals(it, by_residual);
    call->done = it->done;
    for (int s = 0; s < it->count; s++)
        call->done +=
            fmax(it->slice[s].progress, (double)it->steps / (double)it->options.iterations);
    return tq_advance(call, 0) == TQ_OK;
}

tq_status tq_iteration_end(tq_iteration *it) {
    tq_call *call = tq_runtime_call(it->runtime);
    if (!call->status)
        measure(it, it->y);
    return call->status;
}

tq_status tq_iterate(tq_iteration *it) {
    tq_iteration_begin(it);
    while (tq_iteration_step(it, false))
        continue;
    return tq_iteration_end(it);
}
