/* Dense tile tasks: each declares its accesses and calls a kernel of tasks/backend.h.
 * A tile of reflectors keeps T, `inner` rows high, right after V. */
#ifndef TQ_TASKS_DENSE_H
#define TQ_TASKS_DENSE_H

#include "runtime/runtime.h"

void tq_task_geqrt(tq_runtime *runtime, int64_t inner, tq_operand a);
void tq_task_tpqrt(tq_runtime *runtime, int64_t inner, tq_operand r, tq_operand a);

/* These use as many rows of `top` and C as V reaches. */
void tq_task_gemqrt(tq_runtime *runtime, bool transpose, int64_t inner, tq_operand v, tq_operand c);
void tq_task_tpmqrt(tq_runtime *runtime, bool transpose, int64_t inner, tq_operand v,
                    tq_operand top, tq_operand c);

/* C += alpha A B, or alpha A'B. */
void tq_task_gemm(tq_runtime *runtime, bool transpose, double alpha, tq_operand a, tq_operand b,
                  tq_operand c);
/* The same with alpha 1 for A', which a tile holds as a compressed band. */
void tq_task_band_product(tq_runtime *runtime, tq_tile *a, tq_operand b, tq_operand c);

void tq_task_syrk(tq_runtime *runtime, double alpha, tq_operand a, tq_operand c);
void tq_task_trsm(tq_runtime *runtime, bool transpose, tq_operand r, tq_operand b);

/* A matrix that is not positive definite becomes NaN, for the condition estimate to find. */
void tq_task_potrf(tq_runtime *runtime, tq_operand a);

/* A = 0; B = A with zeros below it; B += A. The first two replace the whole tile. */
void tq_task_zero(tq_runtime *runtime, tq_operand a);
void tq_task_copy(tq_runtime *runtime, tq_operand a, tq_operand b);
void tq_task_add(tq_runtime *runtime, tq_operand a, tq_operand b);

/* Between a tile and ordinary memory, which must stay until the next tq_wait(). */
void tq_task_put(tq_runtime *runtime, tq_matrix from, tq_operand to);
void tq_task_get(tq_runtime *runtime, tq_operand from, tq_matrix to);

/* norms[j] = hypot(norms[j], |column j of A|), over A's upper triangle alone if asked. */
void tq_task_norms(tq_runtime *runtime, bool upper, tq_operand a, tq_operand norms);

#endif
