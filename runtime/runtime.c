/* The threads: workers, and the caller, which submits, runs its own tasks and reports progress. */
#include "runtime/runtime.h"

#include "runtime/state.h"

#include <signal.h>
#include <time.h>
#ifdef __SSE__
#include <xmmintrin.h>
#endif

static void lock(tq_runtime *runtime) {
    pthread_mutex_lock(&runtime->lock);
    tq_count_stall(runtime);
}

static void unlock(tq_runtime *runtime) {
    pthread_mutex_unlock(&runtime->lock);
}

static void execute(tq_thread *thread, tq_task *task) {
    tq_accelerator *accelerator = thread->runtime->config.accelerator;
    if (thread->kind == TQ_ISSUER) {
        tq_copies_run(accelerator, task);
        return;
    }
    for (int k = 0; accelerator && k < tq_operand_count(task); k++)
        tq_copies_yield(accelerator, task->operand[k].tile, task->operand[k].access);
    if (!thread->runtime->call->status)
        task->kernel(task, &thread->worker);
}

/* Runs one task if one is ready. Enters and leaves with the lock held. */
static bool run_one(tq_thread *thread) {
    tq_runtime *runtime = thread->runtime;
    tq_node *node = tq_schedule_take(runtime, thread->kind);
    if (!node)
        return false;
    double began = tq_seconds();
    unlock(runtime);
    if (!runtime->call->status)
        execute(thread, &node->task);
    lock(runtime);
    if (runtime->config.trace)
        tq_trace_task(runtime->config.trace, node->task.name, thread->lane, began, tq_seconds());
    runtime->counts.tasks++;
    runtime->counts.flops += node->task.flops;
    runtime->unreported += node->task.flops + node->task.other_work;
    tq_schedule_finish(runtime, node);
    tq_schedule(runtime);
    return true;
}

static void *work(void *argument) {
    tq_thread *thread = argument;
    tq_runtime *runtime = thread->runtime;
#ifdef __SSE__
    /* Fill-in decays into subnormals, which some processors multiply a hundred times slower. */
    _MM_SET_FLUSH_ZERO_MODE(_MM_FLUSH_ZERO_ON);
#endif
    tq_join_team(thread);
    if (runtime->config.begin_thread)
        runtime->config.begin_thread();
    lock(runtime);
    while (!runtime->stopping) {
        if (run_one(thread) ||
            (thread->kind == TQ_WORKER && (tq_run_item(thread) || tq_help(thread))))
            continue;
        runtime->idle += thread->kind == TQ_WORKER;
        pthread_cond_wait(&runtime->wake[thread->kind], &runtime->lock);
        tq_count_stall(runtime);
        runtime->idle -= thread->kind == TQ_WORKER;
        runtime->waking -= thread->kind == TQ_WORKER && runtime->waking > 0;
    }
    unlock(runtime);
    return NULL;
}

void tq_runtime_reclaim(void *owner, tq_tile *tile, bool contents) {
    tq_accelerator *accelerator = ((tq_runtime *)owner)->config.accelerator;
    if (accelerator)
        tq_copies_yield(accelerator, tile, contents ? TQ_READ : TQ_WRITE);
}

void tq_runtime_transferred(void *owner, tq_tile *tile, bool write, double began) {
    tq_runtime *runtime = owner;
    lock(runtime);
    if (runtime->config.trace)
        tq_trace_transfer(runtime->config.trace, write, tile->bytes, began, tq_seconds());
    tq_schedule_transferred(runtime, tile, write);
    unlock(runtime);
}

static void report_progress(tq_runtime *runtime) {
    double fresh = runtime->unreported;
    runtime->unreported = 0;
    unlock(runtime);
    tq_advance(runtime->call, runtime->call->in_flops ? fresh : 0);
    lock(runtime);
}

