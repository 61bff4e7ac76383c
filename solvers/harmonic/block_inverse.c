#include "solvers/harmonic/block_inverse.h"

#include "solvers/harmonic/line_integrals.h"
#include "solvers/harmonic/ring_penalty.h"
#include "tasks/cpu/cpu.h"
#include "tasks/dense.h"

enum { ORDER, ROW }; /* task->index */

typedef struct block {
    tq_runtime *runtime;
    const tq_harmonic *factor;
    int64_t q, bands;
    tq_type type;
    tq_tile *temporaries; /* the upper triangle of S, and then the panels */
} block;

static int64_t triangle(int64_t bands) {
    return bands * (bands + 1) / 2;
}

static int64_t tiles_of_a_panel(const tq_harmonic *f) {
    return tq_is_compressed(f) ? 2 * tq_band_count(f) + 1 : tq_band_count(f);
}

int64_t tq_block_temporaries(const tq_harmonic *f, int64_t q) {
    int64_t panels = tq_panel_count(&f->model, q);
    return panels ? triangle(tq_band_count(f)) + panels * tiles_of_a_panel(f) : 0;
}

tq_needs tq_block_inverse_needs(const tq_harmonic *f) {
    const tq_polar_model *m = &f->model;
    int64_t widest = tq_widest_block_panel(m);
    int64_t panel = f->height * widest * 8, square = f->height * f->height * 8;
    int64_t room = tq_room_for(panel, panel, square);
    return (tq_needs){.tiles = room,
                      .workspace =
                          tq_max(tq_line_integrals_workspace(m), tq_ring_penalty_workspace(m)),
                      .hidden = tq_cpu_blas_buffer(widest),
                      .device_tiles = room};
}

static tq_operand temporary(const block *b, int64_t index, int64_t rows, int64_t columns) {
    tq_tile *tile = &b->temporaries[index];
    if (!tile->bytes) /* once it is in use, it is the runtime's */
        tile->bytes = rows * columns * tq_type_size(b->type);
    return (tq_operand){tile, .matrix = tq_by_columns(NULL, b->type, rows, columns)};
}

static tq_operand s_at(const block *b, int64_t i, int64_t k) {
    return temporary(b, triangle(k) + i, tq_band_rows(b->factor, i), tq_band_rows(b->factor, k));
}

static int64_t first_of_panel(const block *b, int64_t panel) {
    return triangle(b->bands) + panel * tiles_of_a_panel(b->factor);
}

static tq_operand w_at(const block *b, int64_t panel, int64_t i) {
    int64_t columns = tq_panel_of(&b->factor->model, b->q, panel).columns;
    return temporary(b, first_of_panel(b, panel) + i, tq_band_rows(b->factor, i), columns);
}

static tq_operand transposed(tq_operand a) {
    a.matrix = tq_transposed(a.matrix);
    return a;
}

/* ---- The tasks that are the model's own ---------------------------------------------------- */

/* W = A inverse(L') */
static void run_make_panel(const tq_task *task, const tq_worker *worker) {
    tq_matrix w = task->operand[0].matrix;
    tq_line_integrals(task->context, task->index[ORDER], task->index[ROW], w, worker->workspace);
    tq_divide_by_penalty(task->context, task->index[ORDER], true, w, worker->workspace);
}

/* W inverse(L) = A inverse(P) */
static void run_divide(const tq_task *task, const tq_worker *worker) {
    tq_divide_by_penalty(task->context, task->index[ORDER], false, task->operand[0].matrix,
                         worker->workspace);
}

/* A part of mu I, whose diagonal starts in this column. */
static void run_identity(const tq_task *task, const tq_worker *worker) {
    (void)worker;
    const tq_polar_model *model = task->context;
    tq_matrix a = task->operand[0].matrix;
    tq_matrix_zero(a);
    for (int64_t i = 0; i < a.rows; i++)
        tq_set(a, i, task->index[ROW] + i, model->weight);
}

static void submit(const block *b, const char *name, tq_kernel *kernel, tq_operand a, int64_t order,
                   int64_t row) {
    tq_submit(b->runtime, &(tq_task){name, kernel, .operand = {a},
                                     .context = (void *)&b->factor->model, .index = {order, row}});
}

/* ---- The algorithm ------------------------------------------------------------------------- */

