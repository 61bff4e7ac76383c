/* The matrix of one order: the integral of each ring's basis function along each line.
 *
 *     K(s, j) = integral of B_j(sqrt(s^2 + t^2)) cos(m atan2(t, s)) dt */
#ifndef TQ_SOLVERS_HARMONIC_LINE_INTEGRALS_H
#define TQ_SOLVERS_HARMONIC_LINE_INTEGRALS_H

#include "base/matrix.h"
#include "solvers/harmonic/polar_model.h"

int64_t tq_line_integrals_workspace(const tq_polar_model *model);

/* Fills the rows from `first_row` on, which is even, of the rings from tq_first_ring() on. */
void tq_line_integrals(const tq_polar_model *model, int64_t order, int64_t first_row, tq_matrix a,
                       void *workspace);

#endif
