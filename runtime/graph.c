#include "runtime/graph.h"

static void grant_from(tq_use *use) {
    for (; use && !use->granted; use = use->next) {
        const tq_use *ahead = use->previous;
        if (ahead && !(ahead->granted && ahead->access == TQ_READ && use->access == TQ_READ))
            return;
        use->granted = true;
        use->node->blockers--;
    }
}

tq_node *tq_graph_add(tq_graph *graph, const tq_task *task, int kind) {
    tq_node *node = tq_graph_node(graph, graph->submitted);
    *node = (tq_node){.task = *task, .kind = kind, .number = graph->submitted++};
    for (int k = 0; k < tq_operand_count(task); k++) {
        tq_tile *tile = task->operand[k].tile;
        tq_use *use = &node->use[node->operands++];
        *use =
            (tq_use){.node = node, .previous = tile->last_use, .access = task->operand[k].access};
        *(use->previous ? &use->previous->next : &tile->first_use) = use;
        tile->last_use = use;
        node->blockers++;
        grant_from(use);
    }
    return node;
}

void tq_graph_finish(tq_graph *graph, tq_node *node) {
    for (int k = 0; k < node->operands; k++) {
        tq_tile *tile = node->task.operand[k].tile;
        tq_use *use = &node->use[k];
        *(use->previous ? &use->previous->next : &tile->first_use) = use->next;
        *(use->next ? &use->next->previous : &tile->last_use) = use->previous;
        grant_from(use->next);
    }
    node->state = TQ_FINISHED;
    while (graph->oldest < graph->staged &&
           tq_graph_node(graph, graph->oldest)->state == TQ_FINISHED)
        graph->oldest++;
}
