/* CBLAS and LAPACK on views. Only these leaves know the precision. */
#ifndef TQ_TASKS_CPU_BLAS_H
#define TQ_TASKS_CPU_BLAS_H

#include "base/view.h"

typedef enum tq_triangle { TQ_UPPER, TQ_UNIT_LOWER } tq_triangle;

/* C = alpha A B + beta C */
void tq_blas_gemm(double alpha, tq_view a, tq_view b, double beta, tq_view c);
void tq_blas_syrk(double alpha, tq_view a, tq_view c);
void tq_blas_trsm(bool transpose, tq_view r, tq_view b);

/* B = A B or A'B, and B = alpha B R. */
void tq_blas_trmm_left(tq_triangle triangle, bool transpose, tq_view a, tq_view b);
void tq_blas_trmm_right(double alpha, tq_view r, tq_view b);

bool tq_lapack_potrf(tq_view a);

/* Single panels, with a square T. */
void tq_lapack_geqrt3(tq_view a, tq_view t);
void tq_lapack_tpqrt2(tq_view r, tq_view a, tq_view t);

#endif
