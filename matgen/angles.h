/* View angles: their unit, their rounding, and exact trigonometry in degrees. */
#ifndef TQ_MATGEN_ANGLES_H
#define TQ_MATGEN_ANGLES_H

#include "base/call.h"

#include <math.h>

#define TQ_DEGREE (M_PI / 180)

/* Degrees by which two angles may differ and count as one: both may have been stored in single
 * precision and printed to three decimals. */
#define TQ_ANGLE_TOLERANCE 1.2e-3

typedef enum tq_angle_unit { TQ_UNIT_UNSTATED, TQ_DEGREES, TQ_RADIANS } tq_angle_unit;

/* Exactly 0 and 1 at multiples of 90 degrees, and exactly equal at 45. */
void tq_sincos_degrees(double degrees, double *sine, double *cosine);

/* Converts a list to degrees. Refuses one that is not finite or that contradicts its unit;
 * `remedy` completes that message. An unstated unit is degrees unless the values say otherwise. */
tq_status tq_angles_to_degrees(tq_call *call, const char *name, double *angle, int64_t count,
                               tq_angle_unit unit, const char *remedy);

/* Restores angles that are a rounded copy of even steps that divide a turn. */
void tq_snap_to_even_steps(double *angle, int64_t count);

#endif
