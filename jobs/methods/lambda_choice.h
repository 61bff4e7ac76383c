/* Two ways to the regularisation from the data. */
#ifndef TQ_JOBS_METHODS_LAMBDA_CHOICE_H
#define TQ_JOBS_METHODS_LAMBDA_CHOICE_H

#include "jobs/methods/method.h"

/* From a few slices, in a moment: the lambda that holds the resolution, doubled as often as the
 * noise asks, unless one was given. Also finds whether the scan is truncated. For --lambda auto it
 * goes on to the other way, if that is quick. */
tq_status tq_adapt_lambda(tq_recon_job *job);

/* The lambda whose image of the middle slice best predicts views that LSQR was not given. */
tq_status tq_cross_validate_lambda(tq_recon_job *job);

#endif
