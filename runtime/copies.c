/* The device's cache of tiles.
 *
 * Tasks are numbered as they are queued, and task n sets mark n % TQ_MARKS of the upload and
 * compute queues. Before that it awaits task n - TQ_MARKS. So any earlier task either has its mark
 * still, or has ended, and a copy needs only the numbers of the tasks that touched it. */
#include "runtime/accelerator.h"

#include <pthread.h>
#include <string.h>

enum { MOST_COPIES = 8192, MOST_CHUNKS = 8192, LEAST_CHUNK = 32 << 20 };

typedef struct tq_copy {
    struct tq_copy *older, *newer;
    tq_tile *tile; /* NULL once the copy only waits for its last task */
    char *host, *device;
    int64_t bytes;
    int64_t uploaded, written, used; /* tasks */
    int64_t downloaded;              /* the number of its last download */
    bool filled, dirty, held;
} tq_copy;

typedef struct tq_copies {
    pthread_mutex_t lock; /* taken after the runtime's */
    const tq_arena *host;
    tq_arena device;
    int64_t capacity;
    int64_t tasks, ended, downloads;
    tq_copy clean, dirty, unused; /* the heads of rings, each in the order of use */
    tq_copy copy[MOST_COPIES];
    tq_hole hole[MOST_COPIES + 2];
    enum { UNTRIED, PINNED, PAGEABLE } chunk[MOST_CHUNKS];
} tq_copies;

static void append(tq_copy *ring, tq_copy *c) {
    c->older->newer = c->newer;
    c->newer->older = c->older;
    c->older = ring->older;
    c->newer = ring;
    ring->older = c->older->newer = c;
}

static void touch(tq_copies *all, tq_copy *c) {
    append(c->dirty ? &all->dirty : &all->clean, c);
}

/* ---- Transfers ----------------------------------------------------------------------------- */

static int64_t chunk_bytes(const tq_copies *all) {
    return tq_round_up(all->host->size / MOST_CHUNKS + 1, LEAST_CHUNK);
}

/* The host's cache is pinned chunk by chunk as it fills, so that a small job starts fast. One copy
 * cannot span two pinned ranges. A record that its store keeps lies outside, and is not pinned. */
static void transfer(tq_accelerator *a, const tq_copy *c, bool up) {
    tq_copies *all = a->copies;
    int64_t chunk = chunk_bytes(all), start = c->host - all->host->base;
    bool is_kept = c->tile->store && c->tile->store->kept;
    if (is_kept)
        a->driver->copy(a->gpu, TQ_UPLOAD, true, c->host, c->device, c->bytes);
    for (int64_t done = 0, count; !is_kept && done < c->bytes; done += count) {
        int64_t k = (start + done) / chunk, size = tq_min(chunk, all->host->size - k * chunk);
        if (all->chunk[k] == UNTRIED)
            all->chunk[k] =
                a->driver->pin(a->gpu, all->host->base + k * chunk, size) ? PINNED : PAGEABLE;
        count = tq_min(c->bytes - done, (k + 1) * chunk - start - done);
        a->driver->copy(a->gpu, up ? TQ_UPLOAD : TQ_DOWNLOAD, up, c->host + done, c->device + done,
                        count);
    }
    *(up ? &a->uploaded : &a->downloaded) += c->bytes;
}

static void follow_task(tq_accelerator *a, tq_queue follower, int64_t task) {
    if (task > a->copies->ended)
        a->driver->follow(a->gpu, follower, TQ_COMPUTE, (int)(task % TQ_MARKS));
}

static void start_download(tq_accelerator *a, tq_copy *c) {
    follow_task(a, TQ_DOWNLOAD, c->written);
    transfer(a, c, false);
    c->downloaded = ++a->copies->downloads;
    a->driver->mark(a->gpu, TQ_DOWNLOAD, (int)(c->downloaded % TQ_MARKS));
    c->dirty = false;
    touch(a->copies, c);
}

