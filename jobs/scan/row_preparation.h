/* Takes one row of the detector through the steps of jobs/prepare, on any thread. */
#ifndef TQ_JOBS_SCAN_ROW_PREPARATION_H
#define TQ_JOBS_SCAN_ROW_PREPARATION_H

#include "jobs/prepare/steps.h"
#include "jobs/scan/row_source.h"

/* All that the job asks for, or all that is left once the prepared rows are kept. */
tq_preparation tq_preparation_of(tq_sinograms *scan);

typedef struct tq_row_job {
    tq_sinograms *scan;
    tq_preparation preparation;

    /* Gets each run of views once it is through, in order. */
    void (*take)(void *self, const tq_sinogram *views);
    void *self;
    double *whole; /* instead: room for the row in all views, which stays there */
} tq_row_job;

/* The bytes of a lane: for this job; and for any job on the scan as it is tilted now. */
int64_t tq_row_job_bytes(const tq_row_job *job);
int64_t tq_any_row_job_bytes(tq_sinograms *scan);

tq_status tq_prepare_row(const tq_row_job *job, int64_t row, void *lane);

#endif
