/* From a slice as it was read to the line integrals that the methods take. */
#ifndef TQ_JOBS_PREPARE_STEPS_H
#define TQ_JOBS_PREPARE_STEPS_H

#include "jobs/prepare/step.h"

bool tq_needs_preparing(const tq_preparation *preparation);
bool tq_needs_all_views(const tq_preparation *preparation);
void tq_prepare(const tq_preparation *preparation, tq_sinogram *sinogram);

int64_t tq_preparation_work(int64_t views, int64_t detectors);

#endif
