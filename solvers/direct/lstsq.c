#include "solvers/direct/lstsq.h"

#include "solvers/direct/cholesky.h"
#include "solvers/direct/qr.h"
#include "tasks/dense.h"

#include <math.h>

bool tq_needs_matrix(const tq_system *system, int64_t refine) {
    return system->gram || refine > 0 || (system->penalty && system->ops);
}

tq_vectors tq_role_shape(const tq_lstsq *s, tq_role role, int64_t width) {
    const tq_system *system = s->system;
    bool by_rows = role == TQ_Y ? !system->gram && !(system->transposed && s->with_matrix)
                                : role != TQ_G && (role == TQ_X) == system->transposed;
    bool unused = (role != TQ_Y && !s->with_matrix) ||
                  (role == TQ_G && (system->transposed || !(system->gram || s->refine)));
    return (tq_vectors){.layout = &system->block[s->block].layout,
                        .side = by_rows ? TQ_ROWS : TQ_COLS,
                        .type = role == TQ_Y ? system->type : TQ_FLOAT64,
                        .side_by_side = role != TQ_Y,
                        .width = unused ? 0 : width};
}

/* ---- Residuals ----------------------------------------------------------------------------- */

enum { FIRST_ROW, DATA_ONLY };

/* Column 0 of the second operand gathers norms to add and column 1 norms to take away. */
static void run_residual(const tq_task *task, const tq_worker *worker) {
    (void)worker;
    const tq_lstsq *s = task->context;
    tq_matrix r = task->operand[0].matrix, norms = task->operand[1].matrix;
    for (int64_t from = 0, to = 0; from < r.rows; from = to + 1) {
        for (to = from; to < r.rows; to++)
            if (task->index[DATA_ONLY] &&
                tq_row_is_penalty(s->system, s->block, task->index[FIRST_ROW] + to))
                break;
        for (int64_t c = 0; to > from && c < r.cols; c++) {
            double norm = fabs(task->scalar) * tq_matrix_norm(tq_rows(r, from, to - from), c);
            int column = task->scalar < 0;
            tq_set(norms, c, column, hypot(tq_get(norms, c, column), norm));
        }
    }
}

/* Counts rows [from, to) of tile i towards the residual, times `weight`; against it if negative. */
static void count_rows(tq_lstsq *s, tq_batch v, int64_t i, int64_t from, int64_t to,
                       double weight) {
    for (int c = 0; c < v.count; c++) {
        tq_operand tile = tq_vectors_at(&v.bundle[c], i);
        int64_t start = tq_vectors_start(&v.bundle[c], i);
        int64_t first = tq_max(from - start, 0), end = tq_min(to - start, tile.matrix.rows);
        if (first < end)
            tq_submit(
                s->runtime,
                &(tq_task){.name = "residual",
                           .kernel = run_residual,
                           .operand = {tq_as(TQ_READ, tq_operand_part(tile, first, 0, end - first,
                                                                      tile.matrix.cols)),
                                       tq_as(TQ_UPDATE, s->norms[c])},
                           .context = s,
                           .index = {start + first, s->with_matrix && s->system->penalty},
                           .scalar = weight});
    }
}

static void count_all(tq_lstsq *s, tq_batch v, int64_t from, int64_t to, double weight) {
    for (int64_t i = 0; weight != 0 && i < v.bundle->count; i++)
        count_rows(s, v, i, from, to, weight);
}

/* ---- Tall: minimise |Mx - b| --------------------------------------------------------------- */

/* y = inverse(R) Q'y. The rest of Q'y is the residual of [A; mu I], from which mu x is taken. */
static void solve_by_qr(tq_lstsq *s) {
    const tq_factor_tiles *f = &s->system->block[s->block].factor;
    tq_batch y = s->v[TQ_Y];
    tq_apply_qt(s->runtime, f, y);
    if (!s->with_matrix)
        count_all(s, y, f->layout->cols, f->layout->rows, 1);
    tq_solve_r(s->runtime, f, y);
    if (!s->with_matrix)
        count_all(s, y, 0, f->layout->cols, -tq_mu(s->system));
}

static void copy_row(tq_runtime *runtime, int64_t i, tq_batch from, tq_batch to) {
    for (int c = 0; c < from.count; c++)
        tq_task_copy(runtime, tq_vectors_at(&from.bundle[c], i), tq_vectors_at(&to.bundle[c], i));
}

/* y = inverse(R'R) g */
static void solve_normal_equations(tq_lstsq *s, tq_batch g) {
    const tq_factor_tiles *f = &s->system->block[s->block].factor;
    for (int64_t j = 0; j < g.bundle->count; j++)
        copy_row(s->runtime, j, g, s->v[TQ_Y]);
    tq_batch_drop(s->runtime, g);
    tq_solve_rt(s->runtime, f, s->v[TQ_Y]);
    tq_solve_r(s->runtime, f, s->v[TQ_Y]);
}

/* One sweep over the tile rows of M makes r = b - Mx, and from it y = r, g = M'r, or its norm. */
typedef enum purpose { INTO_Y, INTO_G, INTO_NORM } purpose;

static void sweep(tq_lstsq *s, bool x_is_zero, purpose use) {
    tq_batch b = s->v[TQ_B], r = x_is_zero ? b : s->v[TQ_R];
    if (use == INTO_G)
        tq_batch_zero(s->runtime, s->v[TQ_G]);
    for (int64_t i = 0; i < b.bundle->count; i++) {
        if (!x_is_zero) {
            copy_row(s->runtime, i, b, r);
            tq_stream_forward(&s->m, i, -1, s->v[TQ_X], r);
        }
        if (use == INTO_Y)
            copy_row(s->runtime, i, r, s->v[TQ_Y]);
        else if (use == INTO_G)
            tq_stream_adjoint(&s->m, i, 1, r, s->v[TQ_G]);
        else
            count_rows(s, r, i, 0, INT64_MAX, 1);
        for (int c = 0; !x_is_zero && c < b.count; c++)
            tq_drop(s->runtime, &r.bundle[c].tile[i]);
    }
    tq_stream_release(&s->m);
}

