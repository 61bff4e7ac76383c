/* CBLAS and LAPACK on matrices. Only these leaves know the precision. */
#ifndef TQ_TASKS_CPU_BLAS_H
#define TQ_TASKS_CPU_BLAS_H

#include "base/matrix.h"

typedef enum tq_triangle { TQ_UPPER, TQ_UNIT_LOWER } tq_triangle;

/* C = alpha A B + beta C */
void tq_blas_gemm(double alpha, tq_matrix a, tq_matrix b, double beta, tq_matrix c);
void tq_blas_syrk(double alpha, tq_matrix a, tq_matrix c);
void tq_blas_trsm(bool transpose, tq_matrix r, tq_matrix b);

/* B = A B or A'B, and B = alpha B R. */
void tq_blas_trmm_left(tq_triangle triangle, bool transpose, tq_matrix a, tq_matrix b);
void tq_blas_trmm_right(double alpha, tq_matrix r, tq_matrix b);

bool tq_lapack_potrf(tq_matrix a);

/* Single panels, with a square T. */
void tq_lapack_geqrt3(tq_matrix a, tq_matrix t);
void tq_lapack_tpqrt2(tq_matrix r, tq_matrix a, tq_matrix t);

#endif
