/* Fits effects whose amounts differ from view to view, such as shifts and the flats' patterns.
 *
 * It minimises |r + C sum_e x_e d_e|^2 / v + sum_e |had_e + x_e|^2 / spread_e^2, where C takes the
 * weighted residual and v is the variance of r. The image is eliminated, as in van Leeuwen,
 * Maretzke and Batenburg (2018, arXiv:1705.08678), and so slow drifts converge as fast as jitter.
 */
#ifndef TQ_CALIBRATION_VIEW_FIT_H
#define TQ_CALIBRATION_VIEW_FIT_H

#include "calibration/trial.h"

typedef struct tq_view_effect {
    tq_effect effect;
    double spread;     /* that its amounts are expected to have; 0 for one amount in all views */
    const double *had; /* the amounts that the pilot has been given already, or NULL */

    /* The results. */
    double *amount;  /* for each view; the caller's memory */
    double error;    /* that noise gives an amount */
    double evidence; /* how much they explain, over what so many amounts would by chance */
} tq_view_effect;

/* Chance gives an evidence of about 1, and the errors of a sound scan's sampling up to 2. */
#define TQ_LEAST_EVIDENCE 3.0

tq_status tq_fit_views(const tq_trial *trial, tq_view_effect *effects, int count);

#endif
