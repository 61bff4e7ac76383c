/* The least-squares solve of one block for one batch, as in the textbook. */
#ifndef TQ_SOLVERS_DIRECT_LSTSQ_H
#define TQ_SOLVERS_DIRECT_LSTSQ_H

#include "solvers/system/matrix_stream.h"

/* The vectors of a solve. Without the matrix, Y alone holds b and then x. With it, the others are
 * in double: B and X are the problem, R is its residual, and G is M'R. */
typedef enum tq_role { TQ_Y, TQ_B, TQ_X, TQ_R, TQ_G, TQ_ROLES } tq_role;

typedef struct tq_lstsq {
    tq_runtime *runtime;
    const tq_system *system;
    int block;
    bool with_matrix;
    int64_t refine;
    bool is_adjoint; /* of the solve: it leads from X to B */
    tq_stream m;
    tq_batch v[TQ_ROLES];
    const tq_operand *norms; /* of bundle c: width x 2, the residual and what to take from it */
} tq_lstsq;

/* Whether a solve must multiply by the matrix: for A'b, to refine, or to tell the data's residual
 * from the penalty's. A dense matrix is too dear for the last. */
bool tq_needs_matrix(const tq_system *system, int64_t refine);

/* The shape of a role's vectors; a width of 0 if the solve has no use for them. */
tq_vectors tq_role_shape(const tq_lstsq *s, tq_role role, int64_t width);

double tq_lstsq_flops(const tq_lstsq *s);
void tq_lstsq_submit(tq_lstsq *s);

#endif
