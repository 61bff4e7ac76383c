/* Device memory, pinned memory, and copies between them. */
#include "tests/standin/standin.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum { MOST_RANGES = 256 };

typedef struct range {
    char *address; /* NULL if the entry is free */
    int64_t bytes;
    char *real; /* NULL for pinned host memory */
} range;

static range ranges[MOST_RANGES], *never_used = ranges;
static int64_t allocated, downloads;

static range *range_at(const void *address) {
    const char *at = address;
    for (range *r = ranges; r < never_used; r++)
        if (r->address && at >= r->address && at < r->address + r->bytes)
            return r;
    return NULL;
}

static void add_range(range new_range) {
    range *r = ranges;
    while (r->address)
        r++;
    REQUIRE(r < ranges + MOST_RANGES - 1);
    *r = new_range;
    never_used += r == never_used;
}

bool standin_is_device(const void *address) {
    standin_lock();
    const range *r = range_at(address);
    bool found = r && r->real;
    standin_unlock();
    return found;
}

void *standin_real(const void *device, int64_t bytes) {
    standin_lock();
    const range *r = range_at(device);
    if (!r)
        abort();
    int64_t offset = (const char *)device - r->address;
    REQUIRE(r->real && offset + bytes <= r->bytes);
    char *real = r->real + offset;
    standin_unlock();
    return real;
}

static int64_t capacity(void) {
    return standin_setting("STANDIN_CAPACITY", 1 << 30);
}

cudaError_t cudaMemGetInfo(size_t *free, size_t *total) {
    *total = (size_t)capacity();
    *free = *total - (size_t)allocated;
    return cudaSuccess;
}

/* Private maps of one file of NaN, so that memory costs nothing until it is written. */
static char *fresh_memory(int64_t bytes) {
    enum { PATTERN = 1 << 22 };
    static int fd = -1;
    if (fd < 0) {
        fd = memfd_create("nan", MFD_CLOEXEC);
        REQUIRE(ftruncate(fd, PATTERN) == 0);
        void *pattern = mmap(NULL, PATTERN, PROT_WRITE, MAP_SHARED, fd, 0);
        munmap(memset(pattern, 0xff, PATTERN), PATTERN);
    }
    char *memory = mmap(NULL, (size_t)bytes, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    for (int64_t done = 0; done < bytes; done += PATTERN)
        REQUIRE(mmap(memory + done, (size_t)(bytes - done < PATTERN ? bytes - done : PATTERN),
                     PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_FIXED, fd, 0) != MAP_FAILED);
    return memory;
}

cudaError_t cudaMalloc(void **devPtr, size_t size) {
    standin_lock();
    bool fits = allocated + (int64_t)size <= capacity() - standin_setting("STANDIN_TAKEN", 0);
    if (fits) {
        *devPtr = mmap(NULL, size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        REQUIRE(*devPtr != MAP_FAILED);
        add_range((range){*devPtr, (int64_t)size, fresh_memory((int64_t)size)});
        allocated += (int64_t)size;
    }
    standin_unlock();
    return fits ? cudaSuccess : cudaErrorMemoryAllocation;
}

static cudaError_t remove_range(void *address, bool on_device) {
    standin_lock();
    range *r = range_at(address);
    if (!r)
        abort();
    REQUIRE(r->address == address && (r->real != NULL) == on_device && standin_is_idle());
    if (on_device) {
        munmap(r->address, (size_t)r->bytes);
        munmap(r->real, (size_t)r->bytes);
        allocated -= r->bytes;
    }
    r->address = NULL;
    standin_unlock();
    return cudaSuccess;
}

cudaError_t cudaFree(void *devPtr) {
    return remove_range(devPtr, true);
}

cudaError_t cudaHostRegister(void *ptr, size_t size, unsigned flags) {
    if (standin_setting("STANDIN_NO_PINNING", 0))
        return cudaErrorNotSupported;
    standin_lock();
    REQUIRE(flags == 0 && size > 0 && !range_at(ptr) && !range_at((char *)ptr + size - 1));
    add_range((range){ptr, (int64_t)size, NULL});
    standin_unlock();
    return cudaSuccess;
}

cudaError_t cudaHostUnregister(void *ptr) {
    return remove_range(ptr, false);
}

__attribute__((destructor)) static void check_that_all_is_freed(void) {
    for (const range *r = ranges; r < ranges + MOST_RANGES; r++)
        REQUIRE(!r->address);
}

typedef struct transfer {
    void *to;
    const void *from;
    size_t bytes;
} transfer;

static void run_copy(void *arguments) {
    const transfer *t = arguments;
    memcpy(t->to, t->from ? t->from : t + 1, t->bytes);
}

/* From pageable memory, the real call takes the bytes at once; into it, the call waits. */
cudaError_t cudaMemcpyAsync(void *dst, const void *src, size_t count, enum cudaMemcpyKind kind,
                            cudaStream_t stream) {
    bool up = kind == cudaMemcpyHostToDevice;
    const char *host = up ? src : dst;
    standin_lock();
    bool pinned = range_at(host) != NULL;
    bool skipped = !up && ++downloads == standin_setting("STANDIN_NO_COPY", 0);
    REQUIRE((up || kind == cudaMemcpyDeviceToHost) && !standin_is_device(host));
    REQUIRE(range_at(host) == range_at(host + count - 1));
    standin_unlock();

    size_t staged = up && !pinned ? count : 0;
    transfer *t = malloc(sizeof *t + staged);
    if (!t)
        abort();
    void *device = standin_real(up ? dst : src, (int64_t)count);
    *t = (transfer){up ? device : dst, up ? (pinned ? src : NULL) : device, skipped ? 0 : count};
    memcpy(t + 1, host, staged);
    cudaError_t code = standin_defer(stream, run_copy, t, sizeof *t + staged);
    free(t);
    return up || pinned ? code : cudaStreamSynchronize(stream);
}
