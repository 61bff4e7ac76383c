/* The slices of a study that this process solves: those that an earlier run left undone, dealt out
 * to the ranks in runs. Solvers see them numbered from 0. The runs are short, so that the finished
 * slices soon form a prefix of the output, from which any number of ranks can resume. */
#ifndef TQ_JOBS_PROBLEM_SLICE_PARTITION_H
#define TQ_JOBS_PROBLEM_SLICE_PARTITION_H

#include "base/port.h"
#include "formats/writer.h"

typedef struct tq_results {
    double *residual, *iterations; /* of each slice */
} tq_results;

typedef struct tq_slice_partition {
    tq_call *call;
    tq_writer *writer;
    tq_port b, x;   /* of the whole study */
    tq_results all; /* likewise; complete on the leader once it has collected */
    bool one_run;   /* for each rank */

    int64_t first, run;
    tq_results own;
    int64_t *done; /* of each rank's slices */
    double told_at;
} tq_slice_partition;

/* Takes the fields above `first`, and sets the ports of this rank's slices. */
tq_status tq_partition_open(tq_slice_partition *partition, tq_port *b, tq_port *x);
void tq_partition_close(tq_slice_partition *partition);

/* The study's number of this rank's slice k. */
int64_t tq_partition_slice(const tq_slice_partition *partition, int64_t k);

/* Says that this rank's slices before `done` are written and have their results. */
tq_status tq_partition_commit(void *partition, int64_t done);

/* On the leader, waits for the slices of all. */
tq_status tq_partition_collect(tq_slice_partition *partition);

#endif
