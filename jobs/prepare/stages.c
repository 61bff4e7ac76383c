#include "jobs/prepare/stages.h"

#include "imaging/stripes.h"

static const tq_preparation_stage *const stages[] = {
    &tq_stuck_detector_stage,                /* on the counts */
    &tq_logarithm_stage,                     /* all others take line integrals */
    &tq_margin_stage,         &tq_air_stage, /* before anything compares neighbouring views */
    &tq_view_bridging_stage,  &tq_zinger_stage,
    &tq_stripe_stage, /* before anything mixes neighbouring detectors */
    &tq_shear_stage,          &tq_binning_stage,
    &tq_truncation_stage, /* on the geometry's bins */
    &tq_centring_stage,       &tq_view_dropping_stage,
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

int64_t tq_preparation_work(int64_t views, int64_t detectors, bool rings) {
    return rings ? tq_stripe_work(views, detectors) : 2 * views + detectors;
}
