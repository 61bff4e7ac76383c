#include "solvers/volume/exchange.h"

#include "base/communicator.h"
#include "base/files.h"
#include "matgen/geometry.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

/* Returns when all ranks have come here. They must be at the same `place` in their work. */
static tq_status meet(tq_call *call, int64_t place) {
    tq_packet packet = {.number = {place}};
    if (!tq_leads(call))
        tq_send(call, 0, TQ_REQUEST, packet);
    for (int rank = 1; tq_leads(call) && rank < tq_ranks(call); rank++)
        if (tq_receive(call, TQ_REQUEST, &packet) && packet.number[0] != place)
            tq_fail(call, TQ_ERR_USAGE,
                    "the ranks have planned their work differently; give all of them the same "
                    "--memory and --threads");
    return tq_broadcast(call, &packet);
}

tq_status tq_exchange_open(tq_call *call, const char *path, int64_t count, tq_exchange *e) {
    e->file = (tq_float_store){call, count, .fd = -1};
    if (tq_leads(call)) {
        TQ_TRY(tq_require_disk(call, tq_parent_of(path).text, 4 * count, "the ranks' shares"));
        unlink(path);
        e->file.fd = open(path, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
        if (e->file.fd < 0 || ftruncate(e->file.fd, 4 * count))
            tq_fail_system(call, errno, "make", path);
    }
    if (meet(call, 0) == TQ_OK && !tq_leads(call)) {
        e->file.fd = open(path, O_RDWR | O_CLOEXEC);
        if (e->file.fd < 0)
            tq_fail_system(call, errno, "open", path);
    }
    return meet(call, 0);
}

static tq_range share_of(tq_rank_info info, tq_range pieces, bool in_one_run) {
    int64_t count = tq_length_of(pieces), step = pieces.step;
    if (in_one_run)
        return (tq_range){pieces.first + step * (count * info.rank / info.ranks),
                          pieces.first + step * (count * (info.rank + 1) / info.ranks), step};
    return (tq_range){pieces.first + step * info.rank, pieces.end, step * info.ranks};
}

tq_range tq_own_share(const tq_exchange *e, tq_range pieces, bool in_one_run) {
    return e ? share_of(tq_rank_info_of(e->file.call->communicator), pieces, in_one_run) : pieces;
}

static void copy_pieces(tq_vector from, tq_vector to, int64_t length, tq_range pieces) {
    for (int64_t k = pieces.first; k < pieces.end; k += pieces.step)
        tq_copy_floats(tq_nth(from, k, length), tq_nth(to, k, length));
}

/* Another machine sees a write once it is synced, and once its own cached pages are dropped. */
tq_status tq_gather_shares(const tq_exchange *e, tq_vector v, int64_t length, tq_range pieces,
                           bool in_one_run) {
    if (!e)
        return TQ_OK;
    tq_call *call = e->file.call;
    tq_rank_info own = tq_rank_info_of(call->communicator), other = own;
    int64_t place = 2 * pieces.first + in_one_run;
    copy_pieces(v, tq_vector_in(&e->file), length, share_of(own, pieces, in_one_run));
    if (fdatasync(e->file.fd))
        tq_fail_system(call, errno, "write", "the ranks' shares");
    TQ_TRY(meet(call, place));
    posix_fadvise(e->file.fd, 0, 0, POSIX_FADV_DONTNEED);
    for (other.rank = 0; other.rank < own.ranks; other.rank++)
        if (other.rank != own.rank)
            copy_pieces(tq_vector_in(&e->file), v, length, share_of(other, pieces, in_one_run));
    return meet(call, place);
}
