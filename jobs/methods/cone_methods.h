/* Chooses and runs the methods that take a cone beam whole. */
#ifndef TQ_JOBS_METHODS_CONE_METHODS_H
#define TQ_JOBS_METHODS_CONE_METHODS_H

#include "jobs/methods/method.h"

/* Once the scan is open. It also refuses what the method cannot do with this cone. */
tq_status tq_choose_for_cone(tq_recon_job *job);

tq_status tq_solve_cone(tq_recon_job *job);

#endif
