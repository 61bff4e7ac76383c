/* A GPU as the third level of the runtime, above the disk and the host's cache.
 *
 * A tile on the device is a copy of one in the host's cache, and may be newer. One thread queues
 * the device's tasks with their uploads, and a task counts as finished once it is queued. A copy
 * comes back only when the host wants its tile. */
#ifndef TQ_RUNTIME_ACCELERATOR_H
#define TQ_RUNTIME_ACCELERATOR_H

#include "ooc/arena.h"
#include "runtime/driver.h"
#include "runtime/task.h"

typedef struct tq_accelerator {
    tq_call *call;
    const tq_driver *driver;
    tq_gpu *gpu;
    tq_label name;
    int64_t budget;                       /* bytes */
    _Atomic int64_t uploaded, downloaded; /* bytes */
    struct tq_copies *copies;
} tq_accelerator;

/* Leaves *accelerator NULL on failure. */
tq_status tq_accelerator_open(tq_call *call, tq_gpu_config config, tq_accelerator **accelerator);
void tq_accelerator_close(tq_accelerator *accelerator);

/* Between ordinary memory and the device's, in the compute queue, and waits for it. */
void tq_accelerator_move(tq_accelerator *accelerator, bool up, void *host, void *device,
                         int64_t bytes);

/* The rest is for the runtime, and is in copies.c. */

tq_status tq_copies_create(tq_accelerator *accelerator);
void tq_copies_free(tq_accelerator *accelerator);

/* For a phase, whose host cache lies in `host`. Ending waits for the device and forgets its tiles.
 */
void tq_copies_begin(tq_accelerator *accelerator, const tq_arena *host, int64_t capacity);
void tq_copies_end(tq_accelerator *accelerator);

/* Queues a task, whose matrices point into the host's cache, on copies of its tiles. */
void tq_copies_run(tq_accelerator *accelerator, tq_task *task);

/* Readies a tile in the host's cache for this access. TQ_WRITE also serves for dropping it. */
void tq_copies_yield(tq_accelerator *accelerator, tq_tile *tile, tq_access access);

#endif
