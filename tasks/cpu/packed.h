/* Our own reflector update. A BLAS packs both operands of every call, and makes three
 * calls for a block of reflectors. Here only the factor's tile is packed, and a few columns of the
 * other operand go through all three products while they are in the first-level cache. */
#ifndef TQ_TASKS_CPU_PACKED_H
#define TQ_TASKS_CPU_PACKED_H

#include "base/matrix.h"

/* With fewer columns packing does not pay, and with more rows it does not fit the cache. */
enum { TQ_PACKED_LEAST_COLUMNS = 12, TQ_PACKED_MOST_ROWS = 1024 };

/* One block of reflectors, H = I - V T V' with V = [head; tail]. The head is unit lower triangular
 * after geqrt, and the identity (no data) after tpqrt. */
typedef struct tq_reflectors {
    tq_matrix head, tail, t;
} tq_reflectors;

/* [top; rest] = H' [top; rest]. If H has a head, `rest` continues `top` in memory. */
typedef void tq_reflect_fn(tq_reflectors h, tq_matrix top, tq_matrix rest);

/* C += alpha A B, all stored by columns, for a large B that is used once and an A of few rows. B is
 * not packed, but streams through the registers. */
enum { TQ_STREAMING_MOST_ROWS = 512 };
typedef void tq_stream_fn(double alpha, tq_matrix a, tq_matrix b, tq_matrix c);

typedef struct tq_packed_kernels {
    tq_reflect_fn *reflect;
    tq_stream_fn *stream;
} tq_packed_kernels;

/* packed_body.h, compiled for each instruction set and precision. */
extern const tq_packed_kernels tq_avx2_single, tq_avx2_double, tq_avx512_single, tq_avx512_double;

#endif
