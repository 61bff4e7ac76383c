/* Resampling an off-centre detector, for the symmetry of the pixel model. */
#ifndef TQ_JOBS_SCAN_CENTRED_DETECTOR_H
#define TQ_JOBS_SCAN_CENTRED_DETECTOR_H

#include "jobs/context/job.h"
#include "jobs/scan/sinograms.h"

/* Centres the geometry's detector, and has the sinograms resampled to match, if that gains
 * symmetry. */
tq_status tq_center_detector(tq_context *context, tq_sinograms *sinograms, tq_geometry *geometry);

#endif
