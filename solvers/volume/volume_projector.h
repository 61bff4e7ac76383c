/* The matrix of a volume's scan and its exact transpose, without storing either.
 *
 * A voxel casts a box on the upright detector, as high as the voxel and as wide as the spacing of
 * the voxels' rays. A pixel takes its share of that box, times the ray's path through the voxel.
 * The boxes of a layer of voxels tile the detector, as in De Man and Basu's projector (2004). */
#ifndef TQ_SOLVERS_VOLUME_VOLUME_PROJECTOR_H
#define TQ_SOLVERS_VOLUME_VOLUME_PROJECTOR_H

#include "solvers/volume/slab.h"

/* views += A volume; and volume += A' views. Both take the fields of a slab that is not yet open,
 * and use what is left of the budget while they run. */
tq_status tq_project_volume(tq_slab slab, tq_vector volume, const tq_stored_views *views);
tq_status tq_back_project_views(tq_slab slab, const tq_stored_views *views, tq_vector volume);

#endif
