/* Rank 0 alone locks, plans and publishes a factor. The other ranks follow its orders. */
#include "base/communicator.h"
#include "jobs/store/factor_build.h"
#include "jobs/store/factor_files.h"
#include "solvers/direct/factoring.h"

#include <stdio.h>

enum { FINISHED, ID }; /* the numbers of the leader's orders, whose text is the directory */

tq_status tq_order_ranks(const tq_problem *p, bool finished) {
    tq_packet packet = {.number = {finished, (int64_t)p->id}};
    snprintf(packet.text, sizeof packet.text, "%.*s", TQ_MESSAGE - 1, p->directory.text);
    return tq_broadcast(&p->context->call, &packet);
}

tq_status tq_follow_leader(tq_problem *p) {
    tq_call *call = &p->context->call;
    for (tq_packet packet = {0}; !packet.number[FINISHED] && !tq_broadcast(call, &packet);) {
        bool finished = packet.number[FINISHED];
        json_t *record = NULL;
        p->directory = tq_path_of(call, "%s", packet.text);
        tq_manifest_read(call, packet.text, finished ? TQ_MANIFEST : TQ_PROGRESS, &record);
        if (!record || tq_manifest_id(record) != (uint64_t)packet.number[ID])
            tq_fail(call, TQ_ERR_INPUT,
                    "%s is not the directory that rank 0 sees; put it on a shared file system",
                    packet.text);
        else if (!tq_manifest_matches(record, p))
            tq_fail(call, TQ_ERR_INPUT, "%s is not rank 0's problem; give all the same command",
                    p->name.text);
        else if (!tq_manifest_system(record, p) && !tq_factor_files_open(p, !finished) && !finished)
            tq_factor_together(&(tq_factoring){p->context->runtime, .system = &p->system});
        json_decref(record);
    }
    return call->status;
}
