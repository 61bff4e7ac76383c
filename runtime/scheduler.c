/* Decides what happens next. Tasks are admitted strictly in order: their tiles are pinned, and
 * loaded if absent. That is the prefetcher, and it cannot deadlock, since a task never waits for a
 * later one. Admitted tasks then run in any order that their dependences allow, oldest first. */
#include "runtime/state.h"

enum { LEAST_LOOKAHEAD = 512, LOOKAHEAD_EACH = 32 }; /* tasks: in all, and for each worker */

static void foresee(tq_runtime *runtime, tq_tile *tile) {
    if (tile->is_token)
        return;
    const tq_use *next = tile->first_use;
    bool contents = !next || next->access & TQ_READ;
    bool computes = next && next->node->kind == TQ_RUN;
    tq_cache_foresee(runtime->cache, tile, computes ? next->node->number : TQ_NEVER, contents);
}

static tq_runner runner_of(const tq_runtime *runtime, const tq_task *task, int kind) {
    if (kind != TQ_RUN)
        return TQ_NOBODY;
    if (task->on_caller)
        return TQ_CALLER;
    return task->on_device && runtime->config.accelerator ? TQ_ISSUER : TQ_WORKER;
}

void tq_schedule_add(tq_runtime *runtime, const tq_task *task, int kind) {
    tq_node *node = tq_graph_add(&runtime->graph, task, kind, runner_of(runtime, task, kind));
    for (int k = 0; k < node->operands; k++)
        if (!node->use[k].previous)
            foresee(runtime, task->operand[k].tile);
    if (node->number == runtime->graph.admitted)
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
        if (!node->use[k].pinned && !operand[k].tile->is_token &&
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

static void admit(tq_runtime *runtime) {
    tq_graph *graph = &runtime->graph;
    int64_t lookahead = tq_max(LEAST_LOOKAHEAD, (int64_t)LOOKAHEAD_EACH * runtime->config.threads);
    while (graph->admitted < tq_min(graph->submitted, graph->oldest + lookahead)) {
        tq_node *node = tq_graph_node(graph, graph->admitted);
        if (node->kind == TQ_RUN && !pin_operands(runtime, node))
            break;
        tq_graph_admit_next(graph);
        runtime->holding++;
    }
}

/* After a failure, no task needs a thread. */
static tq_node *next_without_thread(tq_runtime *runtime) {
    tq_node *node = tq_graph_first_ready(&runtime->graph, TQ_NOBODY);
    for (tq_runner runner = 0; !node && runtime->call->status && runner < TQ_NOBODY; runner++)
        node = tq_graph_first_ready(&runtime->graph, runner);
    return node;
}

static void run_in_place(tq_runtime *runtime, tq_node *node) {
    tq_tile *tile = node->task.operand[0].tile;
    tq_graph_start(&runtime->graph, node);
    if (node->kind == TQ_SAVE && !runtime->call->status && tq_cache_save(runtime->cache, tile))
        return;
    if (node->kind == TQ_DROP)
        tq_cache_drop(runtime->cache, tile);
    tq_schedule_finish(runtime, node);
}

/* The caller's tasks keep their order, so only the first that waits can be taken. */
static tq_node *callers_turn(tq_runtime *runtime) {
    tq_graph *graph = &runtime->graph;
    runtime->caller_next = tq_max(runtime->caller_next, graph->oldest);
    for (; runtime->caller_next < graph->admitted; runtime->caller_next++) {
        tq_node *node = tq_graph_node(graph, runtime->caller_next);
        bool early = node->task.after_all && node->number > graph->oldest;
        if (node->task.on_caller && node->state == TQ_WAITING)
            return node->blockers == 0 && !early ? node : NULL;
    }
    return NULL;
}

void tq_wake_workers(tq_runtime *runtime, int64_t wanted) {
    for (; runtime->waking < tq_min(wanted, runtime->idle); runtime->waking++)
        pthread_cond_signal(&runtime->wake[TQ_WORKER]);
}

void tq_schedule(tq_runtime *runtime) {
    tq_graph *graph = &runtime->graph;
    admit(runtime);
    for (tq_node *node; (node = next_without_thread(runtime)) != NULL; admit(runtime))
        run_in_place(runtime, node);
    tq_wake_workers(runtime, graph->ready_count[TQ_WORKER]);
    if (graph->ready_count[TQ_ISSUER])

        pthread_cond_signal(&runtime->wake[TQ_ISSUER]);
    if (graph->oldest >= runtime->wake_caller_at || callers_turn(runtime))
        pthread_cond_signal(&runtime->wake[TQ_CALLER]);
}

tq_node *tq_schedule_take(tq_runtime *runtime, tq_runner kind) {
    tq_graph *graph = &runtime->graph;
    tq_node *node = kind == TQ_CALLER ? callers_turn(runtime) : tq_graph_first_ready(graph, kind);
    if (!node)
        return NULL;
    tq_graph_start(graph, node);

    for (int k = 0; k < node->operands; k++) {
        tq_operand *operand = &node->task.operand[k];
        if (node->use[k].pinned) /* all but tokens are, unless the call has failed */
            operand->matrix.data = tq_tile_data(operand->tile) + operand->offset;
    }
    return node;
}

void tq_schedule_transferred(tq_runtime *runtime, tq_tile *tile, bool write) {
    tq_cache_end_transfer(runtime->cache, tile);
    for (tq_use *use = tile->first_use, *next; use && use->node->number <= runtime->graph.admitted;
         use = next) {
        next = use->next;
        if (use->loading)
            tq_graph_unblock(&runtime->graph, use->node);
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
