/* tomoqr-mpi.so. MPI's own errors end the whole job, which is its default. */
#include "base/transport.h"
#include "tomoqr.h"

#include <mpi.h>
#include <stdlib.h>
#include <string.h>

/* A message on its way. MPI may hold one back until its receiver asks, however short it is. */
typedef struct letter {
    struct letter *next;
    MPI_Request request;
    char bytes[];
} letter;

struct tq_link {
    letter *under_way;
    MPI_Comm world; /* a copy, so that our tags never meet the host program's */
    bool started_here;
};

static tq_link *open_link(tq_rank_info *place) {
    int started, ended, level;
    MPI_Initialized(&started);
    MPI_Finalized(&ended);
    tq_link *link = ended ? NULL : calloc(1, sizeof *link);
    if (!link)
        return NULL;
    link->started_here = !started;
    if (!started)
        MPI_Init_thread(NULL, NULL, MPI_THREAD_FUNNELED, &level);
    MPI_Comm machine;
    MPI_Comm_dup(MPI_COMM_WORLD, &link->world);
    MPI_Comm_split_type(link->world, MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &machine);
    MPI_Comm_rank(link->world, &place->rank);
    MPI_Comm_size(link->world, &place->ranks);
    MPI_Comm_rank(machine, &place->local_rank);
    MPI_Comm_size(machine, &place->local_ranks);
    MPI_Comm_free(&machine);
    return link;
}

static void close_link(tq_link *link) {
    MPI_Comm_free(&link->world);
    if (link->started_here)
        MPI_Finalize();
    free(link);
}

static bool has_sent_all(tq_link *link) {
    for (letter **at = &link->under_way; *at;) {
        letter *sent = *at;
        int done;
        MPI_Test(&sent->request, &done, MPI_STATUS_IGNORE);
        if (done) {
            *at = sent->next;
            free(sent);
        } else {
            at = &sent->next;
        }
    }
    return !link->under_way;
}

static void send_bytes(tq_link *link, int to, int tag, const void *bytes, int count) {
    has_sent_all(link);
    letter *copy = malloc(sizeof *copy + (size_t)count);
    if (!copy) {
        MPI_Send(bytes, count, MPI_BYTE, to, tag, link->world);
        return;
    }
    memcpy(copy->bytes, bytes, (size_t)count);
    copy->next = link->under_way;
    link->under_way = copy;
    MPI_Isend(copy->bytes, count, MPI_BYTE, to, tag, link->world, &copy->request);
} // NOLINT(clang-analyzer-optin.mpi.MPI-Checker): has_sent_all() completes the request

static bool receive_bytes(tq_link *link, int tag, void *bytes, int count) {
    int found;
    MPI_Message message;
    MPI_Improbe(MPI_ANY_SOURCE, tag, link->world, &found, &message, MPI_STATUS_IGNORE);
    if (found)
        MPI_Mrecv(bytes, count, MPI_BYTE, &message, MPI_STATUS_IGNORE);
    return found;
}

TQ_API const tq_transport tq_mpi_plugin = {open_link, close_link, send_bytes, has_sent_all,
                                           receive_bytes};
