#include "jobs/prepare/stages.h"

static const tq_preparation_stage *const stages[] = {
    &tq_stuck_detector_stage,                   /* on the counts */
    &tq_logarithm_stage,      &tq_stripe_stage, /* before anything mixes neighbouring detectors */
    &tq_binning_stage,        &tq_centring_stage,
};

bool tq_needs_preparing(const tq_preparation *preparation) {
    for (int k = 0; k < TQ_COUNT(stages); k++)
        if (stages[k]->applies(preparation))
            return true;
    return false;
}

void tq_prepare(const tq_preparation *preparation, tq_sinogram *sinogram) {
    for (int k = 0; k < TQ_COUNT(stages); k++)
        if (stages[k]->applies(preparation))
            stages[k]->run(preparation, sinogram);
}
