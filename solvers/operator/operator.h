/* All that an iterative method sees of A. A sparse matrix, a convolution and the projector of a
 * volume each fill in this struct. */
#ifndef TQ_SOLVERS_OPERATOR_OPERATOR_H
#define TQ_SOLVERS_OPERATOR_OPERATOR_H

#include "solvers/vectors/vector.h"

enum { TQ_LARGEST_BATCH = 128, TQ_ALL_ROWS = -1 };

/* One pass over A: project x, apply a rule of tasks/elements.h to each ray, and back-project into
 * z. The vectors hold a batch of `count` slices, one after the other, but for the weights w, which
 * all share. An operator that cannot fuse these steps keeps the rays in y between them. */
typedef struct tq_pass {
    tq_rule_kind kind;
    int64_t subset; /* s has every view, or row, whose number leaves s over; or TQ_ALL_ROWS */
    int count;
    tq_vector x, y, z, b, w;
    const double *keep; /* for each slice */
    double relax;
    const bool *skip; /* if not NULL, for each slice: whether nobody needs its result */
} tq_pass;

typedef struct tq_operator {
    int64_t rows, columns;
    int batch;         /* the most slices in a pass */
    double epsilon;    /* of its products */
    bool has_negative; /* entries */
    bool is_normal;    /* it is A'A already, with the penalty, and takes only TQ_STORE */
    double bound;      /* then also its norm, from above */
    void *self;
    void (*run)(void *self, const tq_pass *pass);
    void (*free)(void *self);
} tq_operator;

static inline void tq_run_pass(const tq_operator *a, tq_pass pass) {
    a->run(a->self, &pass);
}

/* y = A x */
static inline void tq_forward(const tq_operator *a, tq_vector x, tq_vector y) {
    tq_run_pass(a, (tq_pass){TQ_STORE, TQ_ALL_ROWS, (int)(x.count / a->columns), x, .y = y});
}

/* z = A'y */
static inline void tq_adjoint(const tq_operator *a, tq_vector y, tq_vector z) {
    tq_run_pass(a, (tq_pass){TQ_GIVEN_RAYS, TQ_ALL_ROWS, (int)(y.count / a->rows), .z = z, .b = y});
}

static inline void tq_operator_close(tq_operator *a) {
    if (a->free)
        a->free(a->self);
    *a = (tq_operator){0};
}

#endif
