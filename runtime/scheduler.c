/* Decides what happens next. Tasks are staged strictly in order: their tiles are pinned, and loaded
 * if absent. That is the prefetcher, and it cannot deadlock, since a task never waits for a later
 * one. Staged tasks then run in any order that their dependences allow, oldest first. */
#include "runtime/state.h"

#include <string.h>

enum { LOOKAHEAD = 512 }; /* tasks; bounds the search for a ready one */

static void foresee(tq_runtime *runtime, tq_tile *tile) {
    const tq_use *next = tile->first_use;
    bool contents = !next || next->access & TQ_READ;
    bool computes = next && next->node->kind == TQ_RUN;
    tq_cache_foresee(runtime->cache, tile, computes ? next->node->number : TQ_NEVER, contents);
}

void tq_schedule_add(tq_runtime *runtime, const tq_task *task, int kind) {
    tq_node *node = tq_graph_add(&runtime->graph, task, kind);
    for (int k = 0; k < node->operands; k++)
        if (!node->use[k].previous)
            foresee(runtime, task->operand[k].tile);
    if (node->number == runtime->graph.staged)
        tq_schedule(runtime);
}

void tq_schedule_finish(tq_runtime *runtime, tq_node *node) {
    tq_graph_finish(&runtime->graph, node);
    runtime->ahead -= node->brought;
    runtime->holding--;
    for (int k = 0; k < node->operands; k++) {
        tq_tile *tile = node->task.operand[k].tile;
        foresee(runtime, tile);
        if (node->use[k].pinned)
            tq_cache_unpin(runtime->cache, tile, node->use[k].access & TQ_WRITE);
    }
}

/* The largest operand not yet pinned. tq_room_for() relies on this order. */
static int next_to_pin(const tq_node *node) {
    const tq_operand *operand = node->task.operand;
    int best = -1;
    for (int k = 0; k < node->operands; k++)
        if (!node->use[k].pinned &&
            (best < 0 || operand[k].tile->bytes > operand[best].tile->bytes))
            best = k;
    return best;
}

static bool pin_operands(tq_runtime *runtime, tq_node *node) {
    tq_cache *cache = runtime->cache;
    /* With nothing else under way, even the task's own other tiles may have to move. */
    bool alone = runtime->holding == 0;
    bool starved = runtime->holding <= runtime->config.threads;
    for (int k; !runtime->call->status && (k = next_to_pin(node)) >= 0;) {
        tq_tile *tile = node->task.operand[k].tile;
        tq_use *use = &node->use[k];
        bool absent = !tile->frame;
        if (absent && !starved && runtime->ahead >= runtime->prefetch_limit)
            return false;
        if (!tq_cache_pin(cache, tile, use->access & TQ_READ, alone ? -1 : node->number)) {
            if (!alone || tq_cache_transfers(cache))
                return false;
            tq_fail(runtime->call, TQ_ERR_MEMORY,
                    "too little memory for the tiles of one %s task; raise --memory",
                    node->task.name);
            break;
        }
        use->pinned = true;
        use->loading = tq_tile_loading(tile);
        node->blockers += use->loading;
        node->brought += absent ? tile->bytes : 0;
        runtime->ahead += absent ? tile->bytes : 0;
    }
    return true;
}

static void stage(tq_runtime *runtime) {
    tq_graph *graph = &runtime->graph;
    while (graph->staged < tq_min(graph->submitted, graph->oldest + LOOKAHEAD)) {
        tq_node *node = tq_graph_node(graph, graph->staged);
        if (node->kind == TQ_RUN && !pin_operands(runtime, node))
            break;
        graph->staged++;
        runtime->holding++;
    }
}

static bool is_ready(const tq_node *node) {
    return node->state == TQ_WAITING && node->blockers == 0;
}

static tq_thread_kind runner_of(const tq_runtime *runtime, const tq_node *node) {
    return node->task.on_caller                                  ? TQ_CALLER
           : node->task.on_device && runtime->config.accelerator ? TQ_ISSUER
                                                                 : TQ_WORKER;
}

