/* The state of an iteration on a volume, kept beside the output so that the same job can go on from
 * it. No slice of a volume is finished before the others, so the output itself cannot serve. */
#ifndef TQ_JOBS_METHODS_RUNS_CHECKPOINT_H
#define TQ_JOBS_METHODS_RUNS_CHECKPOINT_H

#include "base/files.h"
#include "jobs/methods/method.h"

typedef struct tq_checkpoint {
    tq_call *call;
    tq_path path; /* empty if this process keeps none */
    uint64_t key;
    double due; /* the time from which the next is written */
} tq_checkpoint;

/* A hidden name beside the output, or in the scratch folder for an output in memory. */
tq_path tq_beside_output(const tq_recon_job *job, const char *suffix);

/* For an iteration that has begun. It takes up what the same job has left, if anything. */
tq_checkpoint tq_resume_iteration(tq_recon_job *job, tq_iteration *it);

/* After a step. It writes only as often as costs little, and only if the disk has room. */
void tq_keep_iteration(tq_checkpoint *checkpoint, const tq_iteration *it);

void tq_remove_checkpoint(const tq_checkpoint *checkpoint);

#endif
