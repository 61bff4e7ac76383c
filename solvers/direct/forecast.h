/* Predicts the time of a planned system from a short measurement of this machine. */
#ifndef TQ_SOLVERS_DIRECT_FORECAST_H
#define TQ_SOLVERS_DIRECT_FORECAST_H

#include "solvers/system/system.h"

typedef struct tq_forecast {
    double flops_per_second; /* of the main kernel, on all workers */
    double factor_seconds;
    double solve_seconds; /* for each right-hand side of a large batch */
} tq_forecast;

/* The forecast for a machine whose main kernel does this many flops a second. */
tq_forecast tq_forecast_at(tq_runtime *runtime, const tq_system *system, double rate);

/* Measures that rate first, which takes a fraction of a second, outside any phase. */
tq_status tq_forecast_system(tq_runtime *runtime, const tq_system *system, tq_forecast *forecast);

/* The flops a second of GEMM, or else of applying reflectors, on all workers. Likewise. */
double tq_measure_rate(tq_runtime *runtime, tq_type type, bool gemm);

#endif