void tq_nap(tq_runtime *runtime) {
    /* Other ranks wait for the answers of this one. */
    const long second = 1000000000, interval = second / (runtime->call->communicator ? 200 : 10);
    struct timespec until;
    clock_gettime(CLOCK_MONOTONIC, &until);
    until.tv_sec += (until.tv_nsec + interval) / second;
    until.tv_nsec = (until.tv_nsec + interval) % second;
    pthread_cond_clockwait(&runtime->wake[TQ_CALLER], &runtime->lock, CLOCK_MONOTONIC, &until);
}

/* Serves as the caller until the tasks before `number` have finished and, if asked, the disk. */
static void serve_until(tq_runtime *runtime, int64_t number, bool transfers) {
    runtime->wake_caller_at = number;
    for (;;) {
        report_progress(runtime);
        if (runtime->graph.oldest >= number &&
            !(transfers && runtime->cache && tq_cache_transfers(runtime->cache)))
            break;
        if (!run_one(&runtime->thread[0]))
            tq_nap(runtime);
    }
    runtime->wake_caller_at = TQ_NEVER;
}

static void add(tq_runtime *runtime, const tq_task *task, int kind) {
    if (runtime->call->status)
        return;
    lock(runtime);
    /* Refilling in bursts spares a wake-up per task. */
    if (runtime->graph.submitted - runtime->graph.oldest == TQ_WINDOW)
        serve_until(runtime, runtime->graph.oldest + TQ_WINDOW / 16, false);
    tq_schedule_add(runtime, task, kind);
    unlock(runtime);
}

void tq_submit(tq_runtime *runtime, const tq_task *task) {
    add(runtime, task, TQ_RUN);
    runtime->side.since += task->flops;
    while (task->flops > 0 && runtime->side.submit && runtime->side.since >= runtime->side.every) {
        runtime->side.since -= runtime->side.every;
        runtime->side.submit(runtime->side.self);
    }
}

void tq_interleave(tq_runtime *runtime, double flops, void (*side)(void *self), void *self) {
    runtime->side.submit = side;
    runtime->side.self = self;
    runtime->side.every = flops;
    runtime->side.since = 0;
}

static void run_nothing(const tq_task *task, const tq_worker *worker) {
    (void)task, (void)worker;
}

/* A worker awaits the download, so that the disk's thread need not. */
void tq_save(tq_runtime *runtime, tq_tile *tile) {
    tq_task task = {"download", run_nothing, .operand = {{.tile = tile, .access = TQ_READ}}};
    if (runtime->config.accelerator) {
        task.operand[0].access = TQ_KEEP;
        add(runtime, &task, TQ_RUN);
        task.operand[0].access = TQ_READ;
    }
    add(runtime, &task, TQ_SAVE);
}

void tq_drop(tq_runtime *runtime, tq_tile *tile) {
    add(runtime, &(tq_task){.operand = {{.tile = tile, .access = TQ_WRITE}}}, TQ_DROP);
}

tq_status tq_wait(tq_runtime *runtime) {
    lock(runtime);
    serve_until(runtime, runtime->graph.submitted, true);
    unlock(runtime);
    return runtime->call->status;
}

tq_status tq_phase_end(tq_runtime *runtime) {
    tq_wait(runtime);
    pthread_mutex_lock(&runtime->lock);
    if (runtime->config.accelerator)
        tq_copies_end(runtime->config.accelerator);
    tq_cache_free(runtime->cache);
    runtime->cache = NULL;
    pthread_mutex_unlock(&runtime->lock);
    for (int lane = 1; lane <= runtime->config.threads; lane++) {
        tq_free(runtime->call, runtime->thread[lane].worker.workspace);
        runtime->thread[lane].worker.workspace = NULL;
    }
    return runtime->call->status;
}

void tq_retire(tq_runtime *runtime, tq_tile *tiles, int64_t count) {
    tq_wait(runtime);
    lock(runtime);
    for (int64_t k = 0; runtime->cache && tiles && k < count; k++)
        tq_cache_retire(runtime->cache, &tiles[k]);
    unlock(runtime);
}

