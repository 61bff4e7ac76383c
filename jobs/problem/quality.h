/* How good a scan's images are, from the even and the odd views of a slice or two. */
#ifndef TQ_JOBS_PROBLEM_QUALITY_H
#define TQ_JOBS_PROBLEM_QUALITY_H

#include "jobs/scan/sinogram_reading.h"
#include "solvers/fourier/fbp.h"

/* Reports "quality", unless the scan has no sinograms, is tiny, or does not fit the budget. The
 * window is the method's. Without one, as for a method that is not linear, the noise is null. */
tq_status tq_report_quality(tq_context *context, tq_sinograms *scan, const tq_geometry *geometry,
                            const tq_ramp_window *window);

#endif
