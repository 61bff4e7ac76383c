#include "runtime/graph.h"

static void flip_ready(tq_graph *graph, const tq_node *node, int change) {
    graph->ready[node->runner][node->number % TQ_WINDOW / 64] ^= (uint64_t)1 << node->number % 64;
    graph->ready_count[node->runner] += change;
}

void tq_graph_admit_next(tq_graph *graph) {
    const tq_node *node = tq_graph_node(graph, graph->admitted++);
    if (node->blockers == 0)
        flip_ready(graph, node, 1);
}

void tq_graph_unblock(tq_graph *graph, tq_node *node) {
    if (--node->blockers == 0 && node->number < graph->admitted)
        flip_ready(graph, node, 1);
}

tq_node *tq_graph_first_ready(tq_graph *graph, tq_runner runner) {
    if (graph->ready_count[runner] == 0)
        return NULL;
    for (int64_t number = graph->oldest;; number += 64 - number % 64) {
        uint64_t bits = graph->ready[runner][number % TQ_WINDOW / 64] >> number % 64;
        if (bits)
            return tq_graph_node(graph, number + __builtin_ctzll(bits));
    }
}

void tq_graph_start(tq_graph *graph, tq_node *node) {
    node->state = TQ_STARTED;
    flip_ready(graph, node, -1);
}

static void grant_from(tq_graph *graph, tq_use *use) {
    for (; use && !use->granted; use = use->next) {
        const tq_use *ahead = use->previous;
        if (ahead && !(ahead->granted && ahead->access == TQ_READ && use->access == TQ_READ))
            return;
        use->granted = true;
        tq_graph_unblock(graph, use->node);
    }
}

tq_node *tq_graph_add(tq_graph *graph, const tq_task *task, int kind, tq_runner runner) {
    tq_node *node = tq_graph_node(graph, graph->submitted);
    *node = (tq_node){.task = *task, .kind = kind, .runner = runner, .number = graph->submitted++};
    for (int k = 0; k < tq_operand_count(task); k++) {
        tq_tile *tile = task->operand[k].tile;
        tq_use *use = &node->use[node->operands++];
        *use =
            (tq_use){.node = node, .previous = tile->last_use, .access = task->operand[k].access};
        *(use->previous ? &use->previous->next : &tile->first_use) = use;
        tile->last_use = use;
        node->blockers++;
        grant_from(graph, use);
    }
    return node;
}

void tq_graph_finish(tq_graph *graph, tq_node *node) {
    for (int k = 0; k < node->operands; k++) {
        tq_tile *tile = node->task.operand[k].tile;
        tq_use *use = &node->use[k];
        *(use->previous ? &use->previous->next : &tile->first_use) = use->next;
        *(use->next ? &use->next->previous : &tile->last_use) = use->previous;
        grant_from(graph, use->next);
    }
    node->state = TQ_FINISHED;
    while (graph->oldest < graph->admitted &&
           tq_graph_node(graph, graph->oldest)->state == TQ_FINISHED)
        graph->oldest++;
}
