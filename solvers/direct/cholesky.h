/* The Gram form: R from a left-looking tile Cholesky of M'M, and the solves with any R. */
#ifndef TQ_SOLVERS_DIRECT_CHOLESKY_H
#define TQ_SOLVERS_DIRECT_CHOLESKY_H

#include "solvers/direct/qr.h"

/* Makes a panel of R, as tq_qr_panel() does. */
void tq_cholesky_panel(tq_stream *m, const tq_factor_tiles *f, tq_pass pass);

/* Y = inverse(R) Y, and Y = inverse(R') Y, on as many rows as R has. */
void tq_solve_r(tq_runtime *runtime, const tq_factor_tiles *f, tq_batch y);
void tq_solve_rt(tq_runtime *runtime, const tq_factor_tiles *f, tq_batch y);

#endif
