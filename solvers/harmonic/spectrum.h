/* One slice between its transforms: a plane of real parts and one of imaginary parts, each with a
 * slot for every block. A slot holds the block's data, and then the coefficients that replace them,
 * panel after panel. */
#ifndef TQ_SOLVERS_HARMONIC_SPECTRUM_H
#define TQ_SOLVERS_HARMONIC_SPECTRUM_H

#include "solvers/harmonic/block_tiles.h"

typedef struct tq_spectrum_layout {
    int64_t *slot; /* where each block starts in a plane */
    int64_t plane; /* floats */
} tq_spectrum_layout;

/* The floats of a plane, by arithmetic alone. */
int64_t tq_spectrum_plane(const tq_polar_model *model);

/* Free layout->slot with tq_free(). */
tq_status tq_spectrum_layout_create(tq_call *call, const tq_polar_model *model,
                                    tq_spectrum_layout *layout);

#endif
