/* What the runtime's own files share. One lock guards all of it, and the cache. */
#ifndef TQ_RUNTIME_STATE_H
#define TQ_RUNTIME_STATE_H

#include "base/team.h"
#include "runtime/accelerator.h"
#include "runtime/config.h"
#include "runtime/graph.h"

#include <pthread.h>

typedef struct tq_thread {
    tq_runtime *runtime;
    pthread_t handle;
    tq_worker worker;
    int lane;
    tq_runner kind;
} tq_thread;

struct tq_runtime {
    tq_call *call;
    tq_runtime_config config;
    tq_io *io;
    tq_cache *cache;
    tq_thread *thread; /* the caller, the workers, and the issuer if there is one */
    int started;
    int64_t hidden;       /* charged for the libraries' buffers, which they keep */
    int64_t device_cache; /* bytes, in this phase */

    pthread_mutex_t lock;
    pthread_cond_t wake[TQ_RUNNERS], helpers_gone;
    bool stopping;
    int idle, waking; /* workers; the second are those among the first that were signalled */
    struct tq_split_work *splits; /* that have parts left */
    struct tq_flow *flow;         /* the stream under way */
    tq_team team;
    int64_t wake_caller_at; /* when graph.oldest gets here */
    int64_t prefetch_limit; /* of the next */
    int64_t ahead;          /* bytes brought in for tasks that have not finished */
    int64_t holding;        /* admitted tasks that have not finished */
    int64_t caller_next;    /* no task of the caller's before this one is waiting */

    struct {
        void (*submit)(void *self);
        void *self;
        double every, since; /* flops */
    } side;                  /* the caller's alone */

    tq_runtime_counts counts;
    double counted_at, unreported; /* the second in flops */
    tq_graph graph;
};

/* scheduler.c; all under the lock. */
void tq_schedule(tq_runtime *runtime);
void tq_schedule_add(tq_runtime *runtime, const tq_task *task, int kind);
tq_node *tq_schedule_take(tq_runtime *runtime, tq_runner kind);
void tq_schedule_finish(tq_runtime *runtime, tq_node *node);
void tq_schedule_transferred(tq_runtime *runtime, tq_tile *tile, bool write);
void tq_count_stall(tq_runtime *runtime);
void tq_wake_workers(tq_runtime *runtime, int64_t wanted);

void tq_nap(tq_runtime *runtime); /* the caller's, until it is woken or progress is due */

/* stream.c */
void tq_serve_stream(void *runtime, const tq_stream *stream, char *lanes, int64_t count,
                     int64_t step);

/* Runs an item of the stream, if one is ready. Enters and leaves with the lock held. */
bool tq_run_item(tq_thread *thread);

/* split.c */
void tq_split_among(void *runtime, int64_t parts, tq_part_fn *run, void *self);
void tq_join_team(tq_thread *thread);

/* Runs parts of another thread's work, if there are any. Enters and leaves with the lock held. */
bool tq_help(tq_thread *thread);

/* runtime.c: the cache's callbacks. */
void tq_runtime_reclaim(void *owner, tq_tile *tile, bool contents);
void tq_runtime_transferred(void *owner, tq_tile *tile, bool write, double began);

#endif
