/* Fork and join inside a task or an item. With many slices every worker has its own, and splitting
 * costs two turns at the lock; with one slice, all the others help. */
#include "runtime/runtime.h"
#include "runtime/state.h"

#include <time.h>
#ifdef __SSE__
#include <xmmintrin.h>
#endif

typedef struct tq_split_work {
    tq_part_fn *run; /* or else: */
    tq_worker_part_fn *run_with_workspace;
    void *self;
    int64_t parts;
    _Atomic int64_t next;
    int helpers;
    struct tq_split_work *older;
} split;

static _Thread_local tq_thread *own_thread; /* NULL unless it is a worker */

void tq_join_team(tq_thread *thread) {
    own_thread = thread;
}

static void run_parts(const tq_thread *thread, split *s) {
    for (int64_t part; !thread->runtime->call->status && (part = s->next++) < s->parts;)
        if (s->run)
            s->run(s->self, part);
        else
            s->run_with_workspace(s->self, part, thread->worker.workspace);
}

/* A part must give the same bits on the calling thread, so it rounds as the workers do. */
static void run_parts_on_caller(const tq_thread *thread, split *s) {
#ifdef __SSE__
    unsigned mode = _MM_GET_FLUSH_ZERO_MODE();
    _MM_SET_FLUSH_ZERO_MODE(_MM_FLUSH_ZERO_ON);
#endif
    run_parts(thread, s);
#ifdef __SSE__
    _MM_SET_FLUSH_ZERO_MODE(mode);
#endif
}

static bool has_parts(const tq_runtime *runtime, const split *s) {
    return s->next < s->parts && !runtime->call->status;
}

bool tq_help(tq_thread *thread) {
    tq_runtime *runtime = thread->runtime;
    split *s = runtime->splits;
    while (s && !has_parts(runtime, s))
        s = s->older;
    if (!s)
        return false;
    s->helpers++;
    pthread_mutex_unlock(&runtime->lock);
    run_parts(thread, s);
    pthread_mutex_lock(&runtime->lock);
    if (--s->helpers == 0)
        pthread_cond_broadcast(&runtime->helpers_gone);
    return true;
}

static void withdraw(tq_runtime *runtime, const split *s) {
    split **link = &runtime->splits;
    while (*link != s)
        link = &(*link)->older;
    *link = s->older;
}

/* Another thread may fail before any helper has come, and then none comes. */
static void await_helpers(tq_runtime *runtime) {
    struct timespec until;
    clock_gettime(CLOCK_MONOTONIC, &until);
    until.tv_sec++;
    pthread_cond_clockwait(&runtime->helpers_gone, &runtime->lock, CLOCK_MONOTONIC, &until);
}

/* The calling thread has no workspace, and only waits for parts that need one. */
static void share(tq_runtime *runtime, split *s) {
    bool is_worker = own_thread && own_thread->runtime == runtime;
    bool takes_part = is_worker || s->run;
    pthread_mutex_lock(&runtime->lock);
    s->older = runtime->splits;
    runtime->splits = s;
    tq_wake_workers(runtime, tq_min(s->parts, runtime->config.threads) - takes_part);
    pthread_mutex_unlock(&runtime->lock);
    if (is_worker)
        run_parts(own_thread, s);
    else if (takes_part)
        run_parts_on_caller(runtime->thread, s);
    pthread_mutex_lock(&runtime->lock);
    while (s->helpers || has_parts(runtime, s))
        await_helpers(runtime);
    withdraw(runtime, s);
    pthread_mutex_unlock(&runtime->lock);
}

void tq_split_among(void *runtime, int64_t parts, tq_part_fn *run, void *self) {
    share(runtime, &(split){run, NULL, self, .parts = parts});
}

void tq_share_out(tq_runtime *runtime, int64_t parts, tq_worker_part_fn *run, void *self) {
    share(runtime, &(split){NULL, run, self, .parts = parts});
}
