/* What the stages of a reconstruction cost, roughly, so that its progress is even. */
#ifndef TQ_JOBS_PROBLEM_STAGE_COSTS_H
#define TQ_JOBS_PROBLEM_STAGE_COSTS_H

#include "jobs/problem/slice_io.h"

/* For a scan, with all that is known of it so far. */
void tq_expect_stages(const tq_slice_io *io);

#endif