/* S = mu I + the sum over the orders of W W' */
static void assemble(const block *b) {
    const tq_polar_model *model = &b->factor->model;
    for (int64_t k = 0; k < b->bands; k++) {
        for (int64_t i = 0; i < k; i++)
            tq_task_zero(b->runtime, s_at(b, i, k));
        submit(b, "identity", run_identity, tq_as(TQ_WRITE, s_at(b, k, k)), 0, 0);
    }
    for (int64_t panel = 0; panel < tq_order_count(model, b->q); panel++)
        for (int64_t k = 0; k < b->bands; k++) {
            tq_operand w = w_at(b, panel, k);
            submit(b, "line integrals", run_make_panel, tq_as(TQ_WRITE, w),
                   tq_panel_of(model, b->q, panel).order, k * b->factor->height);
            for (int64_t i = 0; i < k; i++)
                tq_task_gemm(b->runtime, false, 1, w_at(b, panel, i), transposed(w), s_at(b, i, k));
            tq_task_syrk(b->runtime, 1, transposed(w), s_at(b, k, k));
        }
}

/* S = R'R */
static void cholesky(const block *b) {
    for (int64_t k = 0; k < b->bands; k++) {
        for (int64_t i = 0; i < k; i++) {
            for (int64_t above = 0; above < i; above++)
                tq_task_gemm(b->runtime, true, -1, s_at(b, above, i), s_at(b, above, k),
                             s_at(b, i, k));
            tq_task_trsm(b->runtime, true, s_at(b, i, i), s_at(b, i, k));
            tq_task_syrk(b->runtime, -1, s_at(b, i, k), s_at(b, k, k));
        }
        tq_task_potrf(b->runtime, s_at(b, k, k));
    }
}

static tq_operand kept_at(const block *b, int64_t panel, int64_t i) {
    tq_operand w = w_at(b, panel, i);
    return tq_operand_part(w, 0, 0, w.matrix.rows,
                           tq_panel_of(&b->factor->model, b->q, panel).kept);
}

/* G' = inverse(S) A inverse(P), and E = inverse(S) mu I. */
static void solve_panel(const block *b, int64_t panel) {
    tq_panel p = tq_panel_of(&b->factor->model, b->q, panel);
    for (int64_t k = 0; k < b->bands; k++) {
        if (p.is_residual)
            submit(b, "identity", run_identity, tq_as(TQ_WRITE, w_at(b, panel, k)), 0,
                   k * b->factor->height);
        else
            submit(b, "penalty", run_divide, tq_as(TQ_UPDATE, w_at(b, panel, k)), p.order, 0);
        for (int64_t i = 0; i < k; i++)
            tq_task_gemm(b->runtime, true, -1, s_at(b, i, k), kept_at(b, panel, i),
                         kept_at(b, panel, k));
        tq_task_trsm(b->runtime, true, s_at(b, k, k), kept_at(b, panel, k));
    }
    for (int64_t k = b->bands; k-- > 0;) {
        for (int64_t i = k + 1; i < b->bands; i++)
            tq_task_gemm(b->runtime, false, -1, s_at(b, k, i), kept_at(b, panel, i),
                         kept_at(b, panel, k));
        tq_task_trsm(b->runtime, false, s_at(b, k, k), kept_at(b, panel, k));
    }
}

tq_operand tq_computed_band(const tq_computed_panel *p, int64_t band) {
    tq_matrix matrix = tq_block_tile(p->factor, p->q, p->panel, band).matrix;
    matrix.type = tq_working_type(p->factor, p->q);
    return (tq_operand){&p->bands[band], matrix, .access = TQ_READ};
}

void tq_invert_block(tq_runtime *runtime, const tq_harmonic *f, int64_t q, tq_tile *temporaries,
                     tq_keep_fn *keep, void *self) {
    const block b = {runtime, f, q, tq_band_count(f), tq_working_type(f, q), temporaries};
    int64_t panels = tq_panel_count(&f->model, q);
    if (panels == 0)
        return;
    for (int64_t k = 0; k < tq_block_temporaries(f, q); k++)
        temporaries[k] = (tq_tile){0};
    assemble(&b);
    cholesky(&b);
    for (int64_t panel = 0; panel < panels; panel++) {
        tq_tile *bands = temporaries + first_of_panel(&b, panel);
        if (tq_panel_of(&f->model, q, panel).kept > 0) {
            solve_panel(&b, panel);
            keep(self, runtime, &(tq_computed_panel){f, q, panel, bands, bands + b.bands});
        }
        for (int64_t i = 0; i < b.bands; i++)
            tq_drop(runtime, &bands[i]);
    }
    for (int64_t k = 0; k < triangle(b.bands); k++)
        tq_drop(runtime, &temporaries[k]);
}
