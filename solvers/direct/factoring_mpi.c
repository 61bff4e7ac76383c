/* Factoring on several ranks. Each asks the leader for a panel whenever it is free. It applies the
 * columns that are on the disk, then the others as they arrive, and then factors its own. Every
 * tile meets the same operations in the same order as in one process. */
#include "base/communicator.h"
#include "solvers/direct/cholesky.h"
#include "solvers/direct/condition.h"
#include "solvers/direct/factoring.h"
#include "solvers/direct/panels.h"
#include "solvers/direct/tile_plan.h"

enum { BLOCK, FROM, TO, STORE }; /* the numbers of a ticket, and of a finished panel */
enum {
    BYTES,
    LEAST,
    COLUMNS,
    LAST_BLOCK
};                             /* those of a request: the rank's room, and whence it comes */
enum { INVERSE, SENSITIVITY }; /* the values of a block's last panel */
enum { NONE = -1 };

typedef struct member {
    const tq_factoring *job;
    tq_call *call;
    int64_t readable[TQ_MOST_BLOCKS]; /* tile columns; this rank's own need not be synced yet */

    /* The leader's. */

    int64_t next[TQ_MOST_BLOCKS]; /* the first column that no rank has; NONE after the last */
    int busy[TQ_MOST_BLOCKS];     /* ranks that work on each block */
    double flops[TQ_MOST_BLOCKS];
    int unannounced, dismissed; /* panels, and ranks */

    bool news; /* that is not committed yet */
} member;

static double flops_from(const member *m, int b, int64_t first) {
    return first == NONE ? 0 : m->flops[b] * tq_share_from(&m->job->system->block[b].layout, first);
}

/* The block with much work left, so that all end together, and few ranks, which wait for each
 * other. */
static int neediest_block(const member *m) {
    int best = NONE;
    double most = -1;
    for (int b = 0; b < m->job->system->blocks; b++) {
        double each = m->next[b] == NONE
                          ? -1
                          : flops_from(m, b, m->next[b]) / ((1 + m->busy[b]) * (1 + m->busy[b]));
        best = each > most ? b : best;
        most = each > most ? each : most;
    }
    return best;
}

/* Wide panels trace and read less. But a block needs several for each of its ranks, and towards the
 * end they must shrink, so that no rank is left working alone. */
static int64_t panel_end(const member *m, int b, tq_panel_room room) {
    const tq_layout *l = &m->job->system->block[b].layout;
    double ranks = tq_ranks(m->call);
    int64_t from = m->next[b];
    int64_t to = tq_panel_end(l, m->job->system->type, room, from);
    double left = 0, all = 0;
    for (int k = 0; k < m->job->system->blocks; k++) {
        left += flops_from(m, k, m->next[k]);
        all += m->flops[k];
    }
    double widest = 1 + (double)tq_col_tiles(l) / (6 * ranks * m->flops[b] / all);
    while (to - from > room.least &&
           ((double)(to - from) > widest ||
            flops_from(m, b, from) - flops_from(m, b, to) > left / (2 * ranks)))
        to--;
    return to;
}

static tq_packet deal(member *m, const tq_packet *request) {
    const int64_t *asked = request->number;
    if (asked[LAST_BLOCK] != NONE)
        m->busy[asked[LAST_BLOCK]]--;
    int b = neediest_block(m);
    m->dismissed += b == NONE;
    if (b == NONE)
        return (tq_packet){.number = {NONE}};
    int64_t from = m->next[b];
    int64_t to = panel_end(m, b, (tq_panel_room){asked[BYTES], asked[LEAST], asked[COLUMNS]});
    m->next[b] = to < tq_col_tiles(&m->job->system->block[b].layout) ? to : NONE;
    m->busy[b]++;
    m->unannounced++;
    return (tq_packet){.number = {b, from, to}};
}

/* A panel ends only after those before it, so the latest column speaks for all. */
static void take_news(member *m, const tq_packet *panel) {
    int64_t b = panel->number[BLOCK];
    tq_block *block = &m->job->system->block[b];
    if ((uint64_t)panel->number[STORE] != block->store.id)
        return; /* of an attempt in another form */
    m->unannounced--;
    m->news = true;
    block->committed = tq_max(block->committed, panel->number[TO]);
    m->readable[b] = tq_max(m->readable[b], block->committed);
    if (panel->number[TO] == tq_col_tiles(&block->layout)) {
        block->inverse = panel->value[INVERSE];
        block->sensitivity = panel->value[SENSITIVITY];
    }
}

