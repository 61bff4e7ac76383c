/* The loops over the iterative methods' vectors. */
#include "tasks/cpu/vectors.h"

TQ_SPECIALISED void map_as(tq_formula formula, tq_map m) {
#pragma omp simd
    for (int64_t k = 0; k < m.count; k++)
        tq_map_element(formula, &m, k);
}

/* Each call is compiled for its own formula. */
TQ_VECTORISED static void map_any(const tq_map *m) {
#pragma GCC unroll 16
    for (tq_formula formula = TQ_FILL; formula <= TQ_UNIT_PAIRS; formula++)
        if (m->formula == formula)
            map_as(formula, *m);
}

void tq_cpu_map(const tq_map *map, void *work) {
    (void)work;
    map_any(map);
}

double tq_cpu_norm(const double *v, int64_t count, void *work) {
    (void)work;
    return tq_view_norm(tq_by_columns((void *)v, TQ_FLOAT64, count, 1), 0);
}

double tq_cpu_sum(const double *v, int64_t count, void *work) {
    (void)work;
    double sum = 0;
    for (int64_t k = 0; k < count; k++)
        sum += fabs(v[k]);
    return sum;
}
