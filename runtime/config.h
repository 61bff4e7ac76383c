/* What a runtime is made with, and what it counts. */
#ifndef TQ_RUNTIME_CONFIG_H
#define TQ_RUNTIME_CONFIG_H

#include "ooc/cache.h"
#include "runtime/trace.h"

typedef struct tq_runtime tq_runtime;

typedef struct tq_runtime_config {
    int threads;
    tq_io_mode io;
    tq_eviction eviction;
    const struct tq_backend *backend;
    void (*begin_thread)(void);         /* may be NULL; each worker calls it first */
    tq_trace *trace;                    /* may be NULL */
    struct tq_accelerator *accelerator; /* likewise */
} tq_runtime_config;

typedef struct tq_runtime_counts {
    tq_cache_counts cache;
    int64_t tasks;
    double flops;
    double stalled; /* seconds that the average worker idled during transfers */
    const char *engine;
} tq_runtime_counts;

#endif
