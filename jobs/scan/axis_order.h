/* Settles what a scan's files leave open: which axis is which, and which angle each view has. */
#ifndef TQ_JOBS_SCAN_AXIS_ORDER_H
#define TQ_JOBS_SCAN_AXIS_ORDER_H

#include "formats/scans/scan.h"
#include "matgen/geometry.h"

/* `expected` may be NULL. Leaves scan->angle in degrees, one for each view, or NULL. */
tq_status tq_resolve_axes_and_angles(tq_call *call, tq_scan *scan, const tq_scan_options *options,
                                     const tq_geometry *expected);

/* Replaces the angles by even ones from 0, which reach `arc` degrees after so many steps. */
tq_status tq_spread_angles(tq_call *call, tq_scan *scan, double arc, int64_t steps);

#endif
