/* Solves any number of sinograms with a harmonic factor, in batches that fit the budget: resample,
 * FFT along the views, one product for each block, and back to pixels. */
#ifndef TQ_SOLVERS_HARMONIC_HARMONIC_SOLVE_H
#define TQ_SOLVERS_HARMONIC_HARMONIC_SOLVE_H

#include "ooc/kept.h"
#include "solvers/harmonic/block_tiles.h"
#include "solvers/solve_job.h"

/* A scan that fits the factor. */
typedef struct tq_harmonic_scan {
    const tq_geometry *geometry;
    const tq_even_turn *turn;
    double lambda; /* if it is above the factor's, the views are smoothed to match */
} tq_harmonic_scan;

/* The least that solving asks of the budget. */
tq_needs tq_harmonic_solve_needs(const tq_runtime *runtime, const tq_harmonic *factor,
                                 const tq_geometry *geometry);

/* The job's ports must move views in single precision. The residuals are estimates.
 *
 * A compressed factor stays in memory between the batches if it fits. With `lasting`, which may be
 * NULL, it stays there for later calls too. The budget must not be charged for that meanwhile. */
tq_status tq_harmonic_solve(tq_runtime *runtime, tq_harmonic *factor, tq_kept *lasting,
                            tq_harmonic_scan scan, const tq_solve_job *job);

/* What these slices cost with the budget and the threads that are there: the flops of a GEMM in
 * single precision that would take as long. */
double tq_harmonic_solve_work(const tq_runtime *runtime, const tq_harmonic *factor,
                              const tq_geometry *geometry, int64_t slices);

#endif