/* Saving and dropping need no thread, and after a failure nothing does. */
static bool run_in_place(tq_runtime *runtime, tq_node *node) {
    tq_tile *tile = node->task.operand[0].tile;
    node->state = TQ_STARTED;
    if (node->kind == TQ_SAVE && !runtime->call->status && tq_cache_save(runtime->cache, tile))
        return false;
    if (node->kind == TQ_DROP)
        tq_cache_drop(runtime->cache, tile);
    tq_schedule_finish(runtime, node);
    return true;
}

/* The caller's tasks keep their order, so only the first that waits can be taken. */
static tq_node *callers_turn(tq_runtime *runtime) {
    tq_graph *graph = &runtime->graph;
    runtime->caller_next = tq_max(runtime->caller_next, graph->oldest);
    for (; runtime->caller_next < graph->staged; runtime->caller_next++) {
        tq_node *node = tq_graph_node(graph, runtime->caller_next);
        bool early = node->task.after_all && node->number > graph->oldest;
        if (node->task.on_caller && node->state == TQ_WAITING)
            return is_ready(node) && !early ? node : NULL;
    }
    return NULL;
}

void tq_schedule(tq_runtime *runtime) {
    tq_graph *graph = &runtime->graph;
    int runnable[TQ_THREAD_KINDS];
    for (bool again = true; again;) {
        stage(runtime);
        again = false;
        memset(runnable, 0, sizeof runnable);
        for (int64_t n = graph->oldest; n < graph->staged; n++) {
            tq_node *node = tq_graph_node(graph, n);
            if (!is_ready(node))
                continue;
            if (node->kind != TQ_RUN || runtime->call->status)
                again |= run_in_place(runtime, node);
            else
                runnable[runner_of(runtime, node)]++;
        }
    }
    for (int k = 0; k < tq_min(runnable[TQ_WORKER], runtime->idle); k++)
        pthread_cond_signal(&runtime->wake[TQ_WORKER]);
    if (runnable[TQ_ISSUER])
        pthread_cond_signal(&runtime->wake[TQ_ISSUER]);
    if (graph->oldest >= runtime->wake_caller_at || callers_turn(runtime))
        pthread_cond_signal(&runtime->wake[TQ_CALLER]);
}

tq_node *tq_schedule_take(tq_runtime *runtime, tq_thread_kind kind) {
    tq_graph *graph = &runtime->graph;
    tq_node *node = kind == TQ_CALLER ? callers_turn(runtime) : NULL;
    for (int64_t n = graph->oldest; kind != TQ_CALLER && !node && n < graph->staged; n++) {
        tq_node *candidate = tq_graph_node(graph, n);
        if (is_ready(candidate) && candidate->kind == TQ_RUN &&
            runner_of(runtime, candidate) == kind)
            node = candidate;
    }
    if (!node)
        return NULL;
    node->state = TQ_STARTED;
    for (int k = 0; k < node->operands; k++) {
        tq_operand *operand = &node->task.operand[k];
        if (node->use[k].pinned) /* all are, unless the call has failed */
            operand->view.data = tq_tile_data(operand->tile) + operand->offset;
    }
    return node;
}

void tq_schedule_transferred(tq_runtime *runtime, tq_tile *tile, bool write) {
    tq_cache_end_transfer(runtime->cache, tile);
    for (tq_use *use = tile->first_use, *next; use && use->node->number <= runtime->graph.staged;
         use = next) {
        next = use->next;
        use->node->blockers -= use->loading;
        use->loading = false;
        if (write && use->node->kind == TQ_SAVE && use->node->state == TQ_STARTED)
            tq_schedule_finish(runtime, use->node);
    }
    tq_schedule(runtime);
}

/* Call before anything that changes the number of idle workers or of transfers. */
void tq_count_stall(tq_runtime *runtime) {
    double now = tq_seconds();
    if (runtime->cache && tq_cache_transfers(runtime->cache))
        runtime->counts.stalled +=
            (now - runtime->counted_at) * runtime->idle / runtime->config.threads;
    runtime->counted_at = now;
}
