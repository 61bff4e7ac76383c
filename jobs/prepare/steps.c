#include "jobs/prepare/steps.h"

static const struct {
    const tq_preparation_step *step;
    bool is_late; /* it follows the steps that need whole views, such as phase retrieval */
} steps[] = {
    {&tq_lone_field_step, false}, /* on the counts */
    {&tq_stuck_detector_step, false},
    {&tq_logarithm_step, false}, /* all others take line integrals */
    {&tq_gap_step, false},
    {&tq_margin_step, false},
    {&tq_air_step, false}, /* before anything compares neighbouring views */
    {&tq_view_bridging_step, false},
    {&tq_uneven_air_step, false},
    {&tq_zinger_step, false},
    {&tq_stripe_step, false}, /* before anything mixes neighbouring detectors */
    {&tq_hardening_step, false},
    {&tq_shear_step, false},
    {&tq_binning_step, true},
    {&tq_truncation_step, true}, /* on the geometry's bins */
    {&tq_centring_step, true},
    {&tq_view_dropping_step, true},
};

static bool applies(int k, const tq_preparation *p) {
    bool in_part = p->part == TQ_ALL_STEPS || steps[k].is_late == (p->part == TQ_LATE_STEPS);
    for (int earlier = 0; p->part == TQ_STEPS_BEFORE_STRIPES && earlier <= k; earlier++)
        in_part &= steps[earlier].step != &tq_stripe_step;
    return in_part && steps[k].step->applies(p);
}

bool tq_needs_preparing(const tq_preparation *preparation) {
    for (int k = 0; k < TQ_COUNT(steps); k++)
        if (applies(k, preparation))
            return true;
    return false;
}

bool tq_needs_all_views(const tq_preparation *preparation) {
    for (int k = 0; k < TQ_COUNT(steps); k++)
        if (applies(k, preparation) && steps[k].step->needs_all_views)
            return true;
    return false;
}

void tq_prepare(const tq_preparation *preparation, tq_sinogram *sinogram) {
    for (int k = 0; k < TQ_COUNT(steps); k++)
        if (applies(k, preparation))
            steps[k].step->run(preparation, sinogram);
}

int64_t tq_preparation_work(int64_t views, int64_t detectors) {
    return 2 * views + detectors;
}
