#include "ooc/cache.h"

#include "ooc/kept.h"

/* The tables have a frame for this many bytes, and never fewer than a floor. */
enum { BYTES_PER_FRAME = 64 << 10, SPARE_FRAMES = 4096, NOT_IN_HEAP = -1 };

struct tq_frame {
    tq_transfer transfer; /* first, so that the I/O callbacks can find the frame */
    tq_cache *cache;
    tq_tile *tile;
    tq_frame *next_free;
    char *data;
    int pins;
    enum { IDLE, LOADING, SAVING, SPILLING } state;
    bool dirty, contents_needed;
    int64_t next_use, last_use, heap_index;
    double began;
};

struct tq_cache {
    tq_call *call;
    tq_cache_config config;
    tq_arena arena;
    tq_frame *frame, *free_frames;
    int64_t frames, frames_used;
    tq_frame **heap; /* the evictable frames, best victim first */
    int64_t evictable, clock;
    int transfers, spilling;
    tq_store scratch;
    int64_t scratch_end, scratch_tiles;
};

enum { FRAME_COST = sizeof(tq_frame) + sizeof(tq_frame *) + sizeof(tq_hole) };

/* ---- Choosing a victim --------------------------------------------------------------------- */

/* Among tiles with no use in sight, farthest-next-use takes a clean one first, then the oldest. */
static bool evict_before(const tq_cache *cache, const tq_frame *a, const tq_frame *b) {
    if (cache->config.eviction == TQ_EVICT_FARTHEST) {
        if (a->next_use != b->next_use)
            return a->next_use > b->next_use;
        if (a->dirty != b->dirty)
            return b->dirty;
    }
    return a->last_use < b->last_use;
}

static void heap_put(tq_cache *cache, int64_t at, tq_frame *frame) {
    cache->heap[at] = frame;
    frame->heap_index = at;
}

static void heap_place(tq_cache *cache, int64_t at, tq_frame *frame) {
    tq_frame **heap = cache->heap;
    for (; at > 0 && evict_before(cache, frame, heap[(at - 1) / 2]); at = (at - 1) / 2)
        heap_put(cache, at, heap[(at - 1) / 2]);
    for (int64_t child; (child = 2 * at + 1) < cache->evictable; at = child) {
        child += child + 1 < cache->evictable && evict_before(cache, heap[child + 1], heap[child]);
        if (!evict_before(cache, heap[child], frame))
            break;
        heap_put(cache, at, heap[child]);
    }
    heap_put(cache, at, frame);
}

/* Restores the heap after any change to a frame. */
static void rank(tq_cache *cache, tq_frame *frame) {
    bool evictable = frame->tile && frame->pins == 0 && frame->state == IDLE;
    int64_t at = frame->heap_index;
    if (evictable) {
        heap_place(cache, at == NOT_IN_HEAP ? cache->evictable++ : at, frame);
    } else if (at != NOT_IN_HEAP) {
        tq_frame *last = cache->heap[--cache->evictable];
        frame->heap_index = NOT_IN_HEAP;
        if (last != frame)
            heap_place(cache, at, last);
    }
}

/* ---- Transfers ----------------------------------------------------------------------------- */

static const tq_store *home_of(const tq_frame *frame) {
    return frame->tile->store ? frame->tile->store : &frame->cache->scratch;
}

static tq_kept *keeper_of(const tq_tile *tile) {
    return tile->store ? tile->store->kept : NULL;
}

static void before_transfer(tq_transfer *transfer) {
    tq_frame *frame = (tq_frame *)transfer;
    frame->began = tq_seconds();
    if (!transfer->write)
        return;
    frame->cache->config.reclaim(frame->cache->config.owner, frame->tile, true);
    tq_store_seal(home_of(frame), transfer->offset, frame->data, frame->tile->bytes);
}

