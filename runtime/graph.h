/* The window of submitted tasks and the dependences between them.
 *
 * Each tile has a queue of its coming uses. A use may proceed when it is first in the queue, or
 * when it and all before it only read. That one rule gives every read-write ordering, and the head
 * of the queue tells the cache when the tile is needed next. */
#ifndef TQ_RUNTIME_GRAPH_H
#define TQ_RUNTIME_GRAPH_H

#include "runtime/task.h"

enum { TQ_WINDOW = 8192 };

/* Who runs a task. The issuer queues tasks on the device, and saving and dropping need nobody. */
typedef enum tq_runner { TQ_CALLER, TQ_WORKER, TQ_ISSUER, TQ_NOBODY, TQ_RUNNERS } tq_runner;

typedef struct tq_node tq_node;

typedef struct tq_use {
    tq_node *node;
    struct tq_use *previous, *next;
    tq_access access;
    bool granted, pinned, loading;
} tq_use;

struct tq_node {
    tq_task task;
    enum { TQ_RUN, TQ_SAVE, TQ_DROP } kind;
    enum { TQ_WAITING, TQ_STARTED, TQ_FINISHED } state;
    tq_runner runner;
    int64_t number;
    int operands;
    int blockers;    /* uses not granted, and tiles still loading */
    int64_t brought; /* bytes that came into the cache for this task */
    tq_use use[TQ_OPERANDS];
};

/* Tasks before `oldest` have finished, and those before `admitted` hold their tiles in memory. */
typedef struct tq_graph {
    int64_t oldest, admitted, submitted;
    /* A bit for each admitted task that nothing blocks and nobody has started. */
    uint64_t ready[TQ_RUNNERS][TQ_WINDOW / 64];
    int ready_count[TQ_RUNNERS];
    tq_node node[TQ_WINDOW];
} tq_graph;

static inline tq_node *tq_graph_node(tq_graph *graph, int64_t number) {
    return &graph->node[number % TQ_WINDOW];
}

/* The window must have room. */
tq_node *tq_graph_add(tq_graph *graph, const tq_task *task, int kind, tq_runner runner);
void tq_graph_admit_next(tq_graph *graph);
void tq_graph_unblock(tq_graph *graph, tq_node *node);

/* The oldest task that is ready for this runner, or NULL. */
tq_node *tq_graph_first_ready(tq_graph *graph, tq_runner runner);
void tq_graph_start(tq_graph *graph, tq_node *node);
void tq_graph_finish(tq_graph *graph, tq_node *node);

#endif
