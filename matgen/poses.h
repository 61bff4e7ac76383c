/* The pose of each view in space, from a list or from a circle. docs/poses.md has the conventions.
 */
#ifndef TQ_MATGEN_POSES_H
#define TQ_MATGEN_POSES_H

#include "matgen/geometry.h"

enum { TQ_POSE_NUMBERS = 12, TQ_STEEPEST_LEAN = 80 /* degrees */ };

/* Gives a description its poses, in ASTRA's order, and the circle that is most like them. `name` is
 * that of the list. `line` has each pose's line in it, or is NULL. */
tq_status tq_set_poses(tq_call *call, tq_geometry *described, const char *name, int64_t count,
                       const double *numbers, const int64_t *line);

tq_status tq_read_poses(tq_call *call, tq_geometry *described, const char *path);

/* Fails with the place of this pose in its list. */
tq_status tq_refuse_pose(tq_call *call, const tq_geometry *g, const tq_pose *pose,
                         const char *cause);

/* These take a complete volume's geometry. */
tq_pose tq_pose_of(const tq_geometry *g, int64_t view);

/* 1 if the beam passes the origin along the pose's `source`, or -1 if against it. A parallel beam
 * has both senses, and the one is taken for which the columns rise as on a circle. */
double tq_beam_sense(const tq_geometry *g, const tq_pose *pose);

/* Whether the views circle the z axis closely enough for filtered back-projection. */
bool tq_is_orbit(const tq_geometry *g);

/* The direction of the ray that ends at this place on the detector, and that place. */
void tq_ray_of_pose(const tq_geometry *g, const tq_pose *pose, double column, double row,
                    double direction[3], double end[3]);

#endif
