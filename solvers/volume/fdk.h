/* Filtered back-projection for a circular cone beam (Feldkamp, Davis and Kress 1984), on upright
 * detectors. On those, the same weights serve laminography, parallel beams and wavering orbits. */
#ifndef TQ_SOLVERS_VOLUME_FDK_H
#define TQ_SOLVERS_VOLUME_FDK_H

#include "matgen/cone.h"
#include "matgen/upright.h"
#include "runtime/runtime.h"
#include "solvers/fourier/fbp.h"
#include "solvers/solve_job.h"

typedef struct tq_fdk {
    tq_grid grid; /* whose slices the job's port x takes */
    tq_ramp_window window;
    bool nonnegative;
    tq_range rows;    /* of the detector, that the job's port b has a sinogram for */
    tq_solve_job job; /* in single precision; it gets no residuals */
} tq_fdk;

/* Reads each row that the slices need once, in order. */
tq_status tq_fdk_run(tq_runtime *runtime, const tq_fdk *fdk);

#endif
