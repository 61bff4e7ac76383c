/* One step of preparing a sinogram. stages.c lists them in order. */
#ifndef TQ_JOBS_PREPARE_STAGE_H
#define TQ_JOBS_PREPARE_STAGE_H

#include "base/call.h"

/* One slice, which the stages change in place. */
typedef struct tq_sinogram {
    double *values;
    int64_t views, bins;
    int64_t step;              /* from one view to the next */
    const double *flat, *dark; /* of this slice; the first is NULL if there are none */
} tq_sinogram;

/* What is to be done to every slice of a scan. */
typedef struct tq_preparation {
    bool counts; /* the values are intensities */
    bool rings;
    int64_t bin;
    bool resamples; /* onto `bins` detectors, the first at `shift` in the binned row */
    int64_t bins;
    double shift;

    double *work;      /* views + detectors values */
    int64_t *repaired; /* counts the values that had to be interpolated */
} tq_preparation;

typedef struct tq_preparation_stage {
    bool (*applies)(const tq_preparation *preparation);
    void (*run)(const tq_preparation *preparation, tq_sinogram *sinogram);
} tq_preparation_stage;

extern const tq_preparation_stage tq_stuck_detector_stage, tq_logarithm_stage, tq_stripe_stage,
    tq_binning_stage, tq_centring_stage;

#endif
