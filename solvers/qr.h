/* Left-looking tile QR of a staircase, and its Q. */
#ifndef TQ_SOLVERS_QR_H
#define TQ_SOLVERS_QR_H

#include "solvers/stream.h"

/* Factors tile columns [from, to) of M, given the factor of those before. */
void tq_qr_panel(tq_stream *m, const tq_factor_tiles *f, int64_t from, int64_t to);

/* Y = Q'Y, and Y = QY. */
void tq_apply_qt(tq_runtime *runtime, const tq_factor_tiles *f, tq_batch y);
void tq_apply_q(tq_runtime *runtime, const tq_factor_tiles *f, tq_batch y);

/* Takes the norms of tile (i, j) of R, which is now final, and writes it. Down a column, in order.
 */
void tq_finish_r(tq_runtime *runtime, const tq_factor_tiles *f, int64_t i, int64_t j);

#endif
