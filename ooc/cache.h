/* The block cache: brings tiles into memory, and evicts by LRU or by farthest next use.
 *
 * It has no lock of its own; the runtime calls it under one. Time is the runtime's task number. */
#ifndef TQ_OOC_CACHE_H
#define TQ_OOC_CACHE_H

#include "ooc/arena.h"
#include "ooc/io.h"
#include "ooc/store.h"

#define TQ_NEVER INT64_MAX

typedef struct tq_frame tq_frame;

typedef struct tq_tile {
    int64_t bytes;
    const tq_store *store; /* NULL: a temporary, which spills to scratch if it must */
    int64_t offset;
    bool is_token; /* it only orders the tasks that name it, and stands for memory of their own */

    tq_frame *frame;                     /* the cache's; NULL unless in memory */
    struct tq_use *first_use, *last_use; /* the runtime's */
    struct tq_copy *copy;                /* on a device; likewise */
} tq_tile;

typedef struct tq_cache tq_cache;

typedef struct tq_cache_counts {
    int64_t hits, misses, bytes_read, bytes_written;
} tq_cache_counts;

typedef struct tq_cache_config {
    int64_t bytes; /* for the tiles and the cache's own tables */
    tq_eviction eviction;
    bool direct;
    tq_io *io;
    tq_cache_counts *counts;
    /* Runs on an I/O thread when a transfer has ended, and must call tq_cache_end_transfer(). */
    void (*transferred)(void *owner, tq_tile *tile, bool write, double began);
    /* Runs before a tile is written out, on an I/O thread; and before it is dropped. */
    void (*reclaim)(void *owner, tq_tile *tile, bool contents);
    void *owner;
} tq_cache_config;

/* The `bytes` of a cache that holds this many bytes of tiles. */
int64_t tq_cache_gross(int64_t capacity);

tq_status tq_cache_create(tq_call *call, const tq_cache_config *config, tq_cache **cache);
void tq_cache_free(tq_cache *cache);
const tq_arena *tq_cache_arena(const tq_cache *cache);

/* Holds a tile in memory, and starts to load it if its `contents` matter. Evicts no tile that is
 * needed at or before `horizon`. False means: try again after the next unpin or transfer. */
bool tq_cache_pin(tq_cache *cache, tq_tile *tile, bool contents, int64_t horizon);
void tq_cache_unpin(tq_cache *cache, tq_tile *tile, bool modified);

/* Tells the cache when a tile is used next, and whether that use needs its contents. */
void tq_cache_foresee(tq_cache *cache, tq_tile *tile, int64_t when, bool contents);

/* Starts to write a modified tile. Returns whether a write is now under way. */
bool tq_cache_save(tq_cache *cache, tq_tile *tile);

/* Forgets a tile without writing it, unless it is pinned or in transfer. */
void tq_cache_drop(tq_cache *cache, tq_tile *tile);

/* Drops a tile for good, so that its scratch space can serve again. */
void tq_cache_retire(tq_cache *cache, tq_tile *tile);

void tq_cache_end_transfer(tq_cache *cache, tq_tile *tile);
int tq_cache_transfers(const tq_cache *cache);

bool tq_tile_loading(const tq_tile *tile);
char *tq_tile_data(const tq_tile *tile);

/* Reads stored tiles past the cache, to test their checksums. Their bytes count as work done. */
tq_status tq_scan_tiles(const tq_tile *tiles, int64_t count, int64_t *records);

#endif
