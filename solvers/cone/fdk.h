/* Filtered back-projection for a circular cone beam (Feldkamp, Davis and Kress 1984). */
#ifndef TQ_SOLVERS_CONE_FDK_H
#define TQ_SOLVERS_CONE_FDK_H

#include "matgen/cone.h"
#include "runtime/runtime.h"
#include "solvers/fourier/fbp.h"
#include "solvers/solve_job.h"

typedef struct tq_fdk {
    const tq_geometry *g;
    tq_ramp_window window;
    bool nonnegative;
    tq_range rows;    /* of the detector, that the job's port b has a sinogram for */
    tq_range slices;  /* that its port x takes; they may lie beyond the volume */
    tq_solve_job job; /* in single precision; it gets no residuals */
} tq_fdk;

/* Reads each row that the slices need once, in order. */
tq_status tq_fdk_run(tq_runtime *runtime, const tq_fdk *fdk);

#endif