/* A mark that has been set again only makes this wait longer. */
static void await_download(tq_accelerator *a, int64_t number) {
    if (number)
        a->driver->await(a->gpu, TQ_DOWNLOAD, (int)(number % TQ_MARKS));
}

/* Afterwards no transfer touches the tile's host memory. */
static void detach(tq_accelerator *a, tq_copy *c) {
    if (c->uploaded > a->copies->ended)
        a->driver->await(a->gpu, TQ_UPLOAD, (int)(c->uploaded % TQ_MARKS));
    await_download(a, c->downloaded);
    c->tile->copy = NULL;
    c->tile = NULL;
    c->dirty = false;
    append(&a->copies->unused, c);
    append(a->copies->clean.newer, c); /* as the oldest */
}

void tq_copies_yield(tq_accelerator *a, tq_tile *tile, tq_access access) {
    pthread_mutex_lock(&a->copies->lock);
    tq_copy *c = tile->copy;
    if (c && c->dirty && access & TQ_READ)
        start_download(a, c);
    int64_t download = c ? c->downloaded : 0;
    pthread_mutex_unlock(&a->copies->lock);
    await_download(a, download); /* while other tasks are queued */

    pthread_mutex_lock(&a->copies->lock);
    if (tile->copy && tile->copy->downloaded == download)
        tile->copy->downloaded = 0;
    if (tile->copy && access & TQ_WRITE)
        detach(a, tile->copy);
    pthread_mutex_unlock(&a->copies->lock);
}

/* ---- Making room --------------------------------------------------------------------------- */

static tq_copy *oldest(tq_copy *ring, int64_t used_by) {
    tq_copy *c = ring->newer;
    while (c && c != ring && (c->held || c->used > used_by))
        c = c->newer;
    return c == ring ? NULL : c;
}

/* The working panel is dirty and the tiles that stream past are clean, so clean ones go first. Of
 * those, one whose tasks have ended keeps the upload from waiting. */
static bool evict(tq_accelerator *a) {
    tq_copies *all = a->copies;
    tq_copy *c = oldest(&all->clean, all->ended);
    c = c ? c : oldest(&all->clean, TQ_NEVER);
    c = c ? c : oldest(&all->dirty, TQ_NEVER);
    if (!c)
        return false;
    if (c->dirty)
        start_download(a, c);
    if (c->tile)
        detach(a, c);
    follow_task(a, TQ_UPLOAD, c->used);
    tq_arena_give(&all->device, c->device, tq_record_size(c->bytes));
    append(&all->unused, c);
    return true;
}

static bool hold(tq_accelerator *a, const tq_operand *operand) {
    tq_copies *all = a->copies;
    tq_tile *tile = operand->tile;
    while (!tile->copy) {
        tq_copy *c = all->unused.newer;
        char *device =
            c == &all->unused ? NULL : tq_arena_take(&all->device, tq_record_size(tile->bytes));
        if (device) {
            *c = (tq_copy){c->older, c->newer,
                           tile,     (char *)operand->matrix.data - operand->offset,
                           device,   .bytes = tile->bytes};
            tile->copy = c;
        } else if (!evict(a)) {
            return false;
        }
    }
    touch(all, tile->copy);
    return tile->copy->held = true;
}

/* The task's own tiles may cut the memory into holes that are too small. Then all begins afresh. */
static bool hold_all(tq_accelerator *a, const tq_task *task) {
    for (int attempt = 0; attempt < 2; attempt++) {
        int held = 0;
        while (held < tq_operand_count(task) && hold(a, &task->operand[held]))
            held++;
        if (held == tq_operand_count(task))
            return true;
        while (held-- > 0)
            task->operand[held].tile->copy->held = false;
        while (evict(a))
            continue;
    }
    return !tq_fail(a->call, TQ_ERR_MEMORY,
                    "too little device memory for the tiles of one %s task; raise --device-memory",
                    task->name);
}

