#include "ooc/store.h"

#include "base/matrix.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>
#if defined(__x86_64__) && __has_include(<xxh_x86dispatch.h>)
#include <xxh_x86dispatch.h> /* the same hashes, with the widest vectors that the processor has */
#endif

enum { HEADER_BYTES = 32 };

static uint64_t checksum(const tq_store *store, int64_t offset, const char *record, int64_t size) {
    const uint64_t place[] = {store->id, (uint64_t)offset};
    return XXH3_64bits_withSeed(record, (size_t)size, XXH3_64bits(place, sizeof place));
}

void tq_store_seal(const tq_store *store, int64_t offset, char *record, int64_t payload) {
    int64_t covered = tq_record_size(payload) - (int64_t)sizeof(uint64_t);
    memset(record + payload, 0, (size_t)(covered - payload));
    uint64_t sum = checksum(store, offset, record, covered);
    memcpy(record + covered, &sum, sizeof sum);
}

static tq_status damaged(const tq_store *store, const char *cause, int64_t offset) {
    return tq_fail(store->call, TQ_ERR_CORRUPT,
                   "%s is damaged: %s at byte %" PRId64
                   "; `tomoqr verify --repair` computes it again",
                   store->path.text, cause, offset);
}

tq_status tq_store_check(const tq_store *store, int64_t offset, const char *record, int64_t payload,
                         bool write, int error) {
    if (error == ENODATA)
        return damaged(store, "it ends inside the record", offset);
    if (error)
        return tq_fail_system(store->call, error, write ? "write" : "read", store->path.text);
    if (write)
        return TQ_OK;
    int64_t covered = tq_record_size(payload) - (int64_t)sizeof(uint64_t);
    uint64_t sum = checksum(store, offset, record, covered);
    if (memcmp(record + covered, &sum, sizeof sum) != 0)
        return damaged(store, "wrong checksum in the record", offset);
    return TQ_OK;
}

tq_status tq_store_transfer(const tq_store *store, bool write, int64_t offset, char *record,
                            int64_t payload) {
    if (write)
        tq_store_seal(store, offset, record, payload);
    int error = tq_transfer_all(store->fd, write, record, tq_record_size(payload), offset);
    return tq_store_check(store, offset, record, payload, write, error);
}

tq_status tq_store_move(const tq_store *store, bool write, int64_t offset, void *bytes,
                        int64_t payload) {
    char *memory = tq_alloc(store->call, 1, tq_record_size(payload) + TQ_PAGE);
    if (!memory)
        return store->call->status;
    char *record = tq_align(memory, TQ_PAGE);
    if (write)
        memcpy(record, bytes, (size_t)payload);
    if (!tq_store_transfer(store, write, offset, record, payload) && !write && bytes)
        memcpy(bytes, record, (size_t)payload);
    tq_free(store->call, memory);
    return store->call->status;
}

static void make_header(const tq_store *store, int64_t size, char header[HEADER_BYTES]) {
    const uint64_t fields[] = {TQ_STORE_VERSION, store->id, store->grows ? 0 : (uint64_t)size};
    static const char magic[8] = "TOMOQRTS";
    memcpy(header, magic, sizeof magic);
    memcpy(header + 8, fields, sizeof fields);
}

/* Some file systems refuse the flag, and some accept it and then refuse our alignment. */
static void try_direct(tq_store *store) {
    _Alignas(TQ_PAGE) char page[TQ_PAGE];
    int flags = fcntl(store->fd, F_GETFL);
    store->direct = fcntl(store->fd, F_SETFL, flags | O_DIRECT) == 0 &&
                    pread(store->fd, page, sizeof page, 0) == (ssize_t)sizeof page;
    if (!store->direct)
        fcntl(store->fd, F_SETFL, flags);
}

static tq_status open_file(tq_call *call, tq_store *store, const char *path, int flags) {
    store->path = tq_path_of(call, "%s", path);
    store->fd = open(path, flags | O_CLOEXEC, 0666);
    if (store->fd < 0 && errno == ENOENT && !(flags & O_CREAT))
        return tq_fail(call, TQ_ERR_CORRUPT,
                       "%s is missing; `tomoqr verify --repair` computes it again", path);
    if (store->fd < 0)
        return tq_fail_system(call, errno, flags & O_CREAT ? "create" : "open", path);
    store->call = call;
    return TQ_OK;
}

static tq_status begin_store(tq_store *store, int64_t size, bool direct) {
    char header[HEADER_BYTES];
    make_header(store, size, header);
    if (!tq_store_move(store, true, 0, header, sizeof header) && direct)
        try_direct(store);
    return store->call->status;
}

tq_status tq_store_create(tq_call *call, tq_store *store, const char *path, uint64_t id,
                          int64_t size, bool direct) {
    store->id = id;
    if (open_file(call, store, path, O_RDWR | O_CREAT | O_TRUNC))
        return call->status;
    if (fallocate(store->fd, 0, 0, size) && (errno != EOPNOTSUPP || ftruncate(store->fd, size)))
        return tq_fail_system(call, errno, "reserve space for", path);
    return begin_store(store, size, direct);
}

tq_status tq_store_scratch(tq_call *call, tq_store *store, bool direct) {
    store->path = tq_path_of(call, "the scratch file in %s", call->scratch);
    store->fd = tq_open_scratch(call);
    if (store->fd < 0)
        return call->status;
    store->call = call;
    return begin_store(store, 0, direct);
}

tq_status tq_store_open(tq_call *call, tq_store *store, const char *path, uint64_t id, int64_t size,
                        bool direct, bool writable) {
    char header[HEADER_BYTES], expected[HEADER_BYTES];
    struct stat file;
    store->id = id;
    if (open_file(call, store, path, writable ? O_RDWR : O_RDONLY))
        return call->status;
    if (fstat(store->fd, &file))
        return tq_fail_system(call, errno, "examine", path);
    if (store->grows ? file.st_size < size : file.st_size != size)
        return damaged(store, "it has the wrong length, ending", file.st_size);
    if (direct)
        try_direct(store);
    make_header(store, size, expected);
    if (!tq_store_move(store, false, 0, header, sizeof header) &&
        memcmp(header, expected, sizeof header) != 0)
        return damaged(store, "the header does not match the manifest", 0);
    return call->status;
}

tq_status tq_store_sync(tq_store *store) {
    return fsync(store->fd) ? tq_fail_system(store->call, errno, "sync", store->path.text) : TQ_OK;
}

tq_status tq_store_truncate(const tq_store *store, int64_t size) {
    return ftruncate(store->fd, size)
               ? tq_fail_system(store->call, errno, "shorten", store->path.text)
               : TQ_OK;
}

void tq_store_refresh(const tq_store *store) {
    posix_fadvise(store->fd, 0, 0, POSIX_FADV_DONTNEED);
}

void tq_store_close(tq_store *store) {
    if (store->call)
        close(store->fd);
    store->call = NULL;
}
