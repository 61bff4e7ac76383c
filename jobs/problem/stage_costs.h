/* What the stages of a reconstruction cost, roughly, so that its progress is even. */
#ifndef TQ_JOBS_PROBLEM_STAGE_COSTS_H
#define TQ_JOBS_PROBLEM_STAGE_COSTS_H

#include "jobs/scan/sinograms.h"

/* With all that is known of the job so far. An encoded output takes a pass of its own. */
void tq_expect_stages(const tq_sinograms *scan, const char *method, bool is_encoded);

#endif
