/* Work for all cores, from any layer. The runtime lends the call its workers; without it, the same
 * work runs on the calling thread. Neither the items nor the parts depend on the number of
 * threads, and so the results do not. */
#ifndef TQ_BASE_TEAM_H
#define TQ_BASE_TEAM_H

#include "base/call.h"

/* Items, such as frames or slices, that pass through the same steps. Each has a lane of memory
 * to itself from its first step to its last, and as many are under way as there are lanes. */
typedef struct tq_stream {
    const char *name;
    int64_t count;
    int64_t bytes;     /* of a lane, which starts at a page and keeps what the last item left */
    int64_t allocates; /* what `run` takes from the budget beside that */
    int64_t most;      /* if not 0, all lanes together take no more, unless one does */
    double work;       /* of an item, for the stage's progress */
    void *self;

    /* All but `run` may be NULL. They are called by the calling thread, in order, and so can use
     * libraries that have one lock. */
    void (*fetch)(void *self, int64_t item, void *lane);
    void (*run)(void *self, int64_t item, void *lane);
    void (*deliver)(void *self, int64_t item, void *lane);
    /* The items before `done` are through. It holds no lane, and so may be slow. */
    tq_status (*finished)(void *owner, int64_t done);
    void *owner;
} tq_stream;

/* Takes as many lanes as the workers can use and the budget holds. For the calling thread. */
tq_status tq_run_stream(tq_call *call, const tq_stream *stream);

/* Runs all parts, and returns when they are done. Workers that have nothing else to do take some.
 * Any thread may call it. */
typedef void tq_part_fn(void *self, int64_t part);
void tq_split(tq_call *call, int64_t parts, tq_part_fn *run, void *self);

int tq_team_size(const tq_call *call);

/* Lays buffers one after the other in a lane. A NULL lane only measures them. */
typedef struct tq_lane {
    char *memory;
    int64_t used;
} tq_lane;

void *tq_lane_take(tq_lane *lane, int64_t count, int64_t size);

/* What the runtime provides. */
typedef struct tq_team {
    void *self;
    int size;
    void (*stream)(void *self, const tq_stream *stream, char *lanes, int64_t count, int64_t step);
    void (*split)(void *self, int64_t parts, tq_part_fn *run, void *context);
} tq_team;

#endif