static void after_transfer(tq_transfer *transfer, int error) {
    tq_frame *frame = (tq_frame *)transfer;
    const tq_cache_config *config = &frame->cache->config;
    tq_status status = tq_store_check(home_of(frame), transfer->offset, frame->data,
                                      frame->tile->bytes, transfer->write, error);
    if (keeper_of(frame->tile))
        keeper_of(frame->tile)->is_loaded[transfer->offset / TQ_PAGE] = status == TQ_OK;
    config->transferred(config->owner, frame->tile, transfer->write, frame->began);
}

static void start_transfer(tq_cache *cache, tq_frame *frame, int state) {
    tq_tile *tile = frame->tile;
    int64_t size = tq_record_size(tile->bytes);
    if (!tile->store && !tile->offset) {
        tile->offset = cache->scratch_end;
        cache->scratch_end += size;
        cache->scratch_tiles++;
    }
    frame->transfer = (tq_transfer){.fd = home_of(frame)->fd,
                                    .write = state != LOADING,
                                    .buffer = frame->data,
                                    .bytes = size,
                                    .offset = tile->offset,
                                    .before = before_transfer,
                                    .after = after_transfer};
    frame->state = state;
    frame->dirty = false;
    cache->transfers++;
    cache->spilling += state == SPILLING;
    tq_cache_counts *counts = cache->config.counts;
    *(state == LOADING ? &counts->bytes_read : &counts->bytes_written) += size;
    rank(cache, frame);
    tq_io_submit(cache->config.io, &frame->transfer);
}

void tq_cache_end_transfer(tq_cache *cache, tq_tile *tile) {
    tq_frame *frame = tile->frame;
    cache->transfers--;
    cache->spilling -= frame->state == SPILLING;
    frame->state = IDLE;
    rank(cache, frame);
}

bool tq_cache_save(tq_cache *cache, tq_tile *tile) {
    tq_frame *frame = tile->frame;
    if (frame && frame->dirty)
        start_transfer(cache, frame, SAVING);
    return frame && frame->state >= SAVING;
}

/* ---- Frames -------------------------------------------------------------------------------- */

void tq_cache_drop(tq_cache *cache, tq_tile *tile) {
    tq_frame *frame = tile->frame;
    if (!frame || frame->pins > 0 || frame->state != IDLE)
        return;
    cache->config.reclaim(cache->config.owner, tile, false);
    if (!keeper_of(tile))
        tq_arena_give(&cache->arena, frame->data, tq_record_size(tile->bytes));
    tile->frame = NULL;
    frame->tile = NULL;
    rank(cache, frame);
    frame->next_free = cache->free_frames;
    cache->free_frames = frame;
}

void tq_cache_retire(tq_cache *cache, tq_tile *tile) {
    tq_cache_drop(cache, tile);
    if (tile->store || !tile->offset)
        return;
    tile->offset = 0;
    if (--cache->scratch_tiles == 0)
        cache->scratch_end = TQ_STORE_START;
}

/* Frees one frame. False if that must wait, or would hurt a task before `horizon`. */
static bool evict(tq_cache *cache, int64_t horizon) {
    tq_frame *victim = cache->evictable ? cache->heap[0] : NULL;
    if (!victim || cache->spilling ||
        (cache->config.eviction == TQ_EVICT_FARTHEST && victim->next_use <= horizon))
        return false;
    if (victim->dirty && victim->contents_needed) {
        start_transfer(cache, victim, SPILLING);
        return false;
    }
    tq_cache_drop(cache, victim->tile);
    return true;
}

static char *take_memory(tq_cache *cache, const tq_tile *tile) {
    return keeper_of(tile) ? keeper_of(tile)->records + tile->offset
                           : tq_arena_take(&cache->arena, tq_record_size(tile->bytes));
}

static tq_frame *make_room(tq_cache *cache, tq_tile *tile, int64_t horizon) {
    char *data = NULL;
    while (!(cache->free_frames || cache->frames_used < cache->frames) ||
           !(data = take_memory(cache, tile)))
        if (!evict(cache, horizon))
            return NULL;
    tq_frame *frame = cache->free_frames ? cache->free_frames : &cache->frame[cache->frames_used++];
    cache->free_frames = frame->next_free;
    *frame = (tq_frame){.cache = cache, .tile = tile, .data = data, .heap_index = NOT_IN_HEAP};
    return tile->frame = frame;
}

