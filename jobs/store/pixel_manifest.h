/* The pixel factor's layout: planned afresh, or from its manifest. */
#ifndef TQ_JOBS_STORE_PIXEL_MANIFEST_H
#define TQ_JOBS_STORE_PIXEL_MANIFEST_H

#include "jobs/store/factor_kind.h"

tq_status tq_pixel_plan(tq_problem *problem, tq_form form);
json_t *tq_pixel_save(const tq_problem *problem);
tq_status tq_pixel_load(const json_t *manifest, tq_problem *problem);

#endif
