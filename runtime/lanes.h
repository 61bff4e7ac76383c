/* Large buffers for tasks, of which the budget may hold fewer than there are workers. */
#ifndef TQ_RUNTIME_LANES_H
#define TQ_RUNTIME_LANES_H

#include "runtime/runtime.h"

typedef struct tq_task_lanes {
    tq_runtime *runtime;
    int64_t count, step, submitted;
    char *memory;
    atomic_bool *taken;
    tq_tile *token;
} tq_task_lanes;

/* As many of this size as fit `room`, and at least one. On failure too, they must be closed. */
tq_status tq_task_lanes_open(tq_runtime *runtime, int64_t bytes, int64_t room,
                             tq_task_lanes *lanes);
void tq_task_lanes_close(tq_task_lanes *lanes);

/* Submits a task that has an operand to spare. It does not start before a lane is free, so that
 * the other workers stay free to help. */
void tq_submit_for_lane(tq_task_lanes *lanes, tq_task task);

/* For such a task, while it runs. */
void *tq_take_lane(const tq_task_lanes *lanes);
void tq_return_lane(const tq_task_lanes *lanes, const void *lane);

#endif
