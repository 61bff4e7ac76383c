/* Solves a factored system for any number of right-hand sides, in batches that fit the budget. */
#ifndef TQ_SOLVERS_DIRECT_BATCH_SOLVE_H
#define TQ_SOLVERS_DIRECT_BATCH_SOLVE_H

#include "solvers/system/system.h"

typedef struct tq_solve_job {
    const tq_port *b, *x; /* one vector in each column */
    int64_t refine;

    double *residual; /* receives |Ax - b| / |b| for each vector */
    /* If not NULL, called when the vectors before `done` are written and have their residuals. */
    tq_status (*finished)(void *self, int64_t done);
    void *self;
} tq_solve_job;

/* The least that solving asks of the budget. */
tq_needs tq_solve_needs(const tq_system *system, const tq_solve_job *job);

tq_status tq_solve_system(tq_runtime *runtime, const tq_system *system, const tq_solve_job *job);

#endif
