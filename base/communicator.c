#include "base/communicator.h"

#include "base/plugin.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { CALLS_PER_CYCLE = 4096 }; /* MPI promises tags only up to 32767 */
enum { STATUS, LEAVING };        /* the numbers of TQ_END */

struct tq_team {
    const tq_transport *transport;
    tq_link *link;
    tq_place place;
    int call_number;   /* part of each tag, as a fast rank may be one call ahead */
    tq_letter failure; /* the first that another rank told of */
    void (*serve)(void *self);
    void *self;
    enum { WORKING, ENDED, GOING, GONE } state[];
};

tq_status tq_team_join(tq_call *call, tq_team **result) {
    tq_place place;
    const tq_transport *transport =
        tq_plugin(call, "mpi", "it needs Open MPI; or start one process");
    tq_link *link = transport ? transport->open(&place) : NULL;
    if (!link)
        return tq_fail(call, TQ_ERR_USAGE, "MPI has ended; start it yourself for several contexts");
    tq_team *team = *result = calloc(1, sizeof *team + (size_t)place.ranks * sizeof *team->state);
    if (!team)
        return tq_fail(call, TQ_ERR_MEMORY, "out of memory");
    *team = (tq_team){transport, link, .place = place};
    return TQ_OK;
}

tq_place tq_team_place(const tq_team *team) {
    return team ? team->place : (tq_place){0, 1, 0, 1};
}

static int tag_of(const tq_team *team, tq_subject subject) {
    return team->call_number * TQ_SUBJECTS + (int)subject;
}

static void send(tq_team *team, int to, tq_subject subject, tq_letter *letter) {
    letter->from = team->place.rank;
    for (int rank = 0; rank < team->place.ranks; rank++)
        if ((to == rank || (to == TQ_EVERYONE && rank != letter->from)) &&
            team->state[rank] != GONE)
            team->transport->send(team->link, rank, tag_of(team, subject), letter, sizeof *letter);
}

static bool receive(tq_team *team, tq_subject subject, tq_letter *letter) {
    return team->transport->receive(team->link, tag_of(team, subject), letter, sizeof *letter);
}

/* Returns how many other ranks are still working. */
static int hear_of_ends(tq_team *team) {
    int working = 0;
    for (tq_letter end; receive(team, TQ_END, &end);) {
        team->state[end.from] = end.number[LEAVING] ? GOING : ENDED;
        if (!team->failure.number[STATUS] || end.number[LEAVING] > team->failure.number[LEAVING])
            team->failure = end;
    }
    for (int rank = 0; rank < team->place.ranks; rank++)
        working += rank != team->place.rank && team->state[rank] == WORKING;
    return working;
}

static void end_call(tq_team *team, tq_status status, bool leaving, const char *message) {
    tq_letter letter = {.number = {status, leaving}};
    snprintf(letter.text, sizeof letter.text, "%s", message);
    send(team, TQ_EVERYONE, TQ_END, &letter);
    while (hear_of_ends(team))
        usleep(1000);
    for (tq_subject subject = 0; subject < TQ_END; subject++)
        while (receive(team, subject, &letter))
            continue;
    for (int rank = 0; rank < team->place.ranks; rank++)
        team->state[rank] = team->state[rank] >= GOING ? GONE : WORKING;
    team->call_number = (team->call_number + 1) % CALLS_PER_CYCLE;
}

void tq_team_leave(tq_team *team, const char *reason) {
    if (!team)
        return;
    end_call(team, TQ_ERR_INPUT, true, *reason ? reason : "it has ended; give all the same work");
    team->transport->close(team->link);
    free(team);
}

static void adopt_failure(tq_call *call) {
    const tq_letter *failure = &call->team->failure;
    if (failure->number[STATUS])
        tq_fail(call, (tq_status)failure->number[STATUS], "rank %d: %s", failure->from,
                failure->text);
}

void tq_team_begin(tq_call *call, tq_team *team, const char *command) {
    tq_letter letter = {0};
    call->team = team;
    if (team && !team->failure.number[LEAVING])
        team->failure = letter;
    snprintf(letter.text, sizeof letter.text, "%s", command);
    if (!tq_broadcast(call, &letter) && strcmp(letter.text, command) != 0)
        tq_fail(call, TQ_ERR_USAGE, "this is %s, but rank 0 runs %s; give all the same command",
                command, letter.text);
}

void tq_team_end(tq_call *call) {
    if (!call->team)
        return;
    /* A failure that was only heard of has reached everyone already. */
    bool heard = call->team->failure.number[STATUS];
    end_call(call->team, heard ? TQ_OK : call->status, false, call->message);
    adopt_failure(call);
    call->team = NULL;
}

void tq_post(tq_call *call, int to, tq_subject subject, tq_letter letter) {
    if (call->team && !call->status)
        send(call->team, to, subject, &letter);
}

bool tq_fetch(tq_call *call, tq_subject subject, tq_letter *letter) {
    return call->team && receive(call->team, subject, letter);
}

tq_status tq_idle(tq_call *call) {
    usleep(1000);
    return tq_advance(call, 0);
}

bool tq_await(tq_call *call, tq_subject subject, tq_letter *letter) {
    while (!call->status && !tq_fetch(call, subject, letter))
        tq_idle(call);
    return !call->status;
}

tq_status tq_broadcast(tq_call *call, tq_letter *letter) {
    if (tq_leads(call))
        tq_post(call, TQ_EVERYONE, TQ_ORDER, *letter);
    else
        tq_await(call, TQ_ORDER, letter);
    return call->status;
}

void tq_team_serve(tq_call *call, void (*serve)(void *self), void *self) {
    call->team->serve = serve;
    call->team->self = self;
}

void tq_team_listen(tq_call *call) {
    hear_of_ends(call->team);
    adopt_failure(call);
    if (call->team->serve && !call->status)
        call->team->serve(call->team->self);
}
