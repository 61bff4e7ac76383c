#include "ooc/arena.h"

#include <string.h>
#include <sys/mman.h>

tq_status tq_arena_create(tq_call *call, tq_arena *arena, int64_t size, int64_t pieces) {
    arena->hole = tq_alloc(call, pieces + 2, sizeof *arena->hole);
    if (!arena->hole || tq_charge(call, size))
        return call->status;
    arena->size = size;
    void *base = mmap(NULL, (size_t)size, PROT_READ | PROT_WRITE,
                      MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (base == MAP_FAILED)
        return tq_fail(call, TQ_ERR_MEMORY, "the machine refused %s of memory; lower --memory",
                       tq_bytes_label((double)size).text);
    madvise(base, (size_t)size, MADV_HUGEPAGE);
    arena->base = base;
    arena->hole[0] = (tq_hole){0, size};
    arena->holes = 1;
    return TQ_OK;
}

void tq_arena_free(tq_call *call, tq_arena *arena) {
    if (arena->base)
        munmap(arena->base, (size_t)arena->size);
    tq_refund(call, arena->size);
    tq_free(call, arena->hole);
    *arena = (tq_arena){0};
}

/* Replaces `removed` holes at index k by `added` ones, which the caller fills in. */
static void splice(tq_arena *arena, int64_t k, int removed, int added) {
    memmove(&arena->hole[k + added], &arena->hole[k + removed],
            (size_t)(arena->holes - k - removed) * sizeof *arena->hole);
    arena->holes += added - removed;
}

char *tq_arena_take(tq_arena *arena, int64_t bytes) {
    for (int64_t k = 0; k < arena->holes; k++) {
        tq_hole *hole = &arena->hole[k];
        if (hole->end - hole->start < bytes)
            continue;
        char *piece = arena->base + hole->start;
        hole->start += bytes;
        if (hole->start == hole->end)
            splice(arena, k, 1, 0);
        return piece;
    }
    return NULL;
}

void tq_arena_give(tq_arena *arena, const char *piece, int64_t bytes) {
    tq_hole freed = {piece - arena->base, piece - arena->base + bytes};
    int64_t k = 0;
    while (k < arena->holes && arena->hole[k].end < freed.start)
        k++;
    int touching = 0;
    for (; k + touching < arena->holes && arena->hole[k + touching].start <= freed.end;
         touching++) {
        freed.start = tq_min(freed.start, arena->hole[k + touching].start);
        freed.end = tq_max(freed.end, arena->hole[k + touching].end);
    }
    splice(arena, k, touching, 1);
    arena->hole[k] = freed;
}
