/* Chooses the method, and its lambda, for a scan whose rays cross from slice to slice. */
#ifndef TQ_JOBS_METHODS_VOLUME_METHODS_H
#define TQ_JOBS_METHODS_VOLUME_METHODS_H

#include "jobs/methods/method.h"

/* Once the scan is open. It also refuses what the method cannot do with this scan. */
tq_status tq_choose_for_volume(tq_recon_job *job);

/* Once it is prepared, if the method takes it whole. */
tq_status tq_choose_lambda_for_volume(tq_recon_job *job);

#endif
