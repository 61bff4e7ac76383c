/* The range of values for an output of 8 bits, before its slices are there. */
#ifndef TQ_JOBS_PROBLEM_SAMPLE_RANGE_H
#define TQ_JOBS_PROBLEM_SAMPLE_RANGE_H

#include "jobs/context/job.h"
#include "jobs/scan/sinograms.h"

/* From the filtered back-projection of a few slices. It leaves the range as it is if the scan is so
 * small that the output itself can be sampled at little cost. */
tq_status tq_sample_range(tq_context *context, tq_sinograms *sinograms, const tq_geometry *geometry,
                          tq_filter filter, bool nonnegative, double range[2]);

#endif
