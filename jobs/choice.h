/* What --method auto chooses. */
#ifndef TQ_JOBS_CHOICE_H
#define TQ_JOBS_CHOICE_H

#include "jobs/shelf.h"

/* The cheaper of direct and LSQR for this many slices. Notes why. */
tq_method tq_choose_method(tq_problem *problem, const tq_shelf *shelf, int64_t slices);

#endif
