#include "solvers/direct/batch_solve.h"
#include "solvers/direct/batch_size.h"
#include "solvers/direct/lstsq.h"
#include "solvers/direct/symmetry_transform.h"
#include "tasks/dense.h"

#include <math.h>

/* The vectors of one batch: the port's from `first` up to `end`. */
typedef struct set {
    int64_t first, end;
    tq_lstsq block[TQ_MOST_BLOCKS];
    tq_tile *norm_tile;                /* one for each chunk */
    tq_operand *norms[TQ_MOST_BLOCKS]; /* the same, for each bundle */
} set;

typedef struct solver {
    tq_runtime *runtime;
    const tq_system *system;
    const tq_solve_job *job;
    tq_batch_shape shape;
    tq_symmetry_transform in, out;
    double *sums; /* for each vector, two norms; see tq_lstsq */
    set set[2];

    /* A set turns over one slab at a time: its solutions go out, and the next batch comes in. */
    set *turning;
    enum { STORING, LOADING, TURNED } phase;
    int64_t cursor, loaded; /* vectors of the port */
} solver;

/* ---- Setting up ---------------------------------------------------------------------------- */

static void open_block(solver *s, set *v, int b) {
    tq_call *call = tq_runtime_call(s->runtime);
    int64_t bundles = (int64_t)s->shape.chunks * s->system->block[b].parts, refine = s->job->refine;
    tq_lstsq *block = &v->block[b];
    *block = (tq_lstsq){s->runtime,
                        s->system,
                        b,
                        tq_needs_matrix(s->system, refine),
                        .refine = refine,
                        .is_adjoint = s->job->is_adjoint};
    if (block->with_matrix)
        tq_stream_open(&block->m, s->runtime, s->system, b);
    block->norms = v->norms[b] = tq_alloc(call, bundles, sizeof(tq_operand));
    for (tq_role role = 0; role < TQ_ROLES; role++) {
        tq_vectors *bundle = block->v[role].bundle = tq_alloc(call, bundles, sizeof *bundle);
        for (int c = 0; bundle && c < bundles; c++) {
            bundle[c] = tq_role_shape(block, role, s->shape.width);
            if (bundle[c].width)
                tq_vectors_create(call, &bundle[c]);
        }
    }
}

static tq_status open_solver(solver *s) {
    tq_call *call = tq_runtime_call(s->runtime);
    const tq_solve_job *job = s->job;
    tq_side in = s->system->transposed || job->is_adjoint ? TQ_COLS : TQ_ROWS;
    tq_transform_open(&s->in, s->runtime, s->system, job->b, in, s->shape.slab_width);
    tq_transform_open(&s->out, s->runtime, s->system, job->x, !in, s->shape.slab_width);
    s->in.norm = tq_alloc(call, job->b->cols, sizeof(double));
    s->in.unfit = tq_alloc(call, job->b->cols, sizeof(double));
    s->sums = tq_alloc(call, 2 * job->b->cols, sizeof(double));
    for (set *v = s->set; v < s->set + s->shape.sets; v++) {
        v->norm_tile = tq_alloc(call, s->shape.chunks, sizeof *v->norm_tile);
        for (int c = 0; v->norm_tile && c < s->shape.chunks; c++)
            v->norm_tile[c].bytes = 2 * s->shape.width * (int64_t)sizeof(double);
        for (int b = 0; b < s->system->blocks; b++)
            open_block(s, v, b);
    }
    return call->status;
}

/* After the phase has ended, so that no tile is in the cache. */
static void close_set(solver *s, set *v) {
    tq_call *call = tq_runtime_call(s->runtime);
    for (int b = 0; b < s->system->blocks; b++) {
        for (tq_role role = 0; role < TQ_ROLES; role++) {
            tq_vectors *bundle = v->block[b].v[role].bundle;
            for (int c = 0; bundle && c < s->shape.chunks * s->system->block[b].parts; c++)
                tq_vectors_free(s->runtime, &bundle[c]);
            tq_free(call, bundle);
        }
        tq_free(call, v->norms[b]);
    }
    tq_free(call, v->norm_tile);
}

/* ---- Turning a set over -------------------------------------------------------------------- */

static void run_finish(const tq_task *task, const tq_worker *worker) {
    (void)worker;
    const solver *s = task->context;
    for (int64_t k = task->index[0]; k < task->index[1]; k++) {
        double all = hypot(s->sums[2 * k], s->in.unfit[k]) / s->in.norm[k];
        double penalty = s->sums[2 * k + 1] / s->in.norm[k];
        s->job->residual[k] = s->in.norm[k] > 0 ? sqrt(fmax(0, all * all - penalty * penalty)) : 0;
    }
    if (s->job->finished)
        s->job->finished(s->job->self, task->index[1]);
}