/* x += the factor's solution for the residual, through Q or through the seminormal equations. */
static void correct(tq_lstsq *s, bool first, bool with_q) {
    sweep(s, first, with_q ? INTO_Y : INTO_G);
    if (with_q)
        solve_by_qr(s);
    else
        solve_normal_equations(s, s->v[TQ_G]);
    (first ? tq_batch_copy : tq_batch_add)(s->runtime, s->v[TQ_Y], s->v[TQ_X]);
    tq_batch_drop(s->runtime, s->v[TQ_Y]);
}

/* The seminormal step, x += inverse(R'R) M'(b - Mx), converges to the solution for the exact M
 * however large the residual is, and from x = 0 it is the Gram form's solve. But it amplifies the
 * rounding that a first solve leaves in Mx by the condition number squared. Without a penalty that
 * is large, so one more solve with Q clears that rounding first. */
static void solve_tall(tq_lstsq *s) {
    correct(s, true, !s->system->gram);
    if (s->refine > 0 && !s->system->penalty)
        correct(s, false, true);
    for (int64_t step = 0; step < s->refine; step++)
        correct(s, false, false);
    sweep(s, false, INTO_NORM);
}

/* The solve is x = inverse(R'R) M'b, and so its adjoint is b = M inverse(R'R) x. */
static void apply_adjoint(tq_lstsq *s) {
    tq_batch x = s->v[TQ_X], b = s->v[TQ_B];
    solve_normal_equations(s, x);
    tq_batch_copy(s->runtime, s->v[TQ_Y], x);
    tq_batch_drop(s->runtime, s->v[TQ_Y]);
    tq_batch_zero(s->runtime, b);
    for (int64_t i = 0; i < b.bundle->count; i++)
        tq_stream_forward(&s->m, i, 1, x, b);
    tq_stream_release(&s->m);
    tq_batch_drop(s->runtime, x);
}

/* ---- Wide: the shortest x with M'x = b ----------------------------------------------------- */

static void run_clear(const tq_task *task, const tq_worker *worker) {
    (void)worker;
    tq_matrix_zero(task->operand[0].matrix);
}

/* x = Q [inverse(R') b; 0]. Loading filled only the top of y. */
static void solve_wide_by_qr(tq_lstsq *s) {
    const tq_factor_tiles *f = &s->system->block[s->block].factor;
    tq_batch y = s->v[TQ_Y];
    tq_solve_rt(s->runtime, f, y);
    int64_t last = tq_col_tiles(f->layout) - 1, used = tq_col_width(f->layout, last);
    for (const tq_vectors *v = y.bundle; v < y.bundle + y.count; v++) {
        tq_operand edge = tq_vectors_at(v, last);
        edge = tq_operand_part(edge, used, 0, edge.matrix.rows - used, v->width);
        tq_submit(
            s->runtime,
            &(tq_task){.name = "zero", .kernel = run_clear, .operand = {tq_as(TQ_UPDATE, edge)}});
        for (int64_t i = last + 1; i < v->count; i++)
            tq_task_zero(s->runtime, tq_vectors_at(v, i));
    }
    tq_apply_q(s->runtime, f, y);
}

/* x += M inverse(R'R) (b - M'x), which keeps x in the range of the exact M. */
static void solve_wide(tq_lstsq *s) {
    tq_batch x = s->v[TQ_X], r = s->v[TQ_R];
    tq_batch_zero(s->runtime, x);
    tq_batch_copy(s->runtime, s->v[TQ_B], r);
    for (int64_t step = 0; step <= s->refine; step++) {
        solve_normal_equations(s, r);
        tq_batch_copy(s->runtime, s->v[TQ_Y], r);
        for (int64_t i = 0; i < x.bundle->count; i++)
            tq_stream_forward(&s->m, i, 1, r, x);
        tq_batch_copy(s->runtime, s->v[TQ_B], r);
        for (int64_t i = 0; i < x.bundle->count; i++)
            tq_stream_adjoint(&s->m, i, -1, x, r);
        tq_stream_release(&s->m);
    }
    count_all(s, r, 0, INT64_MAX, 1);
}

void tq_lstsq_submit(tq_lstsq *s) {
    if (s->is_adjoint) {
        apply_adjoint(s);
        return;
    }
    if (!s->with_matrix) {
        (s->system->transposed ? solve_wide_by_qr : solve_by_qr)(s);
        return;
    }
    (s->system->transposed ? solve_wide : solve_tall)(s);
    tq_batch_drop(s->runtime, s->v[TQ_B]);
}

double tq_lstsq_flops(const tq_lstsq *s) {
    const tq_system *system = s->system;
    tq_layout triangle = system->block[s->block].layout;
    double first = tq_layout_cost(&triangle).solve_flops;
    if (!s->with_matrix)
        return first;
    triangle.gram = true;
    double product = 2 * (system->ops ? tq_stream_entries(system, s->block)
                                      : (double)triangle.rows * (double)triangle.cols);
    bool twice = s->refine > 0 && !system->penalty && !system->transposed;
    return (1 + twice) * (first + product) + system->gram * product +
           (double)s->refine * (tq_layout_cost(&triangle).solve_flops + 2 * product);
}
