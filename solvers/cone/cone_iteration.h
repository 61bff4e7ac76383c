/* What the iterative methods for a cone share. Their vectors are stores, and so may exceed the
 * budget. */
#ifndef TQ_SOLVERS_CONE_CONE_ITERATION_H
#define TQ_SOLVERS_CONE_CONE_ITERATION_H

#include "solvers/cone/cone_projector.h"
#include "solvers/cone/fdk.h"

enum { TQ_MOST_CONE_VECTORS = 4 };

typedef struct tq_cone_iteration {
    tq_runtime *runtime;
    tq_call *call;
    const tq_geometry *g;
    tq_iteration_options options; /* with the method's defaults filled in */
    double lambda;
    tq_penalty penalty;

    tq_range slices; /* all that the rays cross; those that are wanted lie among them */
    tq_cone_projector projector;
    tq_cone_views data, views[TQ_MOST_CONE_VECTORS];
    tq_float_store x, volume[TQ_MOST_CONE_VECTORS];
    tq_float_store dual; /* several values for each voxel */
    float *images;       /* or one sinogram */

    int64_t iterations;
    double residual; /* |Ax - b| / |b| */
} tq_cone_iteration;

typedef struct tq_cone_method {
    int views, volumes, duals, images; /* that it needs beside the data and x */
    int64_t iterations;
    double tolerance; /* on the change of x in one iteration, over x */
    tq_status (*run)(tq_cone_iteration *it);
} tq_cone_method;

extern const tq_cone_method tq_cone_lsqr, tq_cone_sirt, tq_cone_edges;

/* Takes the fields above `slices`. It starts from FDK, and reads and writes as that would. */
tq_status tq_cone_iterate(tq_cone_iteration *it, const tq_cone_method *method, const tq_fdk *fdk);

/* For the methods: views = A volume. */
tq_status tq_cone_apply(tq_cone_iteration *it, const tq_float_store *volume,
                        const tq_cone_views *views);

/* views = b - A volume */
tq_status tq_cone_residual(tq_cone_iteration *it, const tq_float_store *volume,
                           const tq_cone_views *views);

/* Counts an iteration that changed x by this share, and says whether another is due. */
bool tq_cone_goes_on(tq_cone_iteration *it, double change);

#endif
