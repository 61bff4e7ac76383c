/* Solves any number of sinograms with a harmonic factor, in batches that fit the budget: resample,
 * FFT along the views, one product for each block, and back to pixels. */
#ifndef TQ_SOLVERS_HARMONIC_HARMONIC_SOLVE_H
#define TQ_SOLVERS_HARMONIC_HARMONIC_SOLVE_H

#include "solvers/harmonic/block_tiles.h"
#include "solvers/solve_job.h"

/* A scan that fits the factor. */
typedef struct tq_harmonic_scan {
    const tq_geometry *geometry;
    const tq_even_turn *turn;
} tq_harmonic_scan;

/* The least that solving asks of the budget. */
tq_needs tq_harmonic_solve_needs(const tq_harmonic *factor, const tq_geometry *geometry);

/* How many of these slices would be solved at once with `bytes` of the budget. */
int64_t tq_harmonic_batch(const tq_runtime *runtime, const tq_harmonic *factor,
                          const tq_geometry *geometry, int64_t slices, int64_t bytes);

/* The job's ports must move views in single precision. The residuals are estimates. */
tq_status tq_harmonic_solve(tq_runtime *runtime, const tq_harmonic *factor, tq_harmonic_scan scan,
                            const tq_solve_job *job);

/* What a slice costs in batches of this size, in flops of a GEMM in single precision. */
double tq_harmonic_slice_work(const tq_harmonic *factor, const tq_geometry *geometry,
                              int64_t batch);

#endif
