/* When a candidate has explained something. */
#include "jobs/examine/fit/calibration.h"

/* Standard deviations of a sum of squares. They are so many because neighbouring rows and orders
 * share their noise. */
#define BEYOND_CHANCE 8.0

/* The lasting misfit that sampling and rounding leave of exact data, in the trial's weights. */
#define SAMPLING_MISFIT 0.1

static double by_chance(const tq_misfit *m) {
    return BEYOND_CHANCE * m->restless * sqrt(2 / m->freedom);
}

bool tq_is_lasting(const tq_misfit *m) {
    return m->freedom > 0 && m->lasting > fmax(SAMPLING_MISFIT, by_chance(m));
}

bool tq_explains(const tq_misfit *before, const tq_misfit *after, double share) {
    return tq_is_lasting(before) && after->freedom > 0 &&
           before->lasting - after->lasting > fmax(share * before->lasting, by_chance(after));
}

tq_status tq_fit_beside_geometry(tq_call *call, const tq_subject *s, const tq_effect *effects,
                                 int count, tq_estimate *estimates, tq_misfit *left) {
    static const tq_effect_kind geometry[] = {TQ_SIDEWAYS, TQ_ROLL, TQ_CONE_SLANT, TQ_SLANT};
    int usable = s->pilot->rows < 3         ? 1
                 : s->beam.convergence == 0 ? 2
                                            : TQ_COUNT(geometry),
        all = count;
    tq_effect list[TQ_MOST_EFFECTS];
    tq_estimate found[TQ_MOST_EFFECTS] = {0};
    for (int k = 0; k < count; k++)
        list[k] = effects[k];
    for (int k = 0; k < usable; k++) {
        bool is_asked = false;
        for (int other = 0; other < count; other++)
            is_asked |= effects[other].kind == geometry[k];
        if (!is_asked)
            list[all++] = (tq_effect){.kind = geometry[k]};
    }
    tq_trial *trial = tq_trial_open(call, s, TQ_JUDGING_ORDERS);
    *left = (tq_misfit){0};
    if (trial)
        tq_trial_fit(trial, list, all, found, left);
    tq_trial_close(trial);
    for (int k = 0; k < count; k++)
        estimates[k] = found[k];
    return call->status;
}
