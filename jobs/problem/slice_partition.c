#include "jobs/problem/slice_partition.h"

#include "base/communicator.h"

enum { FROM, TO };                         /* the numbers of a letter, whose values are pairs */
enum { RUNS_EACH = 32, LONGEST_RUN = 32 }; /* so the ranks' shares differ by 3% at most */

static int own_rank(const tq_share *s) {
    return tq_team_place(s->call->team).rank;
}

static int64_t slice_of(const tq_share *s, int rank, int64_t k) {
    return s->first + (k / s->run * tq_ranks(s->call) + rank) * s->run + k % s->run;
}

static int64_t count_of(const tq_share *s, int rank) {
    int64_t left = s->b.cols - s->first, round = s->run * tq_ranks(s->call);
    return left / round * s->run + tq_clamp(left % round - rank * s->run, 0, s->run);
}

int64_t tq_share_slice(const tq_share *s, int64_t k) {
    return slice_of(s, own_rank(s), k);
}

/* A port wants dense views, so a part that is stored by rows splits into single rows. */
static tq_status move_runs(const tq_share *s, const tq_port *port, int64_t row, int64_t col,
                           tq_view part) {
    for (int64_t k = 0, count; k < part.cols && !s->call->status; k += count) {
        count = tq_min(part.cols - k, s->run - (col + k) % s->run);
        int64_t rows = port->by_rows && count < part.cols ? 1 : part.rows;
        for (int64_t r = 0; r < part.rows; r += rows)
            port->move(port->self, row + r, tq_share_slice(s, col + k),
                       tq_port_view(port, tq_part(part, r, k, 0, 0).data, rows, count));
    }
    return s->call->status;
}

static tq_status read_own(void *self, int64_t row, int64_t col, tq_view part) {
    return move_runs(self, &((const tq_share *)self)->b, row, col, part);
}

static tq_status write_own(void *self, int64_t row, int64_t col, tq_view part) {
    return move_runs(self, &((const tq_share *)self)->x, row, col, part);
}

tq_status tq_share_open(tq_share *s, tq_port *b, tq_port *x) {
    int ranks = tq_ranks(s->call);
    s->first = s->writer->committed;
    int64_t each = tq_max(1, tq_ceil_div(s->b.cols - s->first, ranks));
    s->run = s->one_run || ranks == 1 ? each : tq_clamp(each / RUNS_EACH, 1, LONGEST_RUN);
    int64_t count = count_of(s, own_rank(s));
    *b = (tq_port){s->b.rows, count, s->b.by_rows, s, read_own};
    *x = (tq_port){s->x.rows, count, s->x.by_rows, s, write_own};
    s->own.residual = tq_alloc(s->call, count, sizeof(double));
    s->own.iterations = tq_alloc(s->call, count, sizeof(double));
    s->done = tq_alloc(s->call, ranks, sizeof *s->done);
    return s->call->status;
}

void tq_share_close(tq_share *s) {
    void *parts[] = {s->all.residual, s->all.iterations, s->own.residual, s->own.iterations,
                     s->done};
    for (int k = 0; s->call && k < TQ_COUNT(parts); k++)
        tq_free(s->call, parts[k]);
}

static void take_results(tq_share *s, const tq_letter *letter) {
    const double *pair = letter->value;
    for (int64_t k = letter->number[FROM]; k < letter->number[TO]; k++, pair += 2) {
        s->all.residual[slice_of(s, letter->from, k)] = pair[0];
        s->all.iterations[slice_of(s, letter->from, k)] = pair[1];
    }
    s->done[letter->from] = letter->number[TO];
}

static void tell_results(tq_share *s, int64_t done) {
    for (int rank = own_rank(s); s->done[rank] < done;) {
        int64_t from = s->done[rank], to = tq_min(done, from + TQ_LETTER_VALUES / 2);
        tq_letter letter = {rank, .number = {from, to}};
        for (int64_t k = from; k < to; k++) {
            letter.value[2 * (k - from)] = s->own.residual[k];
            letter.value[2 * (k - from) + 1] = s->own.iterations[k];
        }
        take_results(s, &letter);
        if (rank > 0)
            tq_post(s->call, 0, TQ_SLICES, letter);
    }
}

/* Returns the length of the finished prefix. */
static int64_t commit_prefix(tq_share *s) {
    int64_t prefix = s->b.cols;
    for (tq_letter letter; tq_fetch(s->call, TQ_SLICES, &letter);)
        take_results(s, &letter);
    for (int rank = 0; rank < tq_ranks(s->call); rank++)
        prefix = tq_min(prefix, slice_of(s, rank, s->done[rank]));
    if (prefix > s->writer->committed)
        tq_writer_commit(s->writer, prefix);
    return prefix;
}

tq_status tq_share_commit(void *share, int64_t done) {
    tq_share *s = share;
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

tq_status tq_share_collect(tq_share *s) {
    while (!s->call->status && tq_leads(s->call) && commit_prefix(s) < s->b.cols)
        tq_idle(s->call);
    return s->call->status;
}
