/* Divides the call's memory budget between the workers and the cache. */
#include "runtime/runtime.h"
#include "runtime/state.h"

#include <malloc.h>

/* Pinned largest first, the k-th tile finds the free space cut into at most k holes. */
int64_t tq_room_for(int64_t a, int64_t b, int64_t c) {
    int64_t largest = tq_max(a, tq_max(b, c)), smallest = tq_min(a, tq_min(b, c));
    int64_t middle = a + b + c - largest - smallest;
    return tq_record_size(largest) + 2 * tq_record_size(middle) + 3 * tq_record_size(smallest);
}

/* The bytes that prefetching may take from a cache of this size. */
static int64_t prefetch_limit(int64_t capacity) {
    return tq_min(capacity / 10, 128 * TQ_MIB);
}

static int64_t newly_hidden(const tq_runtime *runtime, tq_needs needs) {
    return tq_max(0, runtime->config.threads * needs.hidden - runtime->hidden);
}

static int64_t beside_cache(const tq_runtime *runtime, tq_needs needs) {
    return runtime->config.threads * (needs.workspace + 2 * (int64_t)TQ_PAGE) +
           newly_hidden(runtime, needs) + needs.later;
}

int64_t tq_runtime_least(const tq_runtime *runtime, tq_needs needs) {
    return beside_cache(runtime, needs) + (needs.tiles ? tq_cache_gross(needs.tiles) : 0);
}

/* The kernels' workspace is a few tiles, and what the libraries ask for. */
static int64_t device_cache(const tq_accelerator *a, tq_needs needs) {
    int64_t spare = a->driver->available(a->gpu) - needs.device_later;
    return spare - spare / 16 - needs.device_tiles - TQ_MIB / 8;
}

bool tq_device_holds(const tq_runtime *runtime, tq_needs needs) {
    const tq_accelerator *a = runtime->config.accelerator;
    return !a || !needs.device_tiles || device_cache(a, needs) >= needs.device_tiles;
}

int64_t tq_runtime_keepable(const tq_runtime *runtime, tq_needs needs) {
    const tq_accelerator *a = runtime->config.accelerator;
    int64_t capacity = runtime->cache ? tq_cache_arena(runtime->cache)->size
                                      : tq_available(runtime->call) - beside_cache(runtime, needs);
    /* Holes between tiles of different sizes waste a little too. */
    int64_t keepable = capacity - capacity / 32 - prefetch_limit(capacity) - needs.tiles / 2;
    if (!a)
        return keepable;
    capacity = runtime->cache ? runtime->device_cache : device_cache(a, needs);
    return tq_min(keepable, capacity - capacity / 8 - needs.device_tiles);
}

tq_status tq_phase_begin(tq_runtime *runtime, tq_needs needs) {
    tq_call *call = runtime->call;
    int64_t least = tq_runtime_least(runtime, needs);
    int64_t spare = tq_available(call) - beside_cache(runtime, needs);
    if (!tq_device_holds(runtime, needs))
        tq_fail(call, TQ_ERR_MEMORY,
                "too little device memory: this job needs about %" PRId64
                "M; raise --device-memory, or use --device cpu",
                (9 * needs.device_tiles / 4 + needs.device_later) / TQ_MIB + 1);
    if (tq_require_memory(call, least) || tq_charge(call, newly_hidden(runtime, needs)))
        return call->status;
    runtime->hidden += newly_hidden(runtime, needs);
    malloc_trim(0); /* what earlier phases freed must not stay resident beside the cache */

    for (int lane = 1; lane <= runtime->config.threads; lane++)
        runtime->thread[lane].worker.workspace = tq_alloc(call, 1, needs.workspace);
    if (!needs.tiles)
        return call->status;
    tq_cache_config config = {
        .bytes = needs.enough ? tq_min(spare, tq_cache_gross(needs.tiles + needs.enough)) : spare,
        .eviction = runtime->config.eviction,
        .direct = tq_runtime_direct(runtime),
        .io = runtime->io,
        .counts = &runtime->counts.cache,
        .transferred = tq_runtime_transferred,
        .reclaim = tq_runtime_reclaim,
        .owner = runtime};
    pthread_mutex_lock(&runtime->lock);
    tq_accelerator *a = runtime->config.accelerator;
    runtime->prefetch_limit = prefetch_limit(spare);
    if (!tq_cache_create(call, &config, &runtime->cache) && a) {
        runtime->device_cache = device_cache(a, needs);
        tq_copies_begin(a, tq_cache_arena(runtime->cache), runtime->device_cache);
    }
    pthread_mutex_unlock(&runtime->lock);
    return call->status;
}