/* Narrows chunk c to `width` vectors, and makes it the last one in use. */
static void use_chunk(solver *s, set *v, int64_t c, int64_t width) {
    tq_operand norms = {.tile = &v->norm_tile[c], .matrix = tq_by_rows(NULL, TQ_FLOAT64, width, 2)};
    tq_task_zero(s->runtime, norms);
    for (int b = 0; b < s->system->blocks; b++) {
        int parts = s->system->block[b].parts;
        for (int k = (int)c * parts; k < (c + 1) * parts; k++) {
            v->norms[b][k] = norms;
            for (tq_role role = 0; role < TQ_ROLES; role++) {
                v->block[b].v[role].bundle[k].width = width;
                v->block[b].v[role].count = k + 1;
            }
        }
    }
}

/* Moves the slab at the cursor. */
static void move_slab(solver *s, set *v, bool load) {
    int64_t c = (s->cursor - v->first) / s->shape.width, first = v->first + c * s->shape.width;
    int64_t end = tq_min(first + s->shape.width, v->end);
    tq_role role = !v->block[0].with_matrix ? TQ_Y : load != s->job->is_adjoint ? TQ_B : TQ_X;
    tq_vectors *bundles[TQ_MOST_BLOCKS];
    if (load && s->cursor == first)
        use_chunk(s, v, c, end - first);
    for (int b = 0; b < s->system->blocks; b++)
        bundles[b] = &v->block[b].v[role].bundle[c * s->system->block[b].parts];
    tq_transform_move(load ? &s->in : &s->out, load, first, s->cursor - first,
                      (const tq_vectors *const *)bundles);
    s->cursor = tq_min(s->cursor + s->shape.slab_width, end);
    if (load || s->cursor < end)
        return;
    for (int b = 0; b < s->system->blocks; b++)
        tq_batch_drop(s->runtime, (tq_batch){bundles[b], s->system->block[b].parts});
    tq_task_get(s->runtime, v->norms[0][c],
                tq_by_rows(s->sums + 2 * first, TQ_FLOAT64, end - first, 2));
}

static void turn_step(void *self) {
    solver *s = self;
    set *v = s->turning;
    if (s->phase != TURNED && s->cursor < v->end) {
        move_slab(s, v, s->phase == LOADING);
        return;
    }
    if (s->phase == STORING && v->end > v->first)
        tq_submit(s->runtime, &(tq_task){"finish", run_finish, .on_caller = true, .after_all = true,
                                         .context = s, .index = {v->first, v->end}});
    if (s->phase == STORING) {
        s->cursor = v->first = s->loaded;
        s->loaded = v->end = tq_min(s->job->b->cols, v->first + s->shape.width * s->shape.chunks);
    }
    s->phase = s->phase == STORING ? LOADING : TURNED;
}

static void begin_turn(solver *s, set *v) {
    s->turning = v;
    s->phase = STORING;
    s->cursor = v->first;
}

static void finish_turn(solver *s) {
    while (s->phase != TURNED)
        turn_step(s);
}

/* ---- The batches --------------------------------------------------------------------------- */

static void solve_set(solver *s, set *v) {
    for (int b = 0; b < s->system->blocks; b++)
        tq_lstsq_submit(&v->block[b]);
}

static void solve_batches(solver *s, double flops_each) {
    tq_call *call = tq_runtime_call(s->runtime);
    set *v = &s->set[0], *other = &s->set[s->shape.sets - 1];
    begin_turn(s, v);
    finish_turn(s);
    while (v->end > v->first && !call->status) {
        set *next = other;
        if (other == v) {
            solve_set(s, v);
            begin_turn(s, v);
        } else { /* two slabs move for each that is solved; a third of the time is to spare */
            begin_turn(s, other);
            tq_interleave(s->runtime, flops_each * (double)s->shape.slab_width / 3, turn_step, s);
            solve_set(s, v);
            tq_interleave(s->runtime, 0, NULL, NULL);
        }
        finish_turn(s);
        other = v;
        v = next;
    }
    begin_turn(s, other);
    finish_turn(s);
}

tq_status tq_solve_system(tq_runtime *runtime, const tq_system *system, const tq_solve_job *job) {
    tq_call *call = tq_runtime_call(runtime);
    if (call->status || job->b->cols == 0)
        return call->status;
    solver s = {runtime, system, job, .shape = tq_choose_batch(runtime, system, job)};
    if (!tq_phase_begin(runtime, tq_batch_needs(system, job, s.shape)) && !open_solver(&s)) {
        double flops = 0;
        for (int b = 0; b < system->blocks; b++)
            flops += tq_lstsq_flops(&s.set[0].block[b]) * system->block[b].parts;
        tq_stage_of_flops(call, "solve", flops * (double)job->b->cols);
        solve_batches(&s, flops);
    }
    tq_phase_end(runtime);
    close_set(&s, &s.set[0]);
    close_set(&s, &s.set[1]);
    tq_free(call, s.in.norm);
    tq_free(call, s.in.unfit);
    tq_free(call, s.sums);
    return call->status;
}
