/* The processes of an MPI job. Tiles and slices travel through the shared file system, so the ranks
 * exchange only short letters. Rank 0 leads. No wait blocks inside MPI: each keeps listening for
 * another rank's failure, which then becomes its own.
 *
 * Without call->team, a call is the leader of a team of one. */
#ifndef TQ_BASE_COMMUNICATOR_H
#define TQ_BASE_COMMUNICATOR_H

#include "base/call.h"
#include "base/transport.h"

typedef enum tq_subject {
    TQ_ORDER,   /* from the leader to all */
    TQ_REQUEST, /* for a panel */
    TQ_TICKET,  /* the answer */
    TQ_PANEL,   /* is finished */
    TQ_SLICES,  /* are written */
    TQ_END,     /* of the sender's call */
    TQ_SUBJECTS
} tq_subject;

enum { TQ_EVERYONE = -1, TQ_LETTER_VALUES = TQ_MESSAGE / 8 };

/* Small enough for MPI to send without waiting for the receiver. */
typedef struct tq_letter {
    int from;
    int64_t number[4];
    union {
        double value[TQ_LETTER_VALUES];
        char text[TQ_MESSAGE];
    };
} tq_letter;

typedef struct tq_team tq_team;

tq_status tq_team_join(tq_call *call, tq_team **team);
tq_place tq_team_place(const tq_team *team);

/* Ranks that still make calls together fail with `reason`. */
void tq_team_leave(tq_team *team, const char *reason);

/* These bracket a call that all ranks make. It ends on all of them, and fails on all or none. */
void tq_team_begin(tq_call *call, tq_team *team, const char *command);
void tq_team_end(tq_call *call);

static inline int tq_ranks(const tq_call *call) {
    return tq_team_place(call->team).ranks;
}

static inline bool tq_leads(const tq_call *call) {
    return tq_team_place(call->team).rank == 0;
}

/* TQ_EVERYONE leaves out the sender. After a failure nothing is sent. */
void tq_post(tq_call *call, int to, tq_subject subject, tq_letter letter);

/* False if no letter has come; for the second, if the call has failed. */
bool tq_fetch(tq_call *call, tq_subject subject, tq_letter *letter);
bool tq_await(tq_call *call, tq_subject subject, tq_letter *letter);

/* Gives every rank the leader's letter. */
tq_status tq_broadcast(tq_call *call, tq_letter *letter);

/* One turn of a waiting loop. */
tq_status tq_idle(tq_call *call);

/* tq_advance() calls the second, which calls `serve` until the first is given NULL. */
void tq_team_serve(tq_call *call, void (*serve)(void *self), void *self);
void tq_team_listen(tq_call *call);

#endif
