/* What a gridder is to do. gridding.h has the method. */
#ifndef TQ_SOLVERS_FOURIER_GRIDDING_SETUP_H
#define TQ_SOLVERS_FOURIER_GRIDDING_SETUP_H

#include "matgen/geometry.h"
#include "runtime/runtime.h"

typedef struct tq_gridding {
    tq_runtime *runtime;
    const tq_geometry *image;
    int64_t views;
    const double *angle; /* degrees */

    int64_t bins, period; /* a view is padded with zeros to the second, and then repeats */
    double spacing, center;
    const double *response; /* multiplies each frequency up to period / 2 */
    double band;            /* cycles a bin; higher frequencies are left out */

    double oversampling; /* of the grid: 1.5 leaves errors of a few parts in 10,000, and 2 a tenth
                            of that */

    int64_t workspace; /* the bytes that filling a view needs */
    bool projects;     /* the transpose is wanted too */

} tq_gridding;

/* Where a slice's views come from. Workers call `fill`. */
typedef struct tq_view_filler {
    void (*fill)(const void *self, int64_t view, float *bins, void *workspace);
    const void *self;
} tq_view_filler;

typedef struct tq_gridder tq_gridder;

#endif
