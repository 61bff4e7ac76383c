/* Whether a scan suits the factor that it is to be solved with. */
#ifndef TQ_JOBS_EXAMINE_FACTOR_FIT_H
#define TQ_JOBS_EXAMINE_FACTOR_FIT_H

#include "jobs/problem/slice_io.h"

/* Refuses a scan that does not, and names the difference. The scan must have been surveyed. For a
 * harmonic factor, the problem then has the scan's own centre and angles. */
tq_status tq_fit_scan_to_factor(tq_slice_io *io, tq_problem *problem);

/* What the headers alone can show of that. */
tq_status tq_check_shape_for_factor(tq_slice_io *io, const tq_problem *problem);

#endif