static void start_threads(tq_runtime *runtime) {
    tq_call *call = runtime->call;
    int workers = runtime->config.threads, last = workers + (runtime->config.accelerator != NULL);
    for (int lane = 0; lane <= last; lane++)
        runtime->thread[lane] = (tq_thread){.runtime = runtime,
                                            .lane = lane,
                                            .kind = lane == 0         ? TQ_CALLER
                                                    : lane <= workers ? TQ_WORKER
                                                                      : TQ_ISSUER,
                                            .worker = {call, runtime->config.backend, NULL}};
    tq_io_create(call, runtime->config.io == TQ_IO_AUTO, &runtime->io);
    while (!call->status && runtime->started < last) {
        tq_thread *thread = &runtime->thread[runtime->started + 1];
        pthread_attr_t attributes;
        pthread_attr_init(&attributes);
        pthread_attr_setstacksize(&attributes, 4 * TQ_MIB); /* kernels pack tiles on the stack */
        int error = pthread_create(&thread->handle, &attributes, work, thread);
        pthread_attr_destroy(&attributes);
        if (error)
            tq_fail_system(call, error, "start", "a worker thread (see --threads)");
        else
            runtime->started++;
    }
}

tq_status tq_runtime_create(tq_call *call, const tq_runtime_config *config, tq_runtime **result) {
    tq_runtime *runtime = *result = tq_alloc(call, 1, sizeof *runtime);
    if (!runtime)
        return call->status;
    runtime->call = call;
    runtime->config = *config;
    runtime->wake_caller_at = TQ_NEVER;
    pthread_mutex_init(&runtime->lock, NULL);
    for (int kind = 0; kind < TQ_RUNNERS; kind++)
        pthread_cond_init(&runtime->wake[kind], NULL);
    pthread_cond_init(&runtime->helpers_gone, NULL);
    runtime->thread = tq_alloc(call, config->threads + 2, sizeof *runtime->thread);
    if (!runtime->thread)
        return call->status;

    /* Signals stay with the host program's threads. */
    sigset_t all, previous;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, &previous);
    start_threads(runtime);
    pthread_sigmask(SIG_SETMASK, &previous, NULL);
    runtime->team = (tq_team){runtime, config->threads, tq_serve_stream, tq_split_among};
    call->team = &runtime->team;
    return call->status;
}

void tq_runtime_free(tq_runtime *runtime) {
    if (!runtime)
        return;
    if (runtime->thread)
        tq_phase_end(runtime);
    lock(runtime);
    runtime->stopping = true;
    pthread_cond_broadcast(&runtime->wake[TQ_WORKER]);
    pthread_cond_broadcast(&runtime->wake[TQ_ISSUER]);
    unlock(runtime);
    for (int lane = 1; runtime->thread && lane <= runtime->started; lane++)
        pthread_join(runtime->thread[lane].handle, NULL);
    tq_io_free(runtime->io);
    for (int kind = 0; kind < TQ_RUNNERS; kind++)
        pthread_cond_destroy(&runtime->wake[kind]);
    pthread_cond_destroy(&runtime->helpers_gone);
    pthread_mutex_destroy(&runtime->lock);
    runtime->call->team = NULL;
    tq_refund(runtime->call, runtime->hidden);
    tq_free(runtime->call, runtime->thread);
    tq_free(runtime->call, runtime);
}

tq_call *tq_runtime_call(const tq_runtime *runtime) {
    return runtime->call;
}

int tq_runtime_threads(const tq_runtime *runtime) {
    return runtime->config.threads;
}

tq_accelerator *tq_runtime_accelerator(const tq_runtime *runtime) {
    return runtime->config.accelerator;
}

bool tq_runtime_direct(const tq_runtime *runtime) {
    return runtime->config.io != TQ_IO_BUFFERED;
}

tq_runtime_counts tq_runtime_totals(tq_runtime *runtime) {
    lock(runtime);
    tq_runtime_counts counts = runtime->counts;
    unlock(runtime);
    counts.engine = tq_io_name(runtime->io);
    return counts;
}

void tq_count_written(tq_runtime *runtime, int64_t bytes) {
    lock(runtime);
    runtime->counts.cache.bytes_written += bytes;
    unlock(runtime);
}
