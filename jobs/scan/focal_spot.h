/* Brings a view from a flying focal spot onto the rays of the source's nominal place. */
#ifndef TQ_JOBS_SCAN_FOCAL_SPOT_H
#define TQ_JOBS_SCAN_FOCAL_SPOT_H

#include "formats/scans/scan.h"
#include "matgen/geometry.h"

/* Each nominal ray takes the measured one that meets it where it passes the axis. Elsewhere the
 * two part by the spot's offset times the distance from there over the source's.
 *
 * `view` has all rows, `step` values apart. `work` holds as many values. */
void tq_undo_focal_spot(const tq_geometry *g, tq_spot spot, double *view, int64_t step,
                        double *work);

#endif
