/* Makes a factor in a directory, or finishes the one that was begun there. */
#ifndef TQ_JOBS_STORE_FACTOR_BUILD_H
#define TQ_JOBS_STORE_FACTOR_BUILD_H

#include "jobs/problem/problem.h"

/* A chance to refuse the job once its plan is known, before any file is made. */
typedef tq_status tq_admit_fn(void *self, tq_problem *problem);

typedef struct tq_factor_job {
    bool replace;       /* whatever factor is there */
    bool wait;          /* for another writer, instead of refusing */
    tq_admit_fn *admit; /* may be NULL */
    void *self;
    bool reused; /* set if the factor was there already */
} tq_factor_job;

/* Leaves the problem ready to solve. */
tq_status tq_make_factor(tq_problem *problem, const char *directory, tq_factor_job *job);

/* Goes on from the committed panels of a problem whose stores are open for writing. */
tq_status tq_finish_factor(tq_problem *problem);

#endif
