/* One fixed mapping that all cached tiles live in, so that their resident size cannot creep. */
#ifndef TQ_OOC_ARENA_H
#define TQ_OOC_ARENA_H

#include "base/call.h"

typedef struct tq_hole {
    int64_t start, end;
} tq_hole;

typedef struct tq_arena {
    char *base;
    int64_t size;
    tq_hole *hole; /* sorted by address, never adjacent */
    int64_t holes;
} tq_arena;

/* `pieces` bounds the number of allocations at one time. */
tq_status tq_arena_create(tq_call *call, tq_arena *arena, int64_t size, int64_t pieces);
void tq_arena_free(tq_call *call, tq_arena *arena);

/* First fit, which keeps a small job in few pages. NULL if no hole is large enough. */
char *tq_arena_take(tq_arena *arena, int64_t bytes);
void tq_arena_give(tq_arena *arena, const char *piece, int64_t bytes);

#endif
