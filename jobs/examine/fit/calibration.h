/* What the candidates of calibration share. calibration.c lists them in order. */
#ifndef TQ_JOBS_EXAMINE_FIT_CALIBRATION_H
#define TQ_JOBS_EXAMINE_FIT_CALIBRATION_H

#include "calibration/trial.h"
#include "jobs/examine/examination.h"

/* The orders by which candidates are compared. More would see more noise, and no more of a fault.
 */
enum { TQ_JUDGING_ORDERS = 24 };

typedef struct tq_calibration {
    tq_examination *e;
    tq_revision *revision;
    tq_pilot band;      /* a run of rows about the middle, in some of the views */
    tq_subject subject; /* that pilot, with its centre fitted */
    tq_misfit as_used;  /* with the centre that the job has */
    tq_misfit misfit;   /* with the one that fits best */
    double hardening;   /* that has been found, and that pilots get although the scan does not */
    bool is_explained;  /* a warning has named the cause of the misfit */
} tq_calibration;

/* It revises the scan, warns, or does nothing. It sets `tried` unless it could not look. */
typedef tq_status tq_candidate_fn(tq_calibration *c, bool *tried);

tq_candidate_fn tq_fit_axes, tq_fit_flats, tq_fit_sense, tq_fit_beam, tq_fit_lean, tq_fit_cone,
    tq_fit_hardening, tq_fit_shifts;

/* Keeps or drops an order of axes that is on trial, once all else has been fitted. */
void tq_judge_axes(const tq_calibration *c, bool fits);

/* ---- The one test of all candidates ---- */

/* Whether the lasting part of a misfit is more than noise can leave. */
bool tq_is_lasting(const tq_misfit *misfit);

/* Whether a candidate that leaves `after` has explained at least this share of that part. */
bool tq_explains(const tq_misfit *before, const tq_misfit *after, double share);

/* Fits some effects on the subject, beside those of a centre, a tilt and a cone that are a little
 * off. */
tq_status tq_fit_beside_geometry(tq_call *call, const tq_subject *subject, const tq_effect *effects,
                                 int count, tq_estimate *estimates, tq_misfit *left);

#endif
