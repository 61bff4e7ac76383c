/* Streams the tiles of one block of the matrix, M, through the runtime. They are made when a task
 * needs them (traced, or read from the user's file) and dropped after it, so the matrix is never
 * held whole. A sparse tile row comes as one strip; dense tiles come one by one. */
#ifndef TQ_SOLVERS_SYSTEM_MATRIX_STREAM_H
#define TQ_SOLVERS_SYSTEM_MATRIX_STREAM_H

#include "solvers/system/system.h"

enum { TQ_STREAM_SLOTS = 64 };

typedef struct tq_stream {
    tq_runtime *runtime;
    const tq_system *system;
    int block;
    const tq_layout *layout;
    tq_tile slot[TQ_STREAM_SLOTS]; /* used in turn */
    int64_t made;
    int64_t row;    /* the tile row in the newest strip, or -1 */
    double entries; /* a guess at those in one tile of that strip */
} tq_stream;

/* The bytes of the largest strip or dense tile. */
int64_t tq_stream_bytes(const tq_system *system, int block, const tq_layout *layout);
int64_t tq_stream_workspace(const tq_system *system, const tq_layout *layout);

/* A guess at the entries in one row of a sparse block, and in all of them. */
double tq_stream_row_entries(const tq_system *system, int block, int64_t row);
double tq_stream_entries(const tq_system *system, int block);

void tq_stream_open(tq_stream *m, tq_runtime *runtime, const tq_system *system, int block);
void tq_stream_close(tq_stream *m);

/* Says that the tile row in use is finished with. Turning to another row says so too. */
void tq_stream_release(tq_stream *m);

/* A = M(i, j) */
void tq_stream_expand(tq_stream *m, int64_t i, int64_t j, tq_operand a);

/* G += M(i, k)' M(i, j), where both tiles hold entries. */
void tq_stream_gram(tq_stream *m, int64_t i, int64_t k, int64_t j, tq_operand g);

/* Y(i) += alpha M(i, :) X, and X += alpha M(i, :)' Y(i), in double. */
void tq_stream_forward(tq_stream *m, int64_t i, double alpha, tq_batch x, tq_batch y);
void tq_stream_adjoint(tq_stream *m, int64_t i, double alpha, tq_batch y, tq_batch x);

#endif
