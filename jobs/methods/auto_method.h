/* What --method auto chooses. */
#ifndef TQ_JOBS_METHODS_AUTO_METHOD_H
#define TQ_JOBS_METHODS_AUTO_METHOD_H

#include "jobs/store/factor_cache.h"

/* The cheaper of direct and LSQR for this many slices. Notes why. */
tq_method tq_choose_method(tq_problem *problem, const tq_factor_cache *cache, int64_t slices);

#endif
