/* Solves a factored system for any number of right-hand sides, in batches that fit the budget. */
#ifndef TQ_SOLVERS_DIRECT_BATCH_SOLVE_H
#define TQ_SOLVERS_DIRECT_BATCH_SOLVE_H

#include "solvers/solve_job.h"
#include "solvers/system/system.h"

tq_status tq_solve_system(tq_runtime *runtime, const tq_system *system, const tq_solve_job *job);

#endif
