/* How much of the circle of directions each measured ray stands for. */
#ifndef TQ_MATGEN_COVERAGE_H
#define TQ_MATGEN_COVERAGE_H

#include "base/matrix.h"
#include "matgen/geometry.h"

/* Fills weight[view][detector] with radians. The weights of all rays along one line add up to that
 * line's share of half a turn, and pass smoothly from ray to ray, as Parker's do for a short scan.
 */
tq_status tq_ray_weights(tq_call *call, const tq_geometry *geometry, tq_matrix weight);

/* The views in order around the circle, starting after the widest gap. */
typedef struct tq_circle {
    int64_t count;
    struct tq_circle_view {
        double angle; /* degrees, rising */
        int64_t view;
    } * view;
    double from, to; /* the arc that they cover, with half a step at each end */
    bool closed;
} tq_circle;

/* Free circle->view with tq_free(). */
tq_status tq_circle_of(tq_call *call, const tq_geometry *geometry, tq_circle *circle);

bool tq_goes_all_round(tq_call *call, const tq_geometry *geometry);

/* The same direction as an angle from circle->from on. */
double tq_circle_angle(const tq_circle *circle, double degrees);

/* Whether the views cover half a turn and the fan, with no gap much wider than the others. */
bool tq_measures_every_line(tq_call *call, const tq_geometry *geometry);

#endif
