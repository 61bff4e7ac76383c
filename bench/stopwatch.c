/* Preloaded by durability.py, to time the checksums and the syncs of a whole command. */
#include <dlfcn.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdio.h>
#include <time.h>

static _Atomic int64_t hashing, syncing; /* nanoseconds */

static int64_t now(clockid_t clock) {
    struct timespec t;
    clock_gettime(clock, &t);
    return t.tv_sec * 1000000000 + t.tv_nsec;
}

static uint64_t timed_hash(const char *name, const void *data, size_t size, uint64_t seed) {
    uint64_t (*real)(const void *, size_t, uint64_t) = dlsym(RTLD_NEXT, name);
    int64_t began = now(CLOCK_THREAD_CPUTIME_ID);
    uint64_t hash = real(data, size, seed);
    hashing += now(CLOCK_THREAD_CPUTIME_ID) - began;
    return hash;
}

uint64_t XXH3_64bits_withSeed(const void *data, size_t size, uint64_t seed) {
    return timed_hash(__func__, data, size, seed);
}

/* Its name on x86-64. */
uint64_t XXH3_64bits_withSeed_dispatch(const void *data, size_t size, uint64_t seed) {
    return timed_hash(__func__, data, size, seed);
}

int fsync(int fd) {
    int (*real)(int) = dlsym(RTLD_NEXT, __func__);
    int64_t began = now(CLOCK_MONOTONIC);
    int result = real(fd);
    syncing += now(CLOCK_MONOTONIC) - began;
    return result;
}

__attribute__((destructor)) static void report(void) {
    FILE *file = hashing ? fopen("stopwatch.txt", "w") : NULL;
    if (file) {
        fprintf(file, "%g %g\n", 1e-9 * (double)hashing, 1e-9 * (double)syncing);
        fclose(file);
    }
}
