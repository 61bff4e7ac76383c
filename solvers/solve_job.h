/* Right-hand sides to solve with a factor of any kind, and where the results go. */
#ifndef TQ_SOLVERS_SOLVE_JOB_H
#define TQ_SOLVERS_SOLVE_JOB_H

#include "base/port.h"

typedef struct tq_solve_job {
    const tq_port *b, *x; /* one vector in each column */
    int64_t refine;

    double *residual; /* receives |Ax - b| / |b| for each vector */
    /* If not NULL, called when the vectors before `done` are written and have their residuals. */
    tq_status (*finished)(void *self, int64_t done);
    void *self;

    /* Only for a pixel factor, with a `refine` of 1: b holds images, and x receives sinograms. */
    bool is_adjoint;
} tq_solve_job;

#endif
