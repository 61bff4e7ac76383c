/* The geometry of a scan: what the user described, what its files say, and what its data show. */
#ifndef TQ_JOBS_SCAN_SCAN_GEOMETRY_H
#define TQ_JOBS_SCAN_SCAN_GEOMETRY_H

#include "jobs/context/job.h"
#include "jobs/scan/sinograms.h"

/* `described` may be NULL. Finds the centre if that is asked for, or nothing gives it; the
 * sinograms must then have been surveyed. Reports it. */
tq_status tq_scan_geometry(tq_context *context, tq_sinograms *sinograms,
                           const tq_geometry *described, tq_geometry *geometry);

/* Centres the geometry's detector, and has the sinograms resampled to match, if that gains
 * symmetry. */
tq_status tq_center_detector(tq_context *context, tq_sinograms *sinograms, tq_geometry *geometry);

#endif
