/* A tile store: a file of page-aligned records, each sealed with a checksum that also covers which
 * store and which place it belongs to. docs/factor-format.md gives the bytes. */
#ifndef TQ_OOC_STORE_H
#define TQ_OOC_STORE_H

#include "base/files.h"

enum { TQ_PAGE = 4096, TQ_STORE_VERSION = 1, TQ_STORE_START = TQ_PAGE };

typedef struct tq_store {
    tq_call *call; /* NULL while closed */
    tq_path path;
    int fd;
    uint64_t id;
    bool direct; /* O_DIRECT was asked for and granted */
    bool grows;  /* set before it is made or opened: its size is then only the least it may have */
    struct tq_kept *kept; /* where the cache holds its records instead, or NULL */
} tq_store;

/* Bytes that a record of this payload takes, on disk and in memory. */
static inline int64_t tq_record_size(int64_t payload) {
    return tq_round_up(payload + (int64_t)sizeof(uint64_t), TQ_PAGE);
}

/* `size` is that of the whole file; creating reserves it on the disk. */
tq_status tq_store_create(tq_call *call, tq_store *store, const char *path, uint64_t id,
                          int64_t size, bool direct);
tq_status tq_store_open(tq_call *call, tq_store *store, const char *path, uint64_t id, int64_t size,
                        bool direct, bool writable);
tq_status tq_store_scratch(tq_call *call, tq_store *store, bool direct);
tq_status tq_store_sync(tq_store *store);
tq_status tq_store_truncate(const tq_store *store, int64_t size);

/* Forgets what the page cache read ahead before another machine had written it. */
void tq_store_refresh(const tq_store *store);

void tq_store_close(tq_store *store);

/* Completes a record in memory before it is written. */
void tq_store_seal(const tq_store *store, int64_t offset, char *record, int64_t payload);

/* Judges a finished transfer: its errno value and, after a read, its checksum. */
tq_status tq_store_check(const tq_store *store, int64_t offset, const char *record, int64_t payload,
                         bool write, int error);

/* One record at once, from or to memory that starts a page and has room for all of it. */
tq_status tq_store_transfer(const tq_store *store, bool write, int64_t offset, char *record,
                            int64_t payload);

/* The same for a payload in ordinary memory. Reading into NULL only checks it. */
tq_status tq_store_move(const tq_store *store, bool write, int64_t offset, void *bytes,
                        int64_t payload);

#endif