bool tq_cache_pin(tq_cache *cache, tq_tile *tile, bool contents, int64_t horizon) {
    const tq_kept *kept = keeper_of(tile);
    bool present = tile->frame || (kept && kept->is_loaded[tile->offset / TQ_PAGE]);
    tq_frame *frame = tile->frame ? tile->frame : make_room(cache, tile, horizon);
    if (!frame || frame->state == SPILLING)
        return false;
    frame->pins++;
    rank(cache, frame);
    if (contents && present) {
        cache->config.counts->hits++;
    } else if (contents && tile->offset) {
        cache->config.counts->misses++;
        start_transfer(cache, frame, LOADING);
    } else if (contents) {
        tq_fail(cache->call, TQ_ERR_INTERNAL, "a task reads a tile that no task has written");
    }
    return true;
}

void tq_cache_unpin(tq_cache *cache, tq_tile *tile, bool modified) {
    tq_frame *frame = tile->frame;
    frame->pins--;
    frame->dirty |= modified;
    frame->last_use = ++cache->clock;
    rank(cache, frame);
}

void tq_cache_foresee(tq_cache *cache, tq_tile *tile, int64_t when, bool contents) {
    if (!tile->frame)
        return;
    tile->frame->next_use = when;
    tile->frame->contents_needed = contents;
    rank(cache, tile->frame);
}

bool tq_tile_loading(const tq_tile *tile) {
    return tile->frame && tile->frame->state == LOADING;
}

char *tq_tile_data(const tq_tile *tile) {
    return tile->frame->data;
}

/* ---- The cache as a whole ------------------------------------------------------------------ */

static int64_t table_bytes(int64_t bytes) {
    return (bytes / BYTES_PER_FRAME + SPARE_FRAMES) * FRAME_COST + (128 << 10);
}

int64_t tq_cache_gross(int64_t capacity) {
    return capacity + table_bytes(2 * capacity + 4 * TQ_MIB);
}

tq_status tq_cache_create(tq_call *call, const tq_cache_config *config, tq_cache **result) {
    tq_cache *cache = *result = tq_alloc(call, 1, sizeof *cache);
    if (!cache)
        return call->status;
    cache->call = call;
    cache->config = *config;
    cache->scratch_end = TQ_STORE_START;
    cache->frames = config->bytes / BYTES_PER_FRAME + SPARE_FRAMES;
    cache->frame = tq_alloc(call, cache->frames, sizeof(tq_frame));
    cache->heap = tq_alloc(call, cache->frames, sizeof(tq_frame *));
    if (call->status || tq_store_scratch(call, &cache->scratch, config->direct))
        return call->status;
    int64_t capacity = (config->bytes - table_bytes(config->bytes)) / TQ_PAGE * TQ_PAGE;
    return tq_arena_create(call, &cache->arena, capacity, cache->frames);
}

void tq_cache_free(tq_cache *cache) {
    if (!cache)
        return;
    for (int64_t k = 0; k < cache->frames_used; k++)
        if (cache->frame[k].tile)
            cache->frame[k].tile->frame = NULL;
    tq_store_close(&cache->scratch);
    tq_arena_free(cache->call, &cache->arena);
    tq_free(cache->call, cache->frame);
    tq_free(cache->call, cache->heap);
    tq_free(cache->call, cache);
}

const tq_arena *tq_cache_arena(const tq_cache *cache) {
    return &cache->arena;
}

int tq_cache_transfers(const tq_cache *cache) {
    return cache->transfers;
}

tq_status tq_scan_tiles(const tq_tile *tiles, int64_t count, int64_t *records) {
    for (const tq_tile *tile = tiles; tile < tiles + count; tile++) {
        *records += tile->bytes > 0;
        if (tile->bytes)
            TQ_TRY(tq_store_move(tile->store, false, tile->offset, NULL, tile->bytes));
        TQ_TRY(tq_advance(tile->store->call, (double)tile->bytes));
    }
    return TQ_OK;
}