static void serve(void *self) {
    member *m = self;

    tq_packet packet;
    while (tq_try_receive(m->call, TQ_PANEL, &packet))
        take_news(m, &packet);
    while (tq_leads(m->call) && tq_try_receive(m->call, TQ_REQUEST, &packet))
        tq_send(m->call, packet.from, TQ_TICKET, deal(m, &packet));
    if (m->news && tq_leads(m->call))
        m->job->commit(m->job->self);
    m->news = false;
}

/* The workers go on with the next panel during the sync. */
static void run_announce(const tq_task *task, const tq_worker *worker) {
    (void)worker;
    member *m = task->context;
    const int64_t *panel = task->index;
    tq_block *block = &m->job->system->block[panel[BLOCK]];
    tq_packet news = {.number = {panel[BLOCK], panel[FROM], panel[TO], (int64_t)block->store.id},
                      .value = {block->inverse, block->sensitivity}};
    if (tq_store_sync(&block->store))
        return;
    tq_send(m->call, TQ_EVERYONE, TQ_PANEL, news);
    take_news(m, &news);
}

static void factor_panel(member *m, int b, int64_t from, int64_t to) {
    tq_runtime *runtime = m->job->runtime;
    tq_block *block = &m->job->system->block[b];
    tq_stream stream;
    tq_stream_open(&stream, runtime, m->job->system, b);
    for (tq_pass pass = {from, to, .fresh = true}; from < to && !m->call->status;) {
        pass.end = m->readable[b] < from ? m->readable[b] : to;
        tq_store_refresh(&block->store);
        (block->layout.gram ? tq_cholesky_panel : tq_qr_panel)(&stream, &block->factor, pass);
        if (tq_wait(runtime) || pass.end == to)
            break;
        while (m->readable[b] == pass.end && !tq_idle(m->call))
            continue;
        pass = (tq_pass){from, to, .first = pass.end};
    }
    tq_stream_close(&stream);
    m->readable[b] = to;
    if (!m->call->status && to == tq_col_tiles(&block->layout))
        tq_estimate_inverse(runtime, block);
    tq_submit(runtime, &(tq_task){"announce", run_announce, .on_caller = true, .context = m,
                                  .index = {b, from, to}});
}

static bool next_ticket(member *m, const tq_packet *request, tq_packet *ticket) {
    if (tq_leads(m->call)) {
        *ticket = deal(m, request);
    } else {
        tq_send(m->call, 0, TQ_REQUEST, *request);
        tq_receive(m->call, TQ_TICKET, ticket);
    }
    return !m->call->status && ticket->number[BLOCK] != NONE;
}

/* A rank comes back to few of the tiles that it has used, so its cache need hold little more than a
 * panel. */
static tq_needs needs_of_rank(const tq_factoring *job) {
    tq_needs needs = tq_factor_needs(job->system);
    tq_panel_room room = tq_room_for_panels(job->runtime, job->system);
    for (const tq_block *b = job->system->block; b < job->system->block + job->system->blocks;
         b++) {
        int64_t column = b->factor.end / tq_col_tiles(&b->layout);
        needs.enough =
            tq_max(needs.enough, column * tq_widest_panel(&b->layout, room) + 128 * TQ_MIB);
    }
    return needs;
}

tq_status tq_factor_together(const tq_factoring *job) {
    const tq_system *system = job->system;
    member m = {job, .call = tq_runtime_call(job->runtime)};
    for (int b = 0; b < system->blocks; b++) {
        m.next[b] = system->block[b].inverse == 0 ? system->block[b].committed : NONE;
        m.readable[b] = system->block[b].committed;
        m.flops[b] = tq_block_flops(system, b);
    }
    tq_phase_begin(job->runtime, needs_of_rank(job));
    tq_stage_of_flops(m.call, "factor", tq_flops_left(system) / tq_ranks(m.call));

    tq_panel_room room = tq_room_for_panels(job->runtime, system);
    tq_packet ticket, request = {.number = {room.bytes, room.least, room.columns, NONE}};
    tq_communicator_serve(m.call, serve, &m);
    for (; next_ticket(&m, &request, &ticket); request.number[LAST_BLOCK] = ticket.number[BLOCK])
        factor_panel(&m, (int)ticket.number[BLOCK], ticket.number[FROM], ticket.number[TO]);
    tq_wait(job->runtime);
    while (tq_leads(m.call) && (m.unannounced > 0 || m.dismissed < tq_ranks(m.call)) &&
           !tq_idle(m.call))
        continue;
    tq_communicator_serve(m.call, NULL, NULL);
    return tq_phase_end(job->runtime) || !tq_leads(m.call) ? m.call->status : tq_check_rank(job);
}
