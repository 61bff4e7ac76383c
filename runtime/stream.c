/* A stream's items on their way through the lanes. Any item takes any free lane, so a slow one
 * holds up no other. */
#include "runtime/state.h"

typedef struct lane {
    enum { FREE, FETCHING, FETCHED, RUNNING, RAN } state;
    int64_t item;
    char *memory;
} lane;

typedef struct tq_flow {
    const tq_stream *stream;
    lane *lane;
    int64_t lanes;
    int64_t next; /* the first item that has no lane yet */
    int64_t done; /* the items before it are through, and have been reported */
    int running;
} flow;

static lane *oldest_in(const flow *f, unsigned state) {
    lane *oldest = NULL;
    for (lane *l = f->lane; l < f->lane + f->lanes; l++)
        if (l->state == state && (!oldest || l->item < oldest->item))
            oldest = l;
    return oldest;
}

/* A worker that keeps to one lane finds it in its cache, and in its own bank of memory. */
static lane *begin_item(flow *f, int64_t preferred) {
    for (int64_t k = 0; k < f->lanes && f->next < f->stream->count; k++) {
        lane *l = &f->lane[(preferred + k) % f->lanes];
        if (l->state == FREE) {
            l->item = f->next++;
            return l;
        }
    }
    return NULL;
}

static void run_unlocked(tq_thread *thread, const char *name,
                         void (*step)(void *self, int64_t item, void *lane), const lane *l) {
    tq_runtime *runtime = thread->runtime;
    void *self = runtime->flow->stream->self;
    double began = tq_seconds();
    pthread_mutex_unlock(&runtime->lock);
    step(self, l->item, l->memory);
    pthread_mutex_lock(&runtime->lock);
    if (runtime->config.trace)
        tq_trace_task(runtime->config.trace, name, thread->lane, began, tq_seconds());
}

bool tq_run_item(tq_thread *thread) {
    tq_runtime *runtime = thread->runtime;
    flow *f = runtime->flow;
    if (!f || runtime->call->status)
        return false;
    const tq_stream *s = f->stream;
    lane *l = s->fetch ? oldest_in(f, FETCHED) : begin_item(f, thread->lane - 1);
    if (!l)
        return false;
    l->state = RUNNING;
    f->running++;
    run_unlocked(thread, s->name, s->run, l);
    f->running--;
    l->state = s->deliver ? RAN : FREE;
    if (s->fetch || s->deliver || s->finished || f->running == 0)
        pthread_cond_signal(&runtime->wake[TQ_CALLER]);
    return true;
}

/* ---- The calling thread -------------------------------------------------------------------- */

static int64_t first_unfinished(const flow *f) {
    int64_t first = f->next;
    for (const lane *l = f->lane; l < f->lane + f->lanes; l++)
        first = l->state == FREE ? first : tq_min(first, l->item);
    return first;
}

static bool deliver_next(tq_runtime *runtime, flow *f) {
    lane *l = oldest_in(f, RAN);
    if (!l || l->item != first_unfinished(f))
        return false;
    run_unlocked(runtime->thread, "deliver", f->stream->deliver, l);
    l->state = FREE;
    tq_wake_workers(runtime, f->stream->fetch ? 0 : runtime->waking + 1);
    return true;
}

static bool fetch_next(tq_runtime *runtime, flow *f) {
    lane *l = f->stream->fetch ? begin_item(f, 0) : NULL;
    if (!l)
        return false;
    l->state = FETCHING;
    run_unlocked(runtime->thread, "fetch", f->stream->fetch, l);
    l->state = FETCHED;
    tq_wake_workers(runtime, runtime->waking + 1);
    return true;
}

static void report(tq_runtime *runtime, flow *f) {
    const tq_stream *s = f->stream;
    int64_t done = first_unfinished(f), fresh = done - f->done;
    f->done = done;
    pthread_mutex_unlock(&runtime->lock);
    if (!tq_advance(runtime->call, s->work * (double)fresh) && fresh && s->finished)
        s->finished(s->owner, done);
    pthread_mutex_lock(&runtime->lock);
}

static void serve(tq_runtime *runtime, flow *f) {
    const tq_call *call = runtime->call;
    tq_wake_workers(runtime, f->stream->fetch ? 0 : f->lanes);
    while (f->done < f->stream->count && !call->status) {
        report(runtime, f);
        bool has_news = call->status || deliver_next(runtime, f) || fetch_next(runtime, f) ||
                        first_unfinished(f) > f->done;
        if (!has_news && f->done < f->stream->count)
            tq_nap(runtime);
    }
    while (f->running)
        tq_nap(runtime);
}

void tq_serve_stream(void *self, const tq_stream *stream, char *lanes, int64_t count,
                     int64_t step) {
    tq_runtime *runtime = self;
    flow f = {stream, tq_alloc(runtime->call, count, sizeof *f.lane), .lanes = count};
    if (!f.lane)
        return;
    for (int64_t k = 0; k < count; k++)
        f.lane[k].memory = lanes + k * step;
    pthread_mutex_lock(&runtime->lock);
    runtime->flow = &f;
    serve(runtime, &f);
    runtime->flow = NULL;
    pthread_mutex_unlock(&runtime->lock);
    tq_free(runtime->call, f.lane);
}
