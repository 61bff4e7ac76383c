/* The CPU's entries of tq_backend for the iterative methods. */
#ifndef TQ_TASKS_CPU_VECTORS_H
#define TQ_TASKS_CPU_VECTORS_H

#include "tasks/backend.h"

void tq_cpu_map(const tq_map *map, void *work);
double tq_cpu_norm(const double *v, int64_t count, void *work);
double tq_cpu_sum(const double *v, int64_t count, void *work);

#endif
