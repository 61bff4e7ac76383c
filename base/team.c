#include "base/team.h"

enum { PAGE = 4096, CACHE_LINE = 64 };

void *tq_lane_take(tq_lane *lane, int64_t count, int64_t size) {
    void *buffer = lane->memory ? lane->memory + lane->used : NULL;
    lane->used += tq_round_up(tq_product(count, size), CACHE_LINE);
    return buffer;
}

int tq_team_size(const tq_call *call) {
    return call->team ? call->team->size : 1;
}

void tq_split(tq_call *call, int64_t parts, tq_part_fn *run, void *self) {
    if (call->team && parts > 1)
        call->team->split(call->team->self, parts, run, self);
    else
        for (int64_t part = 0; part < parts && !call->status; part++)
            run(self, part);
}

static void run_alone(tq_call *call, const tq_stream *s, void *lane) {
    for (int64_t item = 0; item < s->count && !call->status; item++) {
        if (s->fetch)
            s->fetch(s->self, item, lane);
        if (!call->status)
            s->run(s->self, item, lane);
        if (s->deliver && !call->status)
            s->deliver(s->self, item, lane);
        if (!tq_advance(call, s->work) && s->finished)
            s->finished(s->owner, item + 1);
    }
}

/* Lanes that wait for the calling thread must not leave a worker without one. */
static int64_t count_lanes(const tq_call *call, const tq_stream *s, int64_t step) {
    int64_t workers = tq_team_size(call);
    int64_t useful = call->team && (s->fetch || s->deliver) ? workers + 2 + workers / 4 : workers;
    int64_t room = tq_available(call) - TQ_MIB / 4;
    int64_t affordable = (s->most ? tq_min(s->most, room) : room) / (step + s->allocates);
    return tq_clamp(affordable, 1, tq_min(useful, s->count));
}

tq_status tq_run_stream(tq_call *call, const tq_stream *s) {
    if (s->count == 0)
        return call->status;
    int64_t step = tq_round_up(tq_max(1, s->bytes), PAGE), lanes = count_lanes(call, s, step);
    char *memory = tq_alloc(call, 1, lanes * step + PAGE);
    if (!memory)
        return call->status;
    char *first = memory + (PAGE - (uintptr_t)memory % PAGE);
    if (call->team)
        call->team->stream(call->team->self, s, first, lanes, step);
    else
        run_alone(call, s, first);
    tq_free(call, memory);
    return call->status;
}
