/* What a communicator needs of MPI. It lives in a plug-in, so that tomoqr runs where MPI is absent.
 */
#ifndef TQ_BASE_TRANSPORT_H
#define TQ_BASE_TRANSPORT_H

#include <stdbool.h>

typedef struct tq_link tq_link;

typedef struct tq_rank_info {
    int rank, ranks;
    int local_rank, local_ranks; /* among those on this machine */
} tq_rank_info;

typedef struct tq_transport {
    tq_link *(*open)(tq_rank_info *place); /* NULL on failure */
    void (*close)(tq_link *link);
    /* Copies the bytes, and does not wait. The link must not close before all are sent. */
    void (*send)(tq_link *link, int to, int tag, const void *bytes, int count);
    bool (*has_sent_all)(tq_link *link);
    /* From anyone, without waiting. False if nothing has come. */
    bool (*receive)(tq_link *link, int tag, void *bytes, int count);
} tq_transport;

#endif
