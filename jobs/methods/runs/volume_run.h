/* Runs a method on a volume that is solved whole. */
#ifndef TQ_JOBS_METHODS_RUNS_VOLUME_RUN_H
#define TQ_JOBS_METHODS_RUNS_VOLUME_RUN_H

#include "jobs/methods/runs/iteration_run.h"

/* Begins the output, and fills it by FDK. */
tq_status tq_back_project_volume(tq_recon_job *job);

/* The `iterate` of a driver. */
tq_status tq_iterate_volume(tq_iteration_run *run);

#endif
