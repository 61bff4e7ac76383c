/* A cone beam's matrix and its exact transpose, without storing either. */
#ifndef TQ_SOLVERS_CONE_CONE_PROJECTOR_H
#define TQ_SOLVERS_CONE_CONE_PROJECTOR_H

#include "solvers/cone/slab.h"

/* A voxel casts a box on the detector, as high as the voxel and as wide as the spacing of the
 * voxels' rays. A pixel takes its share of that box, times the ray's path through the voxel. The
 * boxes of a layer of voxels tile the detector, as in De Man and Basu's projector. */
typedef struct tq_cone_projector {
    tq_slab slab;
    float *image;
} tq_cone_projector;

/* For a volume [slice][row][column] of these slices. It takes what is left of the budget, and
 * begins a phase. On failure too, it must be closed. */
tq_status tq_cone_projector_open(tq_runtime *runtime, const tq_geometry *cone, tq_range slices,
                                 tq_cone_projector *projector);
void tq_cone_projector_close(tq_cone_projector *projector);

/* Views for these rows, without margins. On failure too, their store must be closed. */
tq_status tq_cone_views_open(tq_call *call, const tq_geometry *cone, tq_range rows, int64_t spare,
                             tq_cone_views *views);

/* views += A volume; and volume = A' views. */
tq_status tq_cone_project(tq_cone_projector *projector, const tq_float_store *volume,
                          const tq_cone_views *views);
tq_status tq_cone_back_project(tq_cone_projector *projector, const tq_cone_views *views,
                               const tq_float_store *volume);

#endif
