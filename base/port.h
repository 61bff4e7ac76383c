/* Ports: how solvers reach the user's matrices and vectors, wherever those are. */
#ifndef TQ_BASE_PORT_H
#define TQ_BASE_PORT_H

#include "base/matrix.h"

/* A matrix outside memory, such as a file. `move` fills or saves the part that starts at (row, col)
 * through a dense matrix of doubles, stored by rows if `by_rows` and by columns otherwise. A
 * scanner's sinograms and images may also move in single precision. */
typedef struct tq_port {
    int64_t rows, cols;
    bool by_rows;
    void *self;
    tq_status (*move)(void *self, int64_t row, int64_t col, tq_matrix part);

    /* For a scanner: moves one whole slice, on any thread that has `work` bytes for it. */
    tq_status (*move_slice)(void *self, int64_t slice, float *values, void *work);
    int64_t work;
} tq_port;

static inline tq_status tq_move_slice(const tq_port *port, int64_t slice, float *values,
                                      void *work) {
    return port->move_slice(port->self, slice, values, work);
}

static inline tq_matrix tq_port_matrix(const tq_port *port, void *data, int64_t rows,
                                       int64_t cols) {
    return (port->by_rows ? tq_by_rows : tq_by_columns)(data, TQ_FLOAT64, rows, cols);
}

/* Moves whole columns that lie one after the other in `values`. */
tq_status tq_move_vectors(tq_call *call, const tq_port *port, int64_t first, int count,
                          double *values);

/* A sparse matrix outside memory. `read` fills row `row` and returns its length, at most
 * starts[row + 1] - starts[row]. Any thread may call it. Repeated columns add up. */
typedef struct tq_sparse_port {
    int64_t rows, cols;
    const int64_t *starts;
    void *self;
    int64_t (*read)(void *self, int64_t row, int32_t *columns, double *values);
} tq_sparse_port;

#endif
