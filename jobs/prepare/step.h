/* One step of preparing a sinogram. steps.c lists them in order. */
#ifndef TQ_JOBS_PREPARE_STEP_H
#define TQ_JOBS_PREPARE_STEP_H

#include "jobs/prepare/corrections.h"

/* A run of views of one slice, which the steps change in place. */
typedef struct tq_sinogram {
    double *values;
    int64_t first_view, views, bins;
    int64_t step;        /* from one view to the next */
    double *flat, *dark; /* of this slice; the first is NULL if there are none */
    int64_t flat_step;   /* from one group of flats to the next */
    int64_t margin[2];   /* the columns without data, at the left end and at the right */
    double height;       /* rows from the detector's middle */
    const bool *stuck;   /* NULL, or for each detector whether its count never changes */
    tq_stripes *stripes; /* of this slice, if they are sought */
    bool *bad;           /* if not NULL, laid out like the values: marks those that are made up */
} tq_sinogram;

/* What is to be done to every slice of a scan. */
typedef struct tq_preparation {
    tq_values values;
    const tq_corrections *corrections;
    enum {
        TQ_ALL_STEPS,
        TQ_EARLY_STEPS,
        TQ_LATE_STEPS,
        TQ_STEPS_BEFORE_STRIPES
    } part; /* the late ones start at binning */
    bool as_is;
    bool is_single;            /* the result will be, so that the steps need be no more exact */
    bool has_gaps;             /* values may be NaN */
    bool lone_flat, lone_dark; /* there is only one frame of it */
    double hardening;
    int64_t bin;
    bool resamples; /* onto `bins` detectors, the first at `shift` in the binned row */
    int64_t bins;
    double shift;

    double *work;                /* tq_preparation_work() values */
    _Atomic int64_t *repaired;   /* counts the values that had to be interpolated */
    _Atomic int64_t *spots;      /* and the bright spots in flats and darks */
    _Atomic int64_t *flickering; /* and the pixels that flicker */
} tq_preparation;

typedef struct tq_preparation_step {
    bool (*applies)(const tq_preparation *preparation);
    void (*run)(const tq_preparation *preparation, tq_sinogram *sinogram);
    bool needs_all_views; /* else a few at a time will do, which stay in the cache */
} tq_preparation_step;

/* Until binning, the rows follow each other without a gap. */
static inline tq_stack tq_stack_of(const tq_sinogram *s) {
    return (tq_stack){s->values, 1, s->views, s->bins};
}

/* Finds the stripes of a slice whose probes have all been taken. */
void tq_settle_stripes(const tq_preparation *preparation, const tq_sinogram *sinogram);

extern const tq_preparation_step tq_lone_field_step, tq_uneven_air_step, tq_stuck_detector_step,
    tq_logarithm_step, tq_gap_step, tq_margin_step, tq_air_step, tq_view_bridging_step,
    tq_zinger_step, tq_stripe_step, tq_hardening_step, tq_shear_step, tq_binning_step,
    tq_truncation_step, tq_centring_step, tq_view_dropping_step;

#endif
