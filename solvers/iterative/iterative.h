/* Iterative methods on a batch of slices, or on one volume, which counts as a single slice here.
 * A method is a table entry: how to begin, and one step. It sees only vectors and an operator. */
#ifndef TQ_SOLVERS_ITERATIVE_ITERATIVE_H
#define TQ_SOLVERS_ITERATIVE_ITERATIVE_H

#include "matgen/geometry.h"
#include "solvers/operator/operator.h"

typedef struct tq_iteration tq_iteration;

typedef struct tq_iterative_method {
    int64_t iterations, subsets; /* defaults; 0 subsets if it takes none */
    double relax, beta;          /* likewise */
    int images, sinograms;       /* working vectors for each slice, beside x and z, and b and y */
    bool uses_slopes;            /* and an image for each axis, to hold L x */
    bool is_krylov; /* it has a direction, keeps y between steps, and knows when to stop */
    bool in_order, needs_positive_matrix;
    void (*begin)(tq_iteration *it); /* for each batch; may be NULL */
    void (*step)(tq_iteration *it);
} tq_iterative_method;

extern const tq_iterative_method tq_lsqr, tq_conjugate_gradients, tq_plain_descent, tq_mlem,
    tq_osem, tq_mapem, tq_art, tq_sart, tq_sirt, tq_asd_pocs;

typedef struct tq_slice_state {
    bool done;
    int64_t iterations;
    double norm;      /* of b */
    double residual;  /* |Ax - b| / |b|, when last measured */
    double progress;  /* towards the tolerance, from 0 to 1, if the method can tell */
    double scalar[8]; /* the method's own */
} tq_slice_state;

struct tq_iteration {
    const tq_iterative_method *method;
    tq_iteration_options options; /* with the defaults filled in */
    const tq_geometry *geometry;  /* NULL for a user's matrix */
    tq_penalty penalty;           /* of least squares, with weight lambda sigma */
    double lambda;
    bool has_start;
    void (*precondition)(tq_iteration *it); /* for conjugate gradients; may be NULL */
    void *model;                            /* what that, or the method, keeps */

    tq_runtime *runtime;
    tq_operator a;
    int64_t m, n;
    double sigma;   /* only with a penalty */
    int count;      /* of the slices in this batch */
    int64_t steps;  /* taken on this batch */
    double done;    /* the progress when it began */
    uint8_t *edges; /* the lattice's, in ordinary memory */
    tq_lattice lattice;

    tq_vector_storage storage; /* of all the vectors below */
    tq_vector all;             /* the next eight, which are all that changes from step to step */
    tq_vector b, y, more_rays; /* of m values for each slice */
    tq_vector x, z, direction; /* of n */
    tq_vector work;            /* the method's images, slice after slice */
    tq_vector before;          /* x before the step, for a volume with a tolerance */
    tq_slice_state slice[TQ_LARGEST_BATCH];

    tq_vector row_weight; /* of least squares; none for ones */
    tq_vector measured;   /* room for A x, if a Krylov method's steps are measured */
    tq_vector column_sums, all_sums, inverse_row_sums;
    int64_t sums_known; /* subsets */
    bool row_sums_known;
};

static inline bool tq_iterates_on_volume(const tq_iteration *it) {
    return it->lattice.axes == 3;
}

/* Iterates from x until every slice is done, and measures the residuals. */
tq_status tq_iterate(tq_iteration *it);

/* The same in parts. A step returns false, and does nothing, when there is no more to do. */
void tq_iteration_begin(tq_iteration *it);
bool tq_iteration_step(tq_iteration *it, bool measures_residuals);
tq_status tq_iteration_end(tq_iteration *it);

/* For the first slice: |Ax - b|^2 over the rows of weight 0, if the others have weight 1. */
double tq_held_out_error(tq_iteration *it);

/* ---- For the methods ----------------------------------------------------------------------- */

/* One slice's vectors. */
typedef struct tq_slice {
    tq_slice_state *state;
    tq_vector b, y, x, z, direction;
    tq_vector image, rest; /* the first of its working images, and the others */
} tq_slice;

tq_slice tq_slice_at(tq_iteration *it, int64_t number);

/* Runs for each slice that is not done. Slices in ordinary memory are shared among the workers. */
typedef void tq_slice_fn(const tq_iteration *it, tq_slice s);
void tq_each_slice(tq_iteration *it, tq_slice_fn *function);

/* A pass from the batch's x and b to its z. */
tq_pass tq_pass_of(const tq_iteration *it, tq_rule_kind kind, int64_t subset);

/* y = W A direction + keep y, and then z = A'W y. `keep` has a value for each slice. */
void tq_bidiagonalise(tq_iteration *it, const double *keep);

/* Starts least squares: y = W (b - A x) and z = A'W y, which leaves the direction at -x. */
void tq_take_residuals(tq_iteration *it);

/* y = A x, for the slices that are not done at least. */
void tq_forward_unfinished(tq_iteration *it, tq_vector x, tq_vector y);

/* Sets it->inverse_row_sums, with 0 for an empty row. Uses z. */
void tq_find_row_sums(tq_iteration *it);

/* Sets it->column_sums to those of a subset. */
void tq_use_subset(tq_iteration *it, int64_t subset);

/* Between a volume's stored rays, [view][row][detector], and one row's [view][detector]. */
tq_status tq_move_sinogram(const tq_iteration *it, tq_vector rays, int64_t row, float *values,
                           bool to_rays);

/* y = alpha L a + beta y, or with L' or L'L; `formula` says which. */
static inline void tq_apply_stencil(const tq_iteration *it, tq_formula formula, double alpha,
                                    tq_vector a, double beta, tq_vector y) {
    tq_apply((tq_update){formula, y, a, .alpha = alpha, .beta = beta, .lattice = &it->lattice});
}

/* Written in algebraic.c, and used by ASD-POCS: one SART pass, with each slice's scalar[0] times
 * the relaxation. */
void tq_sart_begin(tq_iteration *it);
void tq_sart_step(tq_iteration *it);

/* Written in conjugate_gradients.c: what a preconditioner turns into z. */
tq_vector tq_descent_of(const tq_iteration *it, tq_slice s);

#endif
