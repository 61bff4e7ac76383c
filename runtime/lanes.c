#include "runtime/lanes.h"

tq_status tq_task_lanes_open(tq_runtime *runtime, int64_t bytes, int64_t room, tq_task_lanes *l) {
    tq_call *call = tq_runtime_call(runtime);
    *l = (tq_task_lanes){runtime, .step = tq_round_up(bytes, TQ_LINE)};
    l->count = tq_clamp(room / l->step, 1, tq_runtime_threads(runtime));
    l->memory = tq_alloc(call, l->count, l->step);
    l->taken = tq_alloc(call, l->count, sizeof *l->taken);
    l->token = tq_alloc(call, l->count, sizeof *l->token);
    for (int64_t k = 0; l->token && k < l->count; k++)
        l->token[k].is_token = true;
    return call->status;
}

void tq_task_lanes_close(tq_task_lanes *l) {
    void *parts[] = {l->memory, (void *)l->taken, l->token};
    for (int k = 0; l->runtime && k < TQ_COUNT(parts); k++)
        tq_free(tq_runtime_call(l->runtime), parts[k]);
}

void tq_submit_for_lane(tq_task_lanes *l, tq_task task) {
    if (l->count < tq_runtime_threads(l->runtime))
        task.operand[tq_operand_count(&task)] =
            (tq_operand){&l->token[l->submitted++ % l->count], .access = TQ_UPDATE};
    tq_submit(l->runtime, &task);
}

/* No more such tasks run than there are lanes, so the search ends. */
void *tq_take_lane(const tq_task_lanes *l) {
    int64_t k = 0;
    while (atomic_exchange(&l->taken[k], true))
        k = (k + 1) % l->count;
    return l->memory + k * l->step;
}

void tq_return_lane(const tq_task_lanes *l, const void *lane) {
    l->taken[((const char *)lane - l->memory) / l->step] = false;
}
