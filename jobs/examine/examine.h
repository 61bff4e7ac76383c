/* Looks at a sample of a scan before the long work: finds its faults, decides on their
 * corrections, and completes its geometry. */
#ifndef TQ_JOBS_EXAMINE_EXAMINE_H
#define TQ_JOBS_EXAMINE_EXAMINE_H

#include "jobs/context/job.h"
#include "jobs/scan/sinograms.h"

/* `described` may be NULL. Rays are `fixed` by a pixel factor. The sinograms must have been
 * surveyed. Reports the centre, and with --strict fails at a warning. */
tq_status tq_examine_scan(tq_context *context, tq_sinograms *sinograms,
                          const tq_geometry *described, bool fixed, tq_geometry *geometry);

/* Has useless views and columns left out of both, where they would else be filled in. */
void tq_leave_out_useless(tq_sinograms *sinograms, tq_geometry *geometry);

#endif
