/* The rays that a pilot is taken to have. */
#ifndef TQ_CALIBRATION_BEAM_H
#define TQ_CALIBRATION_BEAM_H

#include "calibration/pilot.h"

#include <math.h>

/* Lengths are in the pilot's columns. */
typedef struct tq_beam {
    double center;
    /* One over the distance from the source to the detector. It is 0 for a parallel beam, and
     * negative if the scan turns against its angles. */
    double convergence;
    bool is_curved;
    double stretch;   /* the true step between views, over that of the pilot's angles */
    double level_row; /* the pilot's row in the source's plane */
} tq_beam;

/* In radians, from the central ray. */
static inline double tq_ray_angle(const tq_beam *b, double column) {
    double ratio = (column - b->center) * b->convergence;
    return b->is_curved ? ratio : atan(ratio);
}

/* How far a column's rays pass from the axis. */
static inline double tq_ray_offset(const tq_beam *b, double column) {
    return b->convergence == 0 ? column - b->center : sin(tq_ray_angle(b, column)) / b->convergence;
}

static inline double tq_view_radians(const tq_beam *b, const tq_pilot *p, int64_t view) {
    return (p->angle[view] - p->angle[0]) * b->stretch * M_PI / 180;
}

#endif
