/* Reconstructs a stack of slices with edges kept, in any budget. */
#ifndef TQ_SOLVERS_EDGES_EDGE_SOLVE_H
#define TQ_SOLVERS_EDGES_EDGE_SOLVE_H

#include "runtime/runtime.h"
#include "solvers/edges/edge_weights.h"
#include "solvers/solve_job.h"

typedef struct tq_edge_job {
    const tq_geometry *geometry;
    tq_iteration_options options; /* with `iterations`, `tolerance` and `beta` filled in */

    /* The slices of a volume share these. If their weight across slices is zero, each slice finds
     * its own, and stops when it has converged. */
    tq_edge_weights weights;
    bool are_counts; /* so that the rays are weighed by theirs */

    const tq_port *stack; /* all sinograms, in single precision, with NaN for rays without weight */
    int64_t first;        /* the first of them that `slices` has */
    tq_solve_job slices;  /* those to solve; its `b` only counts them */
    double *iterations;   /* receives those of each */
    int64_t pilot;        /* the slice of a volume that sets the number of iterations for all */
} tq_edge_job;

/* Sets how many slices reached the limit of iterations before the tolerance. */
tq_status tq_edge_solve(tq_runtime *runtime, const tq_edge_job *job, int64_t *unconverged);

/* The factor on `beta` with which the pilot, alone and without some of its views, predicts those
 * best. It needs only the geometry, the options, the stack and the pilot. */
tq_status tq_choose_edge_factor(tq_runtime *runtime, const tq_edge_job *job, double *factor);

#endif
