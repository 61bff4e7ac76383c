/* The matrix to factor: [A; mu L] as independent blocks, whatever A comes from. A wide matrix
 * without a penalty is held transposed, so that every block is tall. */
#ifndef TQ_SOLVERS_SYSTEM_SYSTEM_H
#define TQ_SOLVERS_SYSTEM_SYSTEM_H

#include "base/port.h"
#include "matgen/model.h"
#include "solvers/system/tiles.h"

enum { TQ_MOST_BLOCKS = TQ_MOST_IRREPS };

typedef struct tq_block {
    const char *name;
    int parts; /* right-hand sides for each of the user's */
    tq_layout layout;
    int32_t *order; /* the id of each row, negative for the penalty's; NULL if dense */

    tq_store store;
    tq_factor_tiles factor;
    int64_t committed;  /* tile columns that are safe on disk */
    double inverse;     /* estimates |inverse(R)|; 0 until then */
    double sensitivity; /* the same with R's columns scaled to norm 1 */
} tq_block;

typedef struct tq_system tq_system;

/* What differs between sparse matrices. A dense one has none of it. */
typedef struct tq_sparse_ops {
    /* Lists the rows of a block, in any order; `spans` may be NULL to count them. */
    int64_t (*list)(const tq_system *system, int block, tq_span *spans);
    int64_t (*bound)(const tq_system *system, int block, int32_t id);
    /* Fills a row and returns its length. The arrays hold system->row_room values. */
    int64_t (*row)(const tq_system *system, int block, int32_t id, int32_t *column, double *value);
    /* The basis vector of a row (by id) or of a column. */
    void (*terms)(const tq_system *system, int block, tq_side side, int part, int64_t which,
                  tq_terms *terms);
    /* Finds what `list` needs, and the first column that no row touches, or -1. */
    int64_t (*survey)(tq_runtime *runtime, tq_system *system);
} tq_sparse_ops;

struct tq_system {
    const char *name;   /* for messages */
    int64_t rows, cols; /* of A, or of A' if transposed */
    bool transposed;
    tq_type type; /* of the factor */
    bool gram;
    tq_penalty penalty; /* TQ_PENALTY_DEFAULT: there is none */
    double lambda, sigma;

    int blocks;
    tq_block block[TQ_MOST_BLOCKS];

    const tq_sparse_ops *ops;
    int64_t row_room;
    int32_t *extent; /* the survey's findings */
    tq_model *model;
    const tq_sparse_port *sparse;
    const tq_port *dense;
};

/* These set the source and the blocks' columns, given the other fields above `blocks`. */
tq_status tq_system_of_geometry(tq_call *call, tq_system *system, const tq_geometry *geometry,
                                unsigned allowed_group);
void tq_system_of_sparse(tq_system *system, const tq_sparse_port *matrix);
void tq_system_of_dense(tq_system *system, const tq_port *matrix);

/* For a sparse system that was made without its matrix. */
void tq_system_attach_sparse(tq_system *system, const tq_sparse_port *matrix);

void tq_system_free(tq_runtime *runtime, tq_system *system);

static inline double tq_mu(const tq_system *system) {
    return system->lambda * system->sigma;
}

bool tq_row_is_penalty(const tq_system *system, int block, int64_t row);

/* The basis vector of a block's row or column in the user's coordinates. */
void tq_basis_terms(const tq_system *system, int block, tq_side side, int part, int64_t index,
                    tq_terms *terms);

/* Fails the call with TQ_ERR_RANK: the cause, and what to change for this kind of system. */
tq_status tq_fail_rank(tq_call *call, const tq_system *system, const char *format, ...)
    TQ_PRINTF(3);
const char *tq_rank_remedy(const tq_system *system);

#endif
