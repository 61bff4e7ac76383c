#include "solvers/solve.h"

#include "solvers/basis.h"
#include "solvers/lstsq.h"
#include "tasks/cpu/cpu.h"
#include "tasks/dense.h"

#include <math.h>

/* A batch is a few chunks, and a chunk is one bundle in each part of each block. Batches are large
 * to read the factor seldom, and chunks are small enough to give every worker its own. */
enum { WIDEST_CHUNK = 512, NARROWEST_CHUNK = 16, SMALLEST_BATCH = 32 };

typedef struct batch_shape {
    int64_t width, slab_width;
    int chunks;
} batch_shape;

typedef struct solver {
    tq_runtime *runtime;
    const tq_system *system;
    const tq_solve_job *job;
    batch_shape shape;
    tq_lstsq block[TQ_MOST_BLOCKS];
    tq_basis in, out;
    tq_tile *norm_tile;                /* one for each chunk */
    tq_operand *norms[TQ_MOST_BLOCKS]; /* the same, for each bundle */
    double *sums;                      /* for each vector, two norms; see tq_lstsq */
} solver;

static tq_lstsq block_solver(tq_runtime *runtime, const tq_system *system, int b, int64_t refine) {
    return (tq_lstsq){runtime, system, b, tq_needs_matrix(system, refine), .refine = refine};
}

/* ---- Fitting the budget -------------------------------------------------------------------- */

static tq_needs needs_of(const tq_system *system, const tq_solve_job *job, batch_shape shape) {
    bool with_matrix = tq_needs_matrix(system, job->refine);
    int64_t slab = tq_max(tq_slab_bytes(system, job->b, shape.slab_width),
                          tq_slab_bytes(system, job->x, shape.slab_width));
    tq_needs all = {0};
    int64_t tiles = 0;
    for (int b = 0; b < system->blocks; b++) {
        const tq_layout *l = &system->block[b].layout;
        int64_t size = tq_type_size(system->type), matrix = tq_largest_tile(l) * size;
        int64_t vectors = tq_min(l->tall, l->rows) * shape.width * (with_matrix ? 8 : size);
        if (with_matrix)
            matrix = tq_max(matrix, tq_stream_bytes(system, b, l));
        tq_needs needs = {
            .tiles = tq_max(tq_room_for(matrix, vectors, vectors),
                            tq_room_for(slab, tq_max(vectors, shape.slab_width > 1 ? slab : 0), 0)),
            .workspace = tq_max(tq_stream_workspace(system, l), l->inner * shape.width * size),
            .hidden = tq_cpu_blas_buffer(shape.width)};
        all = tq_needs_max(all, needs);
        tiles += (tq_row_tiles(l) + 8) * system->block[b].parts * (with_matrix ? TQ_ROLES : 1);
    }
    all.later = tiles * shape.chunks * (int64_t)sizeof(tq_tile) +
                job->b->cols * 4 * (int64_t)sizeof(double) + TQ_MIB / 4;
    return all;
}

tq_needs tq_solve_needs(const tq_system *system, const tq_solve_job *job) {
    return needs_of(system, job, (batch_shape){1, 1, 1});
}

/* Cache bytes for each vector: b and x in every block, and the work of one. */
static int64_t bytes_per_vector(const tq_system *system, int64_t refine) {
    int64_t kept = 0, working = 0;
    for (int b = 0; b < system->blocks; b++) {
        const tq_layout *l = &system->block[b].layout;
        int64_t parts = system->block[b].parts, size = tq_type_size(system->type);
        if (!tq_needs_matrix(system, refine)) {
            kept += parts * l->rows * size;
            continue;
        }
        kept += parts * l->rows * 8;
        working =
            tq_max(working, parts * (l->cols * 16 + (system->gram ? l->cols : l->rows) * size));
    }
    return kept + working;
}

static batch_shape shape_for(const tq_system *system, const tq_solve_job *job, int threads,
                             int64_t batch, int64_t widest, int64_t room) {
    int64_t left = job->b->cols - job->first;
    batch = tq_ceil_div(left, tq_ceil_div(left, batch)); /* equal batches */
    int64_t chunks = tq_round_up(tq_ceil_div(batch, widest), threads);
    int64_t width =
        tq_max(tq_ceil_div(batch, chunks), tq_min(tq_min(batch, widest), NARROWEST_CHUNK));
    int64_t one = tq_max(tq_slab_bytes(system, job->b, 1), tq_slab_bytes(system, job->x, 1));
    int64_t slab = tq_clamp(tq_min(room / 32, 32 * TQ_MIB) / one, 1, tq_min(width, TQ_WIDEST_SLAB));
    return (batch_shape){width, system->ops ? slab : width, (int)tq_ceil_div(batch, width)};
}

static batch_shape choose_shape(tq_runtime *runtime, const tq_system *system,
                                const tq_solve_job *job) {
    int threads = tq_runtime_threads(runtime);
    int64_t room = tq_available(tq_runtime_call(runtime));
    int64_t each = bytes_per_vector(system, job->refine), most = WIDEST_CHUNK * tq_max(2, threads);
    for (int64_t widest = WIDEST_CHUNK;; widest /= 2) {
        batch_shape s =
            shape_for(system, job, threads, tq_clamp(room / each, 1, most), widest, room);
        tq_needs needs = needs_of(system, job, s);
        /* Vectors that do not fit spill, which costs less than reading the factor for a few. */
        int64_t fit = tq_runtime_keepable(runtime, needs) / each;
        s = shape_for(system, job, threads, tq_clamp(fit, tq_min(SMALLEST_BATCH, widest), most),
                      widest, room);
        needs = needs_of(system, job, s);
        if (widest == 1)
            return (batch_shape){1, 1, 1};
        if (tq_runtime_least(runtime, needs) + needs.tiles / 2 <= room)
            return s;
    }
}

