/* Iterative methods on a batch of slices. A method is a table entry: how to begin, and one step. */
#ifndef TQ_SOLVERS_ITERATIVE_ITERATIVE_H
#define TQ_SOLVERS_ITERATIVE_ITERATIVE_H

#include "solvers/iterative/vector_storage.h"
#include "solvers/operator/operator.h"

typedef struct tq_iteration tq_iteration;

typedef struct tq_iterative_method {
    int64_t iterations, subsets; /* defaults; 0 subsets if it takes none */
    double relax, beta;          /* likewise */
    int images;                  /* working images for each slice, beside x and z */
    bool is_krylov; /* it has a direction, keeps y between steps, and knows when to stop */
    bool in_order, needs_positive_matrix;
    void (*begin)(tq_iteration *it); /* for each batch; may be NULL */
    void (*step)(tq_iteration *it);
    void (*predict)(tq_iteration *it, double *y); /* what should equal b; NULL for A x */
} tq_iterative_method;

extern const tq_iterative_method tq_lsqr, tq_mlem, tq_osem, tq_mapem, tq_art, tq_sart, tq_sirt,
    tq_asd_pocs, tq_fft_ml, tq_preconditioned_lsqr;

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
    tq_penalty penalty;           /* LSQR's, with weight lambda sigma */
    double lambda;
    const double *row_weight; /* LSQR's; NULL for ones. Opening moves it to the storage */
    bool has_start;

    tq_runtime *runtime;
    tq_operator *a;
    void *model; /* the method's own; instead of that, if it has `predict` */
    int64_t m, n;
    double sigma, epsilon;   /* the first only with a penalty; the second is that of the products */
    int batch, count;        /* slices: the most, and in this batch */
    double *data, *solution; /* the user's side of b and x, in ordinary memory */
    uint8_t *edges;          /* of each pixel: see tasks/elements.h */

    tq_vector_storage storage; /* of all the arrays below */
    const uint8_t *edges_there;
    double *b, *y;             /* count x m */
    double *x, *z, *direction; /* count x n */
    double *work;              /* the method's images, slice after slice */
    int64_t images;
    tq_slice_state slice[TQ_LARGEST_BATCH];

    const double *column_sums;
    double *all_sums, *inverse_row_sums;
    int64_t sums_kept, sums_known; /* subsets */
    bool row_sums_known;
};

/* Makes the operator and the vectors, given the fields above `runtime`. On failure too, close. */
tq_status tq_iteration_open(tq_runtime *runtime, tq_iteration *it, tq_operator_config config);
void tq_iteration_close(tq_iteration *it);

/* Called after each step, with the residuals measured. */
typedef void tq_monitor_fn(void *self, const tq_iteration *it, int64_t step);

/* Iterates on it->data from it->solution until every slice is done, and measures the residuals. */
tq_status tq_iterate(tq_iteration *it, tq_monitor_fn *monitor, void *self);

/* For the first slice: |Ax - b|^2 over the rows of weight 0, if the others have weight 1. */
double tq_held_out_error(tq_iteration *it);

/* For the methods. */

/* Sets the storage and the edges. */
tq_status tq_iteration_place(tq_iteration *it, tq_runtime *runtime, tq_accelerator *device);

/* Allocates the vectors of a batch, with this many working images for each slice. */
tq_status tq_iteration_allocate(tq_iteration *it, int64_t images);

/* One slice's vectors. */
typedef struct tq_slice {
    tq_slice_state *state;
    double *b, *y, *x, *z, *work;
} tq_slice;

typedef void tq_slice_fn(const tq_iteration *it, tq_slice s);

/* Runs for each slice that is not done, on the workers unless the storage is a device. */
void tq_each_slice(tq_iteration *it, tq_slice_fn *function);

/* Sets it->inverse_row_sums, with 0 for an empty row. Uses z. */
void tq_find_row_sums(tq_iteration *it);

/* Sets it->column_sums to those of a subset. */
void tq_use_subset(tq_iteration *it, int64_t subset);

/* y = alpha L a + beta y, or with L'; `formula` says which. */
void tq_apply_stencil(const tq_iteration *it, tq_formula formula, double alpha, const double *a,
                      double beta, double *y);

/* Written in algebraic.c, and used by ASD-POCS: one SART pass, with each slice's scalar[0] times
 * the relaxation. */
void tq_sart_begin(tq_iteration *it);
void tq_sart_step(tq_iteration *it);

#endif
