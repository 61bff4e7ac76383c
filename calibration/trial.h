/* The one measure that judges all candidates: how much of a pilot no object explains, if it has a
 * certain beam. */
#ifndef TQ_CALIBRATION_TRIAL_H
#define TQ_CALIBRATION_TRIAL_H

#include "calibration/consistency.h"
#include "calibration/effects.h"

enum { TQ_MOST_EFFECTS = 10 };

/* The residual has a restless part, which changes from view to view as noise and jitter do, and a
 * lasting part, which a wrong geometry or a drift leaves. */
typedef struct tq_misfit {
    /* Weighted variances. The first is at most about 1, and for a sound scan the second is 0. */
    double restless, lasting;
    double freedom; /* how many independent values they rest on */
    /* Without weights, as shares of the norm of the moments. */
    double restless_share, lasting_share;
    double variance; /* of white noise in the pilot that would be as restless */
} tq_misfit;

static inline double tq_total(const tq_misfit *m) {
    return m->restless + m->lasting;
}

/* What is tried. */
typedef struct tq_subject {
    const tq_pilot *pilot;
    tq_range rows; /* that are judged */
    tq_beam beam;
    tq_outline outline;
} tq_subject;

typedef struct tq_trial {
    tq_call *call;
    tq_subject subject;
    tq_consistency consistency;
    float weight[TQ_MOST_ORDERS];
    double power;    /* of the moments */
    float *residual; /* [row][order][view], weighted */
    tq_misfit misfit;
} tq_trial;

/* With at most so many orders, and perhaps none: then its misfit is all zeros, and fits do nothing.
 * NULL after a failure. */
tq_trial *tq_trial_open(tq_call *call, const tq_subject *subject, int64_t orders);
void tq_trial_close(tq_trial *trial);

/* Measures again after the pilot's values have changed: with new weights, or with the same, so that
 * the misfits can be compared. */
tq_status tq_trial_measure(tq_trial *trial, bool weighs);

/* The weighted residual of one sinogram, and the adjoint, which overwrites that. */
void tq_trial_apply(const tq_trial *trial, const float *sinogram, float *residual, float *work);
void tq_trial_adjoint(const tq_trial *trial, float *residual, float *sinogram, float *work);

typedef struct tq_estimate {
    double amount, error; /* the standard error, from how the rows and the orders disagree */
} tq_estimate;

/* Finds the amounts of some effects, the same in all views, that leave the least lasting misfit.
 * Gives the misfit that is then left, and changes nothing. */
tq_status tq_trial_fit(const tq_trial *trial, const tq_effect *effects, int count,
                       tq_estimate *estimates, tq_misfit *left);

#endif
