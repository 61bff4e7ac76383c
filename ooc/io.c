#include "ooc/io.h"

#include "base/files.h"

#include <errno.h>
#include <liburing.h>
#include <poll.h>
#include <pthread.h>
#include <sys/eventfd.h>
#include <unistd.h>

enum { RING_DEPTH = 16, POOL_THREADS = 4, LARGEST_REQUEST = 1 << 30 };

struct tq_io {
    tq_call *call;
    pthread_mutex_t lock;
    pthread_cond_t queued;
    tq_transfer *head, *tail;
    _Atomic int unfinished; /* queued, in the ring, or being checked */
    bool stopping;

    bool uring;
    struct io_uring ring;
    int bell; /* an eventfd that wakes the ring's thread */

    int threads;
    pthread_t thread[POOL_THREADS];
};

/* The oldest queued transfer. NULL when there is none and either `wait` is false or *stop set. */
static tq_transfer *dequeue(tq_io *io, bool wait, bool *stop) {
    pthread_mutex_lock(&io->lock);
    while (wait && !io->head && !io->stopping)
        pthread_cond_wait(&io->queued, &io->lock);
    tq_transfer *transfer = io->head;
    if (transfer)
        io->head = transfer->next;
    *stop = io->stopping;
    pthread_mutex_unlock(&io->lock);
    if (transfer)
        transfer->before(transfer);
    return transfer;
}

static void *serve_by_thread(void *argument) {
    bool stop;
    for (tq_transfer *t; (t = dequeue(argument, true, &stop)) != NULL;)
        t->after(t, tq_transfer_all(t->fd, t->write, t->buffer, t->bytes, t->offset));
    return NULL;
}

static void request_rest(tq_io *io, tq_transfer *t) {
    struct io_uring_sqe *entry = io_uring_get_sqe(&io->ring);
    unsigned bytes = (unsigned)tq_min(t->bytes - t->moved, LARGEST_REQUEST);
    uint64_t offset = (uint64_t)(t->offset + t->moved);
    if (t->write)
        io_uring_prep_write(entry, t->fd, t->buffer + t->moved, bytes, offset);
    else
        io_uring_prep_read(entry, t->fd, t->buffer + t->moved, bytes, offset);
    io_uring_sqe_set_data(entry, t);
    io_uring_submit(&io->ring); /* what this leaves behind goes with the next wait */
}

static void listen_for_bell(tq_io *io) {
    eventfd_t rings;
    eventfd_read(io->bell, &rings);
    struct io_uring_sqe *entry = io_uring_get_sqe(&io->ring);
    io_uring_prep_poll_add(entry, io->bell, POLLIN);
    io_uring_sqe_set_data(entry, NULL);
}

/* Returns the transfer's errno value, or -1 if it was short and has been resumed. */
static int complete(tq_io *io, tq_transfer *t, int result) {
    t->moved += tq_max(result, 0);
    if ((result > 0 && t->moved < t->bytes) || result == -EINTR || result == -EAGAIN) {
        request_rest(io, t);
        return -1;
    }
    int stalled = t->write ? EIO : ENODATA;
    return result > 0 ? 0 : result < 0 ? -result : stalled;
}

/* Waits for the ring, and returns how many transfers have ended. */
static int reap(tq_io *io, tq_transfer **ended, int *error) {
    int count = 0;
    io_uring_submit_and_wait(&io->ring, 1);
    for (struct io_uring_cqe *event; io_uring_peek_cqe(&io->ring, &event) == 0;) {
        tq_transfer *t = io_uring_cqe_get_data(event);
        int result = event->res;
        io_uring_cqe_seen(&io->ring, event);
        if (!t)
            listen_for_bell(io);
        else if ((error[count] = complete(io, t, result)) >= 0)
            ended[count++] = t;
    }
    return count;
}

/* A disk may finish all its requests at once. So it gets only half of them, and the other half
 * before the first are checked. */
static void *serve_by_ring(void *argument) {
    tq_io *io = argument;
    tq_transfer *ended[RING_DEPTH];
    int error[RING_DEPTH], in_flight = 0, count = 0;
    listen_for_bell(io);
    for (bool stop = false;;) {
        int64_t depth = tq_clamp(io->unfinished / 2, 2, RING_DEPTH);
        for (tq_transfer *t; in_flight < depth && (t = dequeue(io, false, &stop)) != NULL;
             in_flight++)
            request_rest(io, t);
        for (int k = 0; k < count; k++, io->unfinished--)
            ended[k]->after(ended[k], error[k]);
        if (stop)
            return NULL;
        count = reap(io, ended, error);
        in_flight -= count;
    }
}

/* Containers, sysctls, memlock limits and old kernels all refuse in their own way. */
static bool open_ring(tq_io *io) {
    if (io_uring_queue_init(2 * RING_DEPTH, &io->ring, 0))
        return false;
    bool has_read_and_write = io->ring.features & IORING_FEAT_RW_CUR_POS; /* both since 5.6 */
    io->bell = has_read_and_write ? eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK) : -1;
    if (io->bell < 0)
        io_uring_queue_exit(&io->ring);
    return io->bell >= 0;
}

tq_status tq_io_create(tq_call *call, bool try_uring, tq_io **result) {
    tq_io *io = *result = tq_alloc(call, 1, sizeof *io);
    if (!io)
        return call->status;
    io->call = call;
    pthread_mutex_init(&io->lock, NULL);
    pthread_cond_init(&io->queued, NULL);
    io->uring = try_uring && open_ring(io);
    for (; io->threads < (io->uring ? 1 : POOL_THREADS); io->threads++) {
        int error = pthread_create(&io->thread[io->threads], NULL,
                                   io->uring ? serve_by_ring : serve_by_thread, io);
        if (error)
            return tq_fail_system(call, error, "start", "an I/O thread");
    }
    return TQ_OK;
}

void tq_io_free(tq_io *io) {
    if (!io)
        return;
    pthread_mutex_lock(&io->lock);
    io->stopping = true;
    pthread_cond_broadcast(&io->queued);
    pthread_mutex_unlock(&io->lock);
    if (io->uring)
        eventfd_write(io->bell, 1);
    for (int k = 0; k < io->threads; k++)
        pthread_join(io->thread[k], NULL);
    if (io->uring) {
        io_uring_queue_exit(&io->ring);
        close(io->bell);
    }
    pthread_cond_destroy(&io->queued);
    pthread_mutex_destroy(&io->lock);
    tq_free(io->call, io);
}

void tq_io_submit(tq_io *io, tq_transfer *transfer) {
    transfer->moved = 0;
    transfer->next = NULL;
    io->unfinished += io->uring;
    pthread_mutex_lock(&io->lock);
    *(io->head ? &io->tail->next : &io->head) = transfer;
    io->tail = transfer;
    pthread_cond_signal(&io->queued);
    pthread_mutex_unlock(&io->lock);
    if (io->uring)
        eventfd_write(io->bell, 1);
}

const char *tq_io_name(const tq_io *io) {
    return io->uring ? "io_uring" : "threads";
}
