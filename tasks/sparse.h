/* Tasks on the sparse tile S = tile j of a strip. The strip's operand gives only its shape. */
#ifndef TQ_TASKS_SPARSE_H
#define TQ_TASKS_SPARSE_H

#include "runtime/runtime.h"

/* Worker bytes for tiles of this width. */
int64_t tq_sparse_workspace(int64_t tile);

/* A = S, as far down as A reaches. */
void tq_task_expand(tq_runtime *runtime, tq_operand strip, int64_t j, tq_operand a);

/* Y += alpha S X, or alpha S'X, with sums in double. `entries` only feeds the flop count. */
void tq_task_spmm(tq_runtime *runtime, bool transpose, double alpha, tq_operand strip, int64_t j,
                  double entries, tq_operand x, tq_operand y);

/* G += (tile k)' (tile j) */
void tq_task_spgram(tq_runtime *runtime, tq_operand strip, int64_t k, int64_t j, double entries,
                    tq_operand g);

#endif
