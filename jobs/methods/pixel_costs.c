#include "jobs/methods/pixel_costs.h"

#include <math.h>

#define LSQR_ENTRY_COST 10.0 /* measured: one entry of A in one iteration */

static unsigned group_of(tq_problem *p) {
    tq_symmetry symmetry = {.group = TQ_TRIVIAL_GROUP};
    if (p->is_scanner && p->options.symmetry == TQ_SYMMETRY_AUTO)
        tq_symmetry_find(&p->context->call, &p->geometry, TQ_FULL_GROUP, &symmetry);
    tq_symmetry_free(&p->context->call, &symmetry);
    return symmetry.group;
}

static double entries_of(const tq_problem *p) {
    const tq_user_matrix *m = &p->matrix;
    if (p->is_scanner)
        return 1.5 * (double)tq_ray_count(&p->geometry) * (double)p->geometry.size;
    return m->sparse ? (double)m->csr.entries : (double)m->rows * (double)m->cols;
}

/* LSQR needs about as many iterations as the condition number, which is about 1 / lambda. */
double tq_lsqr_cost(tq_problem *p, int64_t slices) {
    double iterations = fmin(2 / p->options.lambda, 1e6);
    double lanes = fmax((double)slices, 8.0 / tq_group_order(group_of(p)));
    return LSQR_ENTRY_COST * entries_of(p) * iterations * lanes;
}

double tq_least_factor_cost(tq_problem *p) {
    if (!p->is_scanner)
        return 0;
    return pow(0.75 * (double)tq_pixel_count(&p->geometry), 3) / 3 / tq_group_gain(group_of(p));
}
