/* Left-looking tile QR of a staircase, and its Q. */
#ifndef TQ_SOLVERS_DIRECT_QR_H
#define TQ_SOLVERS_DIRECT_QR_H

#include "solvers/system/matrix_stream.h"

/* A panel is the tile columns [from, to) of M. A pass over it applies the factor's columns [first,
 * end), which must be finished unless they are its own. One process makes a single pass. */
typedef struct tq_pass {
    int64_t from, to, first, end;
    bool fresh; /* the first pass makes the tiles */
} tq_pass;

void tq_qr_panel(tq_stream *m, const tq_factor_tiles *f, tq_pass pass);

/* Y = Q'Y, and Y = QY. */
void tq_apply_qt(tq_runtime *runtime, const tq_factor_tiles *f, tq_batch y);
void tq_apply_q(tq_runtime *runtime, const tq_factor_tiles *f, tq_batch y);

/* Takes the norms of tile (i, j) of R, which is now final, and writes it. Down a column, in order.
 */
void tq_finish_r(tq_runtime *runtime, const tq_factor_tiles *f, int64_t i, int64_t j);

#endif
