/* From the beam and the lengths to the scale of the images, and the blur of phase retrieval. */
#ifndef TQ_JOBS_SCAN_OPTICS_H
#define TQ_JOBS_SCAN_OPTICS_H

#include "formats/array/scale.h"
#include "formats/scans/scan.h"
#include "matgen/geometry.h"

/* The scale of a complete geometry: by --pixel-pitch, by the scan's file, or by --unit. */
tq_scale tq_scale_of(const tq_scan *scan, const tq_geometry *geometry,
                     const tq_scan_options *options);

/* The length of solvers/fourier/paganin.h, or 0 without --paganin. The options come first, then the
 * scan's file, and then the geometry, which may be NULL. */
tq_status tq_find_paganin_length(tq_call *call, const tq_scan *scan, const tq_geometry *described,
                                 const tq_scan_options *options, double *length);

#endif