/* ---- Tasks --------------------------------------------------------------------------------- */

static bool take_memory(tq_accelerator *a) {
    tq_copies *all = a->copies;
    if (!all->device.base) {
        all->hole[0] = (tq_hole){0, all->capacity};
        all->device =
            (tq_arena){a->driver->alloc(a->gpu, all->capacity), all->capacity, all->hole, 1};
    }
    return all->device.base != NULL;
}

static void bring(tq_accelerator *a, tq_operand *operand, int64_t number) {
    tq_copy *c = operand->tile->copy;
    if (!c->filled && operand->access & TQ_READ) {
        transfer(a, c, true);
        c->uploaded = number;
    }
    c->filled = true;
    c->held = false;
    c->used = number;
    c->written = operand->access & TQ_WRITE ? number : c->written;
    c->dirty |= c->written == number;
    touch(a->copies, c);
    operand->matrix.data = c->device + operand->offset;
}

void tq_copies_run(tq_accelerator *a, tq_task *task) {
    tq_copies *all = a->copies;
    int64_t number = ++all->tasks;
    int mark = (int)(number % TQ_MARKS);
    a->driver->await(a->gpu, TQ_COMPUTE, mark);

    pthread_mutex_lock(&all->lock);
    all->ended = tq_max(all->ended, number - TQ_MARKS);
    bool ready = take_memory(a) && hold_all(a, task);
    for (int k = 0; ready && k < tq_operand_count(task); k++)
        bring(a, &task->operand[k], number);
    a->driver->mark(a->gpu, TQ_UPLOAD, mark);
    pthread_mutex_unlock(&all->lock);

    a->driver->follow(a->gpu, TQ_COMPUTE, TQ_UPLOAD, mark);
    if (ready)
        task->kernel(task, &(tq_worker){a->call, a->driver->backend, a->gpu});
    a->driver->mark(a->gpu, TQ_COMPUTE, mark);
}

/* ---- Phases -------------------------------------------------------------------------------- */

tq_status tq_copies_create(tq_accelerator *a) {
    tq_copies *all = a->copies = tq_alloc(a->call, 1, sizeof *all);
    if (!all)
        return a->call->status;
    pthread_mutex_init(&all->lock, NULL);
    tq_copy *rings[] = {&all->clean, &all->dirty, &all->unused};
    for (int k = 0; k < TQ_COUNT(rings); k++)
        rings[k]->older = rings[k]->newer = rings[k];
    for (tq_copy *c = all->copy; c < all->copy + MOST_COPIES; c++)
        append(&all->unused, c->older = c->newer = c);
    return TQ_OK;
}

void tq_copies_free(tq_accelerator *a) {
    if (a->copies)
        pthread_mutex_destroy(&a->copies->lock);
    tq_free(a->call, a->copies);
}

void tq_copies_begin(tq_accelerator *a, const tq_arena *host, int64_t capacity) {
    a->copies->host = host;
    a->copies->capacity = tq_min(capacity, host->size);
}

void tq_copies_end(tq_accelerator *a) {
    tq_copies *all = a->copies;
    a->driver->drain(a->gpu);
    all->ended = all->tasks;
    for (tq_copy *c; (c = oldest(&all->clean, TQ_NEVER)) || (c = oldest(&all->dirty, TQ_NEVER));) {
        if (c->tile)
            c->tile->copy = NULL;
        append(&all->unused, c);
    }
    for (int64_t k = 0; all->host && k < MOST_CHUNKS; k++)
        if (all->chunk[k] == PINNED)
            a->driver->unpin(a->gpu, all->host->base + k * chunk_bytes(all));
    memset(all->chunk, 0, sizeof all->chunk);
    if (all->device.base)
        a->driver->free(a->gpu, all->device.base, all->device.size);
    all->device.base = NULL;
    all->host = NULL;
}
