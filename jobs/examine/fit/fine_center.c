/* Half a turn has opposite rays only where its ends meet, and two noisy views place the centre of a
 * wide detector to half a column. A moment of the order n joins the ends over 1 / n of the turn. */
#include "jobs/examine/fit/fine_center.h"

#include "jobs/examine/fit/pilot_reading.h"
#include "matgen/coverage.h"

enum { VIEWS = 2048, COLUMNS = 512, COARSE_ORDERS = 12, ORDERS = 160, STEPS = 4 };

/* In columns. Opposite rays that are this sure need no help, and neither need smaller changes. */
#define GOOD_ENOUGH 0.05

#define FARTHEST 4.0 /* visible shifts; a fit that goes further has met another fault */

static tq_estimate fit_center(const tq_examination *e, const tq_pilot *pilot, tq_center found) {
    double start = found.index,
           farthest = FARTHEST * tq_visible_shift(e->rays.detectors) / fmax(0.2, found.confidence);
    int64_t orders = found.confidence < TQ_POOR_CONFIDENCE ? COARSE_ORDERS : ORDERS;
    tq_subject s = tq_subject_of(e, pilot);
    tq_estimate step = {0, INFINITY}, total = step;
    tq_misfit left;
    s.beam.center = (start - (double)pilot->first_column) / (double)pilot->column_bin;
    for (int k = 0; k < STEPS && (k <= (found.confidence < TQ_POOR_CONFIDENCE) ||
                                  fabs(step.amount) > GOOD_ENOUGH * (double)pilot->column_bin);
         k++) {
        tq_trial *trial = tq_trial_open(e->call, &s, k == 0 ? orders : ORDERS);
        if (trial)
            tq_trial_fit(trial, &(tq_effect){.kind = TQ_SIDEWAYS}, 1, &step, &left);
        tq_trial_close(trial);
        total = (tq_estimate){total.amount + step.amount, step.error};
        s.beam.center += step.amount / (double)pilot->column_bin;
        if (!(fabs(total.amount) < farthest))
            return (tq_estimate){0, INFINITY};
    }
    return total;
}

tq_center tq_refine_center(const tq_examination *e, tq_center found) {
    int64_t detectors = e->rays.detectors;
    tq_pilot pilot = {0};
    tq_estimate change = {0, INFINITY};
    if (isnan(found.index) || e->is_off_plane ||
        found.confidence >= tq_confidence_for(GOOD_ENOUGH, detectors) ||
        tq_goes_all_round(e->call, &e->rays))
        return found;
    if (tq_pilot_of_sample(e, VIEWS, COLUMNS, &pilot) == TQ_OK && pilot.rows > 0)
        change = fit_center(e, &pilot, found);
    tq_pilot_free(e->call, &pilot);
    double confidence = tq_confidence_for(change.error, detectors);
    if (confidence <= found.confidence)
        return found;
    return (tq_center){found.index + (fabs(change.amount) > GOOD_ENOUGH ? change.amount : 0),
                       confidence, found.mismatch};
}
