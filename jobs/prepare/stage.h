/* One step of preparing a sinogram. stages.c lists them in order. */
#ifndef TQ_JOBS_PREPARE_STAGE_H
#define TQ_JOBS_PREPARE_STAGE_H

#include "jobs/prepare/corrections.h"

/* A run of views of one slice, which the stages change in place. */
typedef struct tq_sinogram {
    double *values;
    int64_t first_view, views, bins;
    int64_t step;        /* from one view to the next */
    double *flat, *dark; /* of this slice; the first is NULL if there are none */
    int64_t flat_step;   /* from one group of flats to the next */
    int64_t margin[2];   /* the columns without data, at the left end and at the right */
    double height;       /* rows from the detector's middle */
    const bool *stuck;   /* NULL, or for each detector whether its count never changes */
    bool *bad;           /* if not NULL, laid out like the values: marks those that are made up */
} tq_sinogram;

/* What is to be done to every slice of a scan. */
typedef struct tq_preparation {
    tq_values values;
    const tq_corrections *corrections;
    enum {
        TQ_ALL_STAGES,
        TQ_EARLY_STAGES,
        TQ_LATE_STAGES
    } part; /* the late ones start at binning */
    bool rings, as_is;
    bool is_single;            /* the result will be, so that the stages need be no more exact */
    bool has_gaps;             /* values may be NaN */
    bool lone_flat, lone_dark; /* there is only one frame of it */
    double hardening;
    int64_t bin;
    bool resamples; /* onto `bins` detectors, the first at `shift` in the binned row */
    int64_t bins;
    double shift;

    double *work;              /* tq_preparation_work() values */
    _Atomic int64_t *repaired; /* counts the values that had to be interpolated */
    _Atomic int64_t *spots;    /* and the bright spots in flats and darks */
} tq_preparation;

typedef struct tq_preparation_stage {
    bool (*applies)(const tq_preparation *preparation);
    void (*run)(const tq_preparation *preparation, tq_sinogram *sinogram);
    bool needs_all_views; /* else a few at a time will do, which stay in the cache */
} tq_preparation_stage;

/* Until binning, the rows follow each other without a gap. */
static inline tq_stack tq_stack_of(const tq_sinogram *s) {
    return (tq_stack){s->values, 1, s->views, s->bins};
}

extern const tq_preparation_stage tq_lone_field_stage, tq_uneven_air_stage, tq_stuck_detector_stage,
    tq_logarithm_stage, tq_gap_stage, tq_margin_stage, tq_air_stage, tq_view_bridging_stage,
    tq_zinger_stage, tq_stripe_stage, tq_hardening_stage, tq_shear_stage, tq_binning_stage,
    tq_truncation_stage, tq_centring_stage, tq_view_dropping_stage;

#endif
