/* Chooses the method where the user has not, and the regularisation. */
#ifndef TQ_JOBS_METHODS_AUTO_METHOD_H
#define TQ_JOBS_METHODS_AUTO_METHOD_H

#include "jobs/methods/method.h"

/* Before the data are read: what the options alone decide. */
tq_status tq_follow_options(tq_recon_job *job, bool with_matrix);

/* Sets the job's method and its problem's lambda and precision, the same on all ranks. It may
 * centre the detector for the method, which changes the problem's geometry. */
tq_status tq_choose_method(tq_recon_job *job);

/* Lets auto take `edges` if the scan needs it, and returns whether it has. */
bool tq_choose_edges(tq_recon_job *job);

#endif