/* ---- Setting up ---------------------------------------------------------------------------- */

static void open_block(solver *s, int b) {
    tq_call *call = tq_runtime_call(s->runtime);
    tq_lstsq *block = &s->block[b];
    int64_t bundles = (int64_t)s->shape.chunks * s->system->block[b].parts;
    *block = block_solver(s->runtime, s->system, b, s->job->refine);
    if (block->with_matrix)
        tq_stream_open(&block->m, s->runtime, s->system, b);
    block->norms = s->norms[b] = tq_alloc(call, bundles, sizeof(tq_operand));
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
    tq_side in = s->system->transposed ? TQ_COLS : TQ_ROWS;
    tq_basis_open(&s->in, s->runtime, s->system, job->b, in, s->shape.slab_width);
    tq_basis_open(&s->out, s->runtime, s->system, job->x, !in, s->shape.slab_width);
    s->in.norm = tq_alloc(call, job->b->cols, sizeof(double));
    s->in.unfit = tq_alloc(call, job->b->cols, sizeof(double));
    s->sums = tq_alloc(call, 2 * job->b->cols, sizeof(double));
    s->norm_tile = tq_alloc(call, s->shape.chunks, sizeof *s->norm_tile);
    for (int c = 0; s->norm_tile && c < s->shape.chunks; c++)
        s->norm_tile[c].bytes = 2 * s->shape.width * (int64_t)sizeof(double);
    for (int b = 0; b < s->system->blocks; b++)
        open_block(s, b);
    return call->status;
}

/* After the phase has ended, so that no tile is in the cache. */
static void close_solver(solver *s) {
    tq_call *call = tq_runtime_call(s->runtime);
    for (int b = 0; b < s->system->blocks; b++) {
        for (tq_role role = 0; role < TQ_ROLES; role++) {
            tq_vectors *bundle = s->block[b].v[role].bundle;
            for (int c = 0; bundle && c < s->shape.chunks * s->system->block[b].parts; c++)
                tq_vectors_free(s->runtime, &bundle[c]);
            tq_free(call, bundle);
        }
        tq_free(call, s->norms[b]);
    }
    tq_free(call, s->in.norm);
    tq_free(call, s->in.unfit);
    tq_free(call, s->sums);
    tq_free(call, s->norm_tile);
}

/* ---- One batch ----------------------------------------------------------------------------- */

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
static void use_chunk(solver *s, int c, int64_t width) {
    tq_operand norms = {.tile = &s->norm_tile[c], .view = tq_by_rows(NULL, TQ_FLOAT64, width, 2)};
    tq_task_zero(s->runtime, norms);
    for (int b = 0; b < s->system->blocks; b++) {
        int parts = s->system->block[b].parts;
        for (int k = c * parts; k < (c + 1) * parts; k++) {
            s->norms[b][k] = norms;
            for (tq_role role = 0; role < TQ_ROLES; role++) {
                s->block[b].v[role].bundle[k].width = width;
                s->block[b].v[role].count = k + 1;
            }
        }
    }
}

static void move_chunk(solver *s, bool load, int c, int64_t first) {
    const tq_vectors *v[TQ_MOST_BLOCKS];
    tq_role role = !s->block[0].with_matrix ? TQ_Y : load ? TQ_B : TQ_X;
    for (int b = 0; b < s->system->blocks; b++)
        v[b] = &s->block[b].v[role].bundle[(int64_t)c * s->system->block[b].parts];
    (load ? tq_basis_load : tq_basis_store)(load ? &s->in : &s->out, first, v);
    for (int b = 0; !load && b < s->system->blocks; b++)
        tq_batch_drop(s->runtime, (tq_batch){(tq_vectors *)v[b], s->system->block[b].parts});
}

static void solve_batch(solver *s, int64_t first, int64_t end) {
    int64_t width = s->shape.width;
    int chunks = (int)tq_ceil_div(end - first, width);
    for (int c = 0; c < chunks; c++) {
        use_chunk(s, c, tq_min(width, end - first - c * width));
        move_chunk(s, true, c, first + c * width);
    }
    for (int b = 0; b < s->system->blocks; b++)
        tq_lstsq_submit(&s->block[b]);
    for (int c = 0; c < chunks; c++) {
        tq_operand norms = s->norms[0][c];
        move_chunk(s, false, c, first + c * width);
        tq_task_get(s->runtime, norms,
                    tq_by_rows(s->sums + 2 * (first + c * width), TQ_FLOAT64, norms.view.rows, 2));
    }
    tq_submit(s->runtime, &(tq_task){.name = "finish",
                                     .kernel = run_finish,
                                     .on_caller = true,
                                     .after_all = true,
                                     .context = s,
                                     .index = {first, end}});
}

tq_status tq_solve_system(tq_runtime *runtime, const tq_system *system, const tq_solve_job *job) {
    tq_call *call = tq_runtime_call(runtime);
    int64_t count = job->b->cols;
    if (call->status || job->first == count)
        return call->status;
    solver s = {runtime, system, job, .shape = choose_shape(runtime, system, job)};
    if (!tq_phase_begin(runtime, needs_of(system, job, s.shape)) && !open_solver(&s)) {
        double flops = 0;
        for (int b = 0; b < system->blocks; b++)
            flops += tq_lstsq_flops(&s.block[b]) * system->block[b].parts;
        tq_stage_of_flops(call, "solve", flops * (double)(count - job->first));
        int64_t batch = s.shape.width * s.shape.chunks;
        for (int64_t first = job->first; first < count && !call->status; first += batch)
            solve_batch(&s, first, tq_min(count, first + batch));
    }
    tq_phase_end(runtime);
    close_solver(&s);
    return call->status;
}
