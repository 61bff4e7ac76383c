#include "jobs/prepare/stages.h"

#include "imaging/stripes.h"

static const struct {
    const tq_preparation_stage *stage;
    bool is_late; /* it follows the steps that need whole views, such as phase retrieval */
} stages[] = {
    {&tq_lone_field_stage, false}, /* on the counts */
    {&tq_stuck_detector_stage, false},
    {&tq_logarithm_stage, false}, /* all others take line integrals */
    {&tq_gap_stage, false},
    {&tq_margin_stage, false},
    {&tq_air_stage, false}, /* before anything compares neighbouring views */
    {&tq_view_bridging_stage, false},
    {&tq_uneven_air_stage, false},
    {&tq_zinger_stage, false},
    {&tq_stripe_stage, false}, /* before anything mixes neighbouring detectors */
    {&tq_hardening_stage, false},
    {&tq_shear_stage, false},
    {&tq_binning_stage, true},
    {&tq_truncation_stage, true}, /* on the geometry's bins */
    {&tq_centring_stage, true},
    {&tq_view_dropping_stage, true},
};

static bool applies(int k, const tq_preparation *p) {
    bool in_part = p->part == TQ_ALL_STAGES || stages[k].is_late == (p->part == TQ_LATE_STAGES);
    return in_part && stages[k].stage->applies(p);
}

bool tq_needs_preparing(const tq_preparation *preparation) {
    for (int k = 0; k < TQ_COUNT(stages); k++)
        if (applies(k, preparation))
            return true;
    return false;
}

bool tq_needs_all_views(const tq_preparation *preparation) {
    for (int k = 0; k < TQ_COUNT(stages); k++)
        if (applies(k, preparation) && stages[k].stage->needs_all_views)
            return true;
    return false;
}

void tq_prepare(const tq_preparation *preparation, tq_sinogram *sinogram) {
    for (int k = 0; k < TQ_COUNT(stages); k++)
        if (applies(k, preparation))
            stages[k].stage->run(preparation, sinogram);
}

int64_t tq_preparation_work(int64_t views, int64_t detectors, bool rings) {
    return rings ? tq_stripe_work(views, detectors) : 2 * views + detectors;
}
