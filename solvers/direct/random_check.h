/* Tests a finished factor with random vectors. */
#ifndef TQ_SOLVERS_DIRECT_RANDOM_CHECK_H
#define TQ_SOLVERS_DIRECT_RANDOM_CHECK_H

#include "solvers/system/system.h"

/* With the matrix: the largest relative error in solving M x = M z for z. Without it, all that can
 * be tested is that Q is orthogonal: the error in Q Q'z. */
tq_status tq_check_with_random_vectors(tq_runtime *runtime, const tq_system *system,
                                       bool with_matrix, double *error);

#endif
