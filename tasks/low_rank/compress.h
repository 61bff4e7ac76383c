/* Turns a dense matrix into a band of pieces, within a given error. */
#ifndef TQ_TASKS_LOW_RANK_COMPRESS_H
#define TQ_TASKS_LOW_RANK_COMPRESS_H

#include "base/matrix.h"
#include "tasks/low_rank/band.h"

/* Of a band that nothing would shrink. */
int64_t tq_most_band_bytes(int64_t rows, int64_t cols);

int64_t tq_compression_workspace(void);

/* A is stored by columns. The error in column j counts weight[j] times, and its mean square over
 * any piece is at most `error` squared. */
void tq_compress_band(tq_matrix a, const float *weight, double error, tq_band *band,
                      void *workspace);

#endif
