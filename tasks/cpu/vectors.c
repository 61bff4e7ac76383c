/* The loops over the iterative methods' vectors. */
#include "tasks/cpu/vectors.h"

TQ_SPECIALISED void map_as(tq_formula formula, tq_map m) {
    for (int64_t k = 0; k < m.side; k++)
        tq_map_element(formula, &m, k, false);
#pragma omp simd
    for (int64_t k = m.side; k < m.count - m.side; k++)
        tq_map_element(formula, &m, k, true);
    for (int64_t k = tq_max(m.side, m.count - m.side); k < m.count; k++)
        tq_map_element(formula, &m, k, false);
}

/* The common formulas get loops of their own. */
TQ_VECTORISED static void map_any(const tq_map *m) {
    if (m->formula == TQ_COMBINE)
        map_as(TQ_COMBINE, *m);
    else if (m->formula == TQ_CLAMP)
        map_as(TQ_CLAMP, *m);
    else if (m->formula == TQ_TIMES_RATIO)
        map_as(TQ_TIMES_RATIO, *m);
    else if (m->formula == TQ_PLUS_RATIO)
        map_as(TQ_PLUS_RATIO, *m);
    else if (m->formula == TQ_DIFFERENCES)
        map_as(TQ_DIFFERENCES, *m);
    else if (m->formula == TQ_DIVERGENCE)
        map_as(TQ_DIVERGENCE, *m);
    else if (m->formula == TQ_LAPLACIAN)
        map_as(TQ_LAPLACIAN, *m);
    else if (m->formula == TQ_UNIT_PAIRS)
        map_as(TQ_UNIT_PAIRS, *m);
    else
        map_as(m->formula, *m);
}

void tq_cpu_map(const tq_map *map, void *work) {
    (void)work;
    map_any(map);
}

double tq_cpu_norm(const double *v, int64_t count, void *work) {
    (void)work;
    return tq_matrix_norm(tq_by_columns((void *)v, TQ_FLOAT64, count, 1), 0);
}

double tq_cpu_sum(const double *v, int64_t count, void *work) {
    (void)work;
    double sum = 0;
    for (int64_t k = 0; k < count; k++)
        sum += fabs(v[k]);
    return sum;
}
