/* What the runtime needs of a GPU: memory, and three queues that only marks put in order. It is the
 * table of a plug-in. Any thread may call it. */
#ifndef TQ_RUNTIME_DRIVER_H
#define TQ_RUNTIME_DRIVER_H

#include "base/call.h"

typedef struct tq_gpu tq_gpu;

typedef enum tq_queue { TQ_UPLOAD, TQ_COMPUTE, TQ_DOWNLOAD, TQ_QUEUES } tq_queue;

enum {
    TQ_MARKS = 16,
    TQ_ALL_SO_FAR = -1
}; /* the marks of each queue; the second is only awaited */

typedef struct tq_gpu_config {
    int index;                   /* negative: that of `local_rank`, in turn */
    int local_rank, local_ranks; /* those that share a device divide its memory */
    int64_t budget;              /* 0 for most of what is free */
    tq_call *call;
    tq_status (*fail)(tq_call *call, tq_status status, const char *format, ...) TQ_PRINTF(3);
} tq_gpu_config;

typedef struct tq_driver {
    /* Fails the call if it returns NULL. `name` is like "cuda:0". */
    tq_gpu *(*open)(const tq_gpu_config *config, tq_label *name);
    void (*close)(tq_gpu *gpu);

    /* Inside the budget, as the kernels' own workspace is. Freeing waits for the queues. */
    void *(*alloc)(tq_gpu *gpu, int64_t bytes);
    void (*free)(tq_gpu *gpu, void *memory, int64_t bytes);
    int64_t (*available)(const tq_gpu *gpu);

    /* Waits for all queues, and frees the kernels' workspace. */
    void (*drain)(tq_gpu *gpu);

    /* Only copies to and from pinned memory overlap other work. Pinning may be refused. */
    bool (*pin)(tq_gpu *gpu, void *host, int64_t bytes);
    void (*unpin)(tq_gpu *gpu, void *host);
    void (*copy)(tq_gpu *gpu, tq_queue queue, bool up, void *host, void *device, int64_t bytes);

    /* A mark stands for all that its queue held when it was last set. Another queue can follow it,
     * and the calling thread can await it. */
    void (*mark)(tq_gpu *gpu, tq_queue queue, int mark);
    void (*follow)(tq_gpu *gpu, tq_queue follower, tq_queue queue, int mark);
    void (*await)(tq_gpu *gpu, tq_queue queue, int mark);

    const struct tq_backend *backend;
} tq_driver;

#endif
