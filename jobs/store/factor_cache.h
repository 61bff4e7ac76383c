/* The cache of factors that recon keeps between runs. (ooc/cache.h is that of tiles.) */
#ifndef TQ_JOBS_STORE_FACTOR_CACHE_H
#define TQ_JOBS_STORE_FACTOR_CACHE_H

#include "jobs/problem/problem.h"

typedef struct tq_factor_cache {
    tq_path root, entry; /* the second is where this problem's factor is, or would go */
    int64_t limit;
    bool holds;   /* that factor, or a start on it */
    bool passing; /* the factor is to be removed after use */
} tq_factor_cache;

/* `directory` and `limit` are as in tq_recon_options. Makes nothing yet. */
tq_status tq_factor_cache_find(const tq_problem *problem, const char *directory, int64_t limit,
                               tq_factor_cache *cache);

/* Makes the cache's directory; if there can be none, uses the scratch directory for this run. */
tq_status tq_factor_cache_prepare(tq_call *call, tq_factor_cache *cache);

/* Removes the least recently used factors until one of this size fits the limit. */
void tq_factor_cache_make_room(tq_call *call, tq_factor_cache *cache, int64_t bytes);

/* Marks the factor as used, or removes it if it is passing or proved damaged. */
void tq_factor_cache_leave(tq_call *call, const tq_factor_cache *cache);

#endif
