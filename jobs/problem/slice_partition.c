#include "jobs/problem/slice_partition.h"

#include "base/communicator.h"

enum { FROM, TO };                         /* the numbers of a packet, whose values are pairs */
enum { RUNS_EACH = 32, LONGEST_RUN = 32 }; /* so the ranks' shares differ by 3% at most */

static int own_rank(const tq_slice_partition *s) {
    return tq_rank_info_of(s->call->communicator).rank;
}

static int64_t slice_of(const tq_slice_partition *s, int rank, int64_t k) {
    return s->first + (k / s->run * tq_ranks(s->call) + rank) * s->run + k % s->run;
}

static int64_t count_of(const tq_slice_partition *s, int rank) {
    int64_t left = s->b.cols - s->first, round = s->run * tq_ranks(s->call);
    return left / round * s->run + tq_clamp(left % round - rank * s->run, 0, s->run);
}

int64_t tq_partition_slice(const tq_slice_partition *s, int64_t k) {
    return slice_of(s, own_rank(s), k);
}

/* A port wants dense views, so a part that is stored by rows splits into single rows. */
static tq_status move_runs(const tq_slice_partition *s, const tq_port *port, int64_t row,
                           int64_t col, tq_matrix part) {
    for (int64_t k = 0, count; k < part.cols && !s->call->status; k += count) {
        count = tq_min(part.cols - k, s->run - (col + k) % s->run);
        int64_t rows = port->by_rows && count < part.cols ? 1 : part.rows;
        for (int64_t r = 0; r < part.rows; r += rows) {
            tq_matrix run = tq_port_matrix(port, tq_part(part, r, k, 0, 0).data, rows, count);
            run.type = part.type;
            TQ_TRY(port->move(port->self, row + r, tq_partition_slice(s, col + k), run));
        }
    }
    return s->call->status;
}

static tq_status read_own(void *self, int64_t row, int64_t col, tq_matrix part) {
    return move_runs(self, &((const tq_slice_partition *)self)->b, row, col, part);
}

static tq_status write_own(void *self, int64_t row, int64_t col, tq_matrix part) {
    return move_runs(self, &((const tq_slice_partition *)self)->x, row, col, part);
}

static tq_status read_own_slice(void *self, int64_t k, float *values, void *work) {
    const tq_slice_partition *s = self;
    return tq_move_slice(&s->b, tq_partition_slice(s, k), values, work);
}

static tq_status write_own_slice(void *self, int64_t k, float *values, void *work) {
    const tq_slice_partition *s = self;
    return tq_move_slice(&s->x, tq_partition_slice(s, k), values, work);
}

tq_status tq_partition_open(tq_slice_partition *s, tq_port *b, tq_port *x) {
    int ranks = tq_ranks(s->call);
    s->first = s->writer->committed;
    int64_t each = tq_max(1, tq_ceil_div(s->b.cols - s->first, ranks));
    s->run = s->one_run || ranks == 1 ? each : tq_clamp(each / RUNS_EACH, 1, LONGEST_RUN);
    int64_t count = count_of(s, own_rank(s));
    *b = (tq_port){s->b.rows, count, s->b.by_rows, s, read_own, read_own_slice, s->b.work};
    *x = (tq_port){s->x.rows, count, s->x.by_rows, s, write_own, write_own_slice, s->x.work};
    s->own.residual = tq_alloc(s->call, count, sizeof(double));
    s->own.iterations = tq_alloc(s->call, count, sizeof(double));
    s->done = tq_alloc(s->call, ranks, sizeof *s->done);
    return s->call->status;
}

void tq_partition_close(tq_slice_partition *s) {
    void *parts[] = {s->all.residual, s->all.iterations, s->own.residual, s->own.iterations,
                     s->done};
    for (int k = 0; s->call && k < TQ_COUNT(parts); k++)
        tq_free(s->call, parts[k]);
}

static void take_results(tq_slice_partition *s, const tq_packet *packet) {
    const double *pair = packet->value;
    for (int64_t k = packet->number[FROM]; k < packet->number[TO]; k++, pair += 2) {
        s->all.residual[slice_of(s, packet->from, k)] = pair[0];
        s->all.iterations[slice_of(s, packet->from, k)] = pair[1];
    }
    s->done[packet->from] = packet->number[TO];
}

static void tell_results(tq_slice_partition *s, int64_t done) {
    for (int rank = own_rank(s); s->done[rank] < done;) {
        int64_t from = s->done[rank], to = tq_min(done, from + TQ_PACKET_VALUES / 2);
        tq_packet packet = {rank, .number = {from, to}};
        for (int64_t k = from; k < to; k++) {
            packet.value[2 * (k - from)] = s->own.residual[k];
            packet.value[2 * (k - from) + 1] = s->own.iterations[k];
        }
        take_results(s, &packet);
        if (rank > 0)
            tq_send(s->call, 0, TQ_SLICES, packet);
    }
}

/* Returns the length of the finished prefix. */
static int64_t commit_prefix(tq_slice_partition *s) {
    int64_t prefix = s->b.cols;
    for (tq_packet packet; tq_try_receive(s->call, TQ_SLICES, &packet);)
        take_results(s, &packet);
    for (int rank = 0; rank < tq_ranks(s->call); rank++)
        prefix = tq_min(prefix, slice_of(s, rank, s->done[rank]));
    if (prefix > s->writer->committed)
        tq_writer_commit(s->writer, prefix);
    return prefix;
}

tq_status tq_partition_commit(void *partition, int64_t done) {
    tq_slice_partition *s = partition;
    if (tq_leads(s->call)) {
        tell_results(s, done);
        commit_prefix(s);
    } else if (done == count_of(s, own_rank(s)) ||
               tq_seconds() - s->told_at >= TQ_SECONDS_BETWEEN_COMMITS) {
        tq_writer_sync(s->writer); /* the leader's sync may not reach this machine's pages */
        tell_results(s, done);
        s->told_at = tq_seconds();
    }
    return s->call->status;
}

tq_status tq_partition_collect(tq_slice_partition *s) {
    TQ_TRY(s->call->status);
    while (tq_leads(s->call) && commit_prefix(s) < s->b.cols)
        TQ_TRY(tq_idle(s->call));
    return s->call->status;
}
