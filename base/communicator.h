/* The processes of an MPI job. Tiles and slices travel through the shared file system, so the ranks
 * exchange only short packets. Rank 0 leads. No wait blocks inside MPI: each keeps listening for
 * another rank's failure, which then becomes its own.
 *
 * Without call->communicator, a call is the leader of a communicator of one. */
#ifndef TQ_BASE_COMMUNICATOR_H
#define TQ_BASE_COMMUNICATOR_H

#include "base/call.h"
#include "base/transport.h"

typedef enum tq_packet_kind {
    TQ_ORDER,   /* from the leader to all */
    TQ_REQUEST, /* for a panel */
    TQ_TICKET,  /* the answer */
    TQ_PANEL,   /* is finished */
    TQ_SLICES,  /* are written */
    TQ_END,     /* of the sender's call */
    TQ_PACKET_KINDS
} tq_packet_kind;

enum { TQ_EVERYONE = -1, TQ_PACKET_VALUES = TQ_MESSAGE / 8 };

typedef struct tq_packet {
    int from;
    int64_t number[4];
    union {
        double value[TQ_PACKET_VALUES];
        char text[TQ_MESSAGE];
    };
} tq_packet;

typedef struct tq_communicator tq_communicator;

tq_status tq_communicator_join(tq_call *call, tq_communicator **communicator);
tq_rank_info tq_rank_info_of(const tq_communicator *communicator);

/* Ranks that still make calls together fail with `reason`. */
void tq_communicator_leave(tq_communicator *communicator, const char *reason);

/* These bracket a call that all ranks make. It ends on all of them, and fails on all or none. */
void tq_communicator_begin(tq_call *call, tq_communicator *communicator, const char *command);
void tq_communicator_end(tq_call *call);

static inline int tq_ranks(const tq_call *call) {
    return tq_rank_info_of(call->communicator).ranks;
}

static inline bool tq_leads(const tq_call *call) {
    return tq_rank_info_of(call->communicator).rank == 0;
}

/* TQ_EVERYONE leaves out the sender. After a failure nothing is sent. */
void tq_send(tq_call *call, int to, tq_packet_kind kind, tq_packet packet);

/* False if no packet has come; for the second, if the call has failed. */
bool tq_try_receive(tq_call *call, tq_packet_kind kind, tq_packet *packet);
bool tq_receive(tq_call *call, tq_packet_kind kind, tq_packet *packet);

/* Gives every rank the leader's packet. */
tq_status tq_broadcast(tq_call *call, tq_packet *packet);

/* One turn of a waiting loop. */
tq_status tq_idle(tq_call *call);

/* tq_advance() then calls `serve`, until this is given NULL. */
void tq_communicator_serve(tq_call *call, void (*serve)(void *self), void *self);

#endif
