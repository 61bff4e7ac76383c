/* Filtered back-projection by gridding. A fan is first regrouped into parallel views. */
#ifndef TQ_SOLVERS_FOURIER_GRIDDED_FBP_H
#define TQ_SOLVERS_FOURIER_GRIDDED_FBP_H

#include "solvers/fourier/fbp.h"
#include "solvers/solve_job.h"

bool tq_suits_gridded_fbp(tq_call *call, const tq_geometry *geometry);

/* The job's ports must move views in single precision. If it has room for residuals, it gets
 * estimates. */
tq_status tq_gridded_fbp(tq_runtime *runtime, const tq_geometry *geometry, tq_ramp_window window,
                         bool nonnegative, const tq_solve_job *job);

#endif
