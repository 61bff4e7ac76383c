/* The penalty of one order, as a banded matrix P = L L' over its rings. For the gradient,
 *
 *     c'P c = 2 pi * integral of (f'(r)^2 + m^2 f(r)^2 / r^2) r dr */
#ifndef TQ_SOLVERS_HARMONIC_RING_PENALTY_H
#define TQ_SOLVERS_HARMONIC_RING_PENALTY_H

#include "base/matrix.h"
#include "solvers/harmonic/polar_model.h"

int64_t tq_ring_penalty_workspace(const tq_polar_model *model);

/* A = A inverse(L'), or without `transpose` A = A inverse(L). A has a column for each ring of the
 * order, and is stored by columns. */
void tq_divide_by_penalty(const tq_polar_model *model, int64_t order, bool transpose, tq_matrix a,
                          void *workspace);

#endif
