#include "jobs/store/factor_mpi.h"

#include "base/communicator.h"
#include "jobs/store/factor_files.h"

#include <stdio.h>

enum { FINISHED, ID }; /* the numbers of the leader's orders, whose text is the directory */

tq_status tq_order_ranks(const tq_problem *p, bool finished) {
    tq_packet order = {.number = {finished, (int64_t)p->id}};
    snprintf(order.text, sizeof order.text, "%.*s", TQ_MESSAGE - 1, p->directory.text);
    return tq_broadcast(&p->context->call, &order);
}

static tq_status obey(tq_problem *p, const tq_packet *order, json_t **record) {
    tq_call *call = &p->context->call;
    bool finished = order->number[FINISHED];
    p->directory = tq_path_of(call, "%s", order->text);
    TQ_TRY(tq_manifest_read(call, order->text, finished ? TQ_MANIFEST : TQ_PROGRESS, record));
    if (!*record || tq_manifest_id(*record) != (uint64_t)order->number[ID])
        return tq_fail(call, TQ_ERR_INPUT,
                       "%s is not the directory that rank 0 sees; put it on a shared file system",
                       order->text);
    if (!tq_manifest_matches(*record, p))
        return tq_fail(call, TQ_ERR_INPUT, "%s is not rank 0's problem; give all the same command",
                       p->name.text);
    TQ_TRY(tq_manifest_layout(*record, p));
    TQ_TRY(tq_factor_files_open(p, !finished));
    return finished ? TQ_OK : p->kind->compute(p, NULL);
}

tq_status tq_follow_leader(tq_problem *p) {
    for (tq_packet order = {0}; !order.number[FINISHED];) {
        json_t *record = NULL;
        TQ_TRY(tq_broadcast(&p->context->call, &order));
        tq_status status = obey(p, &order, &record);
        json_decref(record);
        TQ_TRY(status);
    }
    return TQ_OK;
}
