/* A task: a kernel, and the tiles that it reads and writes. */
#ifndef TQ_RUNTIME_TASK_H
#define TQ_RUNTIME_TASK_H

#include "base/matrix.h"
#include "ooc/cache.h"

enum { TQ_OPERANDS = 5 };

/* TQ_WRITE replaces the whole tile: what it held is not loaded. TQ_KEEP reads it alone. */
typedef enum tq_access {
    TQ_READ = 1,
    TQ_WRITE = 2,
    TQ_UPDATE = TQ_READ | TQ_WRITE,
    TQ_KEEP = TQ_READ | 4
} tq_access;

/* A matrix inside a tile. Its data pointer is set while the task runs. */
typedef struct tq_operand {
    tq_tile *tile;
    tq_matrix matrix;
    int64_t offset; /* in bytes */
    tq_access access;
} tq_operand;

typedef struct tq_worker {
    tq_call *call;
    const struct tq_backend *backend;
    void *workspace;
} tq_worker;

typedef struct tq_task tq_task;
typedef void tq_kernel(const tq_task *task, const tq_worker *worker);

struct tq_task {
    const char *name;
    tq_kernel *kernel;
    tq_operand operand[TQ_OPERANDS]; /* distinct tiles, up to the first NULL */
    double flops;
    double other_work; /* for the progress alone: what the rest of it would be in flops */
    bool on_caller; /* run by the submitting thread, in order: for file libraries and callbacks */
    bool after_all; /* with on_caller: run once every earlier task and save has finished */
    bool on_device; /* if there is one; the kernel then touches its tiles only through the back end
                     */
    void *context;  /* the rest is the kernel's own */
    int64_t index[4];
    double scalar;
};

static inline int tq_operand_count(const tq_task *task) {
    int count = 0;
    while (count < TQ_OPERANDS && task->operand[count].tile)
        count++;
    return count;
}

#endif
