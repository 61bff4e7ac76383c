/* The problem that `factor` and `plan` are asked about. */
#ifndef TQ_JOBS_STORE_FACTOR_REQUEST_H
#define TQ_JOBS_STORE_FACTOR_REQUEST_H

#include "jobs/store/factor_kind.h"

/* Takes a geometry or a matrix, and sets the kind. On failure too, the problem must be freed. */
tq_status tq_problem_from_user(tq_context *context, const tq_geometry *geometry,
                               const tq_data *matrix, const tq_factor_options *options,
                               tq_problem *problem);

#endif
