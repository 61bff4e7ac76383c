/* From the beam and the distances to the blur that phase retrieval needs. */
#ifndef TQ_JOBS_SCAN_OPTICS_H
#define TQ_JOBS_SCAN_OPTICS_H

#include "formats/scans/scan.h"
#include "matgen/geometry.h"

/* The length of solvers/fourier/paganin.h, or 0 without --paganin. The options come first, then the
 * scan's file, and then the geometry, which may be NULL. */
tq_status tq_find_paganin_length(tq_call *call, const tq_scan *scan, const tq_geometry *described,
                                 const tq_scan_options *options, double *length);

#endif
