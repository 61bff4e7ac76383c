#include "base/communicator.h"

#include "base/plugin.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { CALLS_PER_CYCLE = 4096 }; /* MPI promises tags only up to 32767 */
enum { STATUS, LEAVING };        /* the numbers of TQ_END */

struct tq_communicator {
    const tq_transport *transport;
    tq_link *link;
    tq_rank_info place;
    int call_number;   /* part of each tag, as a fast rank may be one call ahead */
    tq_packet failure; /* the first that another rank told of */
    void (*serve)(void *self);
    void *self;
    enum { WORKING, ENDED, GOING, GONE } state[];
};

tq_status tq_communicator_join(tq_call *call, tq_communicator **result) {
    tq_rank_info place;
    const tq_transport *transport =
        tq_plugin(call, "mpi", "it needs Open MPI; or start one process");
    tq_link *link = transport ? transport->open(&place) : NULL;
    if (!link)
        return tq_fail(call, TQ_ERR_USAGE, "MPI has ended; start it yourself for several contexts");
    tq_communicator *communicator = *result =
        calloc(1, sizeof *communicator + (size_t)place.ranks * sizeof *communicator->state);
    if (!communicator)
        return tq_fail(call, TQ_ERR_MEMORY, "out of memory");
    *communicator = (tq_communicator){transport, link, .place = place};
    return TQ_OK;
}

tq_rank_info tq_rank_info_of(const tq_communicator *communicator) {
    return communicator ? communicator->place : (tq_rank_info){0, 1, 0, 1};
}

static int tag_of(const tq_communicator *communicator, tq_packet_kind kind) {
    return communicator->call_number * TQ_PACKET_KINDS + (int)kind;
}

static void send(tq_communicator *communicator, int to, tq_packet_kind kind, tq_packet *packet) {
    packet->from = communicator->place.rank;
    for (int rank = 0; rank < communicator->place.ranks; rank++)
        if ((to == rank || (to == TQ_EVERYONE && rank != packet->from)) &&
            communicator->state[rank] != GONE)
            communicator->transport->send(communicator->link, rank, tag_of(communicator, kind),
                                          packet, sizeof *packet);
}

static bool receive(tq_communicator *communicator, tq_packet_kind kind, tq_packet *packet) {
    return communicator->transport->receive(communicator->link, tag_of(communicator, kind), packet,
                                            sizeof *packet);
}

/* Returns how many other ranks are still working. */
static int hear_of_ends(tq_communicator *communicator) {
    int working = 0;
    for (tq_packet end; receive(communicator, TQ_END, &end);) {
        communicator->state[end.from] = end.number[LEAVING] ? GOING : ENDED;
        if (!communicator->failure.number[STATUS] ||
            end.number[LEAVING] > communicator->failure.number[LEAVING])
            communicator->failure = end;
    }
    for (int rank = 0; rank < communicator->place.ranks; rank++)
        working += rank != communicator->place.rank && communicator->state[rank] == WORKING;
    return working;
}

static void discard_packets(tq_communicator *communicator) {
    tq_packet packet;
    for (tq_packet_kind kind = 0; kind < TQ_END; kind++)
        while (receive(communicator, kind, &packet))
            continue;
}

/* A rank tells of its end only when all else has gone out, so that nothing waits for a receiver
 * that has moved on. */
static void finish_sending(tq_communicator *communicator) {
    for (; !communicator->transport->has_sent_all(communicator->link); usleep(1000)) {
        discard_packets(communicator);
        hear_of_ends(communicator);
    }
}

static void end_call(tq_communicator *communicator, tq_status status, bool leaving,
                     const char *message) {
    tq_packet packet = {.number = {status, leaving}};
    snprintf(packet.text, sizeof packet.text, "%s", message);
    finish_sending(communicator);
    send(communicator, TQ_EVERYONE, TQ_END, &packet);
    for (; hear_of_ends(communicator); usleep(1000))
        discard_packets(communicator);
    finish_sending(communicator);
    discard_packets(communicator);
    for (int rank = 0; rank < communicator->place.ranks; rank++)
        communicator->state[rank] = communicator->state[rank] >= GOING ? GONE : WORKING;
    communicator->call_number = (communicator->call_number + 1) % CALLS_PER_CYCLE;
}

void tq_communicator_leave(tq_communicator *communicator, const char *reason) {
    if (!communicator)
        return;
    end_call(communicator, TQ_ERR_INPUT, true,
             *reason ? reason : "it has ended; give all the same work");
    communicator->transport->close(communicator->link);
    free(communicator);
}

static void adopt_failure(tq_call *call) {
    const tq_packet *failure = &call->communicator->failure;
    if (failure->number[STATUS])
        tq_fail(call, (tq_status)failure->number[STATUS], "rank %d: %s", failure->from,
                failure->text);
}

static void listen_to_ranks(tq_call *call) {
    hear_of_ends(call->communicator);
    adopt_failure(call);
    if (call->communicator->serve && !call->status)
        call->communicator->serve(call->communicator->self);
}

void tq_communicator_begin(tq_call *call, tq_communicator *communicator, const char *command) {
    tq_packet packet = {0};
    call->communicator = communicator;
    call->listen = communicator ? listen_to_ranks : NULL;
    if (communicator && !communicator->failure.number[LEAVING])
        communicator->failure = packet;
    snprintf(packet.text, sizeof packet.text, "%s", command);
    if (!tq_broadcast(call, &packet) && strcmp(packet.text, command) != 0)
        tq_fail(call, TQ_ERR_USAGE, "this is %s, but rank 0 runs %s; give all the same command",
                command, packet.text);
}

void tq_communicator_end(tq_call *call) {
    if (!call->communicator)
        return;
    /* A failure that was only heard of has reached everyone already. */
    bool heard = call->communicator->failure.number[STATUS];
    end_call(call->communicator, heard ? TQ_OK : call->status, false, call->message);
    adopt_failure(call);
    call->communicator = NULL;
    call->listen = NULL;
}

void tq_send(tq_call *call, int to, tq_packet_kind kind, tq_packet packet) {
    if (call->communicator && !call->status)
        send(call->communicator, to, kind, &packet);
}

bool tq_try_receive(tq_call *call, tq_packet_kind kind, tq_packet *packet) {
    return call->communicator && receive(call->communicator, kind, packet);
}

tq_status tq_idle(tq_call *call) {
    usleep(1000);
    return tq_advance(call, 0);
}

bool tq_receive(tq_call *call, tq_packet_kind kind, tq_packet *packet) {
    while (!call->status && !tq_try_receive(call, kind, packet))
        tq_idle(call);
    return !call->status;
}

tq_status tq_broadcast(tq_call *call, tq_packet *packet) {
    if (tq_leads(call))
        tq_send(call, TQ_EVERYONE, TQ_ORDER, *packet);
    else
        tq_receive(call, TQ_ORDER, packet);
    return call->status;
}

void tq_communicator_serve(tq_call *call, void (*serve)(void *self), void *self) {
    call->communicator->serve = serve;
    call->communicator->self = self;
}
