/* The extreme singular values of a system. */
#ifndef TQ_SOLVERS_DIRECT_CONDITION_H
#define TQ_SOLVERS_DIRECT_CONDITION_H

#include "solvers/system/matrix_stream.h"

/* Ordinary memory that these need for a block of this many columns. */
int64_t tq_estimate_bytes(const tq_layout *layout);

/* Sets system->sigma: to rounding if a penalty depends on it, otherwise from below and roughly. */
tq_status tq_estimate_sigma(tq_runtime *runtime, tq_system *system);

/* Sets the block's `inverse` and `sensitivity` from its finished factor. */
tq_status tq_estimate_inverse(tq_runtime *runtime, tq_block *block);

/* The 2-norm condition number of [A; mu L], from below. */
double tq_condition(const tq_system *system);

/* The relative error to expect in a solution, from rounding in the factor. */
double tq_expected_error(const tq_system *system);

#endif
