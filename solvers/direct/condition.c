#include "solvers/direct/condition.h"

#include "base/math/random.h"
#include "solvers/direct/cholesky.h"
#include "solvers/operator/lanczos.h"
#include "tasks/dense.h"

#include <math.h>

enum { PROBES = 4 }; /* random vectors for each estimate; the best one counts */

int64_t tq_estimate_bytes(const tq_layout *l) {
    return l->cols * (2 * PROBES + 1) * (int64_t)sizeof(double) +
           2 * (tq_row_tiles(l) + tq_col_tiles(l)) * (int64_t)sizeof(tq_tile) + TQ_MIB;
}

typedef struct normal_product {
    tq_stream m;
    tq_vectors x, y, z;
} normal_product;

/* z = M'M x */
static tq_status multiply(void *self, const double *x, double *z) {
    normal_product *p = self;
    tq_runtime *runtime = p->m.runtime;
    int64_t n = p->m.layout->cols;
    tq_vectors_put(runtime, tq_by_columns((void *)x, TQ_FLOAT64, n, 1), &p->x);
    tq_batch_zero(runtime, (tq_batch){&p->z, 1});
    for (int64_t i = 0; i < p->y.count; i++) {
        tq_task_zero(runtime, tq_vectors_at(&p->y, i));
        tq_stream_forward(&p->m, i, 1, (tq_batch){&p->x, 1}, (tq_batch){&p->y, 1});
        tq_stream_adjoint(&p->m, i, 1, (tq_batch){&p->y, 1}, (tq_batch){&p->z, 1});
        tq_drop(runtime, &p->y.tile[i]);
    }
    tq_stream_release(&p->m);
    return tq_vectors_get(runtime, &p->z, tq_by_columns(z, TQ_FLOAT64, n, 1));
}

/* A scanner's weights are not negative, so its top singular vector has every symmetry and lies in
 * the first block. The penalty rows are zero while sigma is. */
tq_status tq_estimate_sigma(tq_runtime *runtime, tq_system *system) {
    tq_call *call = tq_runtime_call(runtime);
    const tq_layout *l = &system->block[0].layout;
    tq_vectors by_cols = {.layout = l, .side = TQ_COLS, .type = TQ_FLOAT64, .width = 1};
    normal_product p = {.x = by_cols, .y = by_cols, .z = by_cols};
    p.y.side = TQ_ROWS;
    system->sigma = 0;
    tq_stream_open(&p.m, runtime, system, 0);
    int steps = system->penalty ? TQ_LANCZOS_STEPS : system->ops ? 3 : 1;
    if (!tq_vectors_create(call, &p.x) && !tq_vectors_create(call, &p.y) &&
        !tq_vectors_create(call, &p.z))
        system->sigma =
            sqrt(tq_largest_eigenvalue(call, l->cols, steps, DBL_EPSILON, multiply, &p));
    tq_stream_close(&p.m);
    tq_vectors_free(runtime, &p.x);
    tq_vectors_free(runtime, &p.y);
    tq_vectors_free(runtime, &p.z);
    return call->status;
}

static void scale_rows(tq_matrix a, const double *factor) {
    for (int64_t j = 0; j < a.cols; j++)
        for (int64_t i = 0; i < a.rows; i++)
            tq_set(a, i, j, tq_get(a, i, j) * factor[i]);
}

/* Scales every column to norm 1 and returns the largest norm; infinite if any is not a number. */
static double normalise(tq_matrix a) {
    double largest = 0;
    for (int64_t j = 0; j < a.cols; j++) {
        double norm = tq_matrix_norm(a, j);
        largest = isnan(norm) ? INFINITY : fmax(largest, norm);
        for (int64_t i = 0; i < a.rows; i++)
            tq_set(a, i, j, tq_get(a, i, j) / norm);
    }
    return largest;
}

/* One step of inverse iteration: y = inverse(R') z leans towards the smallest singular vector, and
 * |inverse(R) y| / |y| is then close to |inverse(R)|. Half of the vectors do the same for R / D. */
tq_status tq_estimate_inverse(tq_runtime *runtime, tq_block *block) {
    tq_call *call = tq_runtime_call(runtime);
    const tq_factor_tiles *f = &block->factor;
    const tq_layout *l = f->layout;
    tq_vectors y = {.layout = l, .side = TQ_COLS, .type = f->type, .width = 2 * (int64_t)PROBES};
    double *memory = tq_alloc(call, l->cols * (y.width + 1), sizeof *memory);
    if (memory && !tq_vectors_create(call, &y)) {
        tq_matrix z = tq_by_columns(memory, TQ_FLOAT64, l->cols, y.width);
        tq_matrix plain = tq_cols(z, 0, PROBES), scaled = tq_cols(z, PROBES, PROBES);
        tq_matrix d = tq_by_columns(memory + l->cols * y.width, TQ_FLOAT64, l->cols, 1);
        for (int64_t j = 0; j < y.count; j++)
            tq_task_get(runtime, tq_norms_at(f, j), tq_rows(d, j * l->tile, tq_col_width(l, j)));
        uint64_t seed = 1;
        for (int64_t k = 0; k < l->cols * y.width; k++)
            memory[k] = tq_random_uniform(&seed) - 0.5;
        tq_wait(runtime);

        scale_rows(scaled, d.data);
        tq_vectors_put(runtime, z, &y);
        tq_solve_rt(runtime, f, (tq_batch){&y, 1});
        tq_vectors_get(runtime, &y, z);
        normalise(z);
        tq_vectors_put(runtime, z, &y);
        tq_solve_r(runtime, f, (tq_batch){&y, 1});
        tq_vectors_get(runtime, &y, z);
        scale_rows(scaled, d.data);
        block->inverse = normalise(plain);
        block->sensitivity = normalise(scaled);
    }
    tq_vectors_free(runtime, &y);
    tq_free(call, memory);
    return call->status;
}

double tq_condition(const tq_system *system) {
    double inverse = 0;
    for (int b = 0; b < system->blocks; b++)
        inverse = fmax(inverse, system->block[b].inverse);
    return fmax(1, hypot(system->sigma, tq_mu(system)) * inverse);
}

/* Householder QR and Cholesky perturb each column in proportion to its own norm, so it is the
 * scaled matrix whose conditioning counts. The Gram form squares it. */
double tq_expected_error(const tq_system *system) {
    double worst = 0;
    for (int b = 0; b < system->blocks; b++)
        worst = fmax(worst, system->block[b].sensitivity);
    return tq_type_epsilon(system->type) * (system->gram ? worst * worst : worst);
}
