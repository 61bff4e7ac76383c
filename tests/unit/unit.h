/* What the unit tests share. */
#ifndef TQ_TESTS_UNIT_H
#define TQ_TESTS_UNIT_H

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "base/files.h"
#include "base/math/random.h"

#include <ftw.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static inline int remove_entry(const char *path, const struct stat *file, int kind,
                               struct FTW *at) {
    (void)file, (void)kind, (void)at;
    return remove(path);
}

static inline void remove_tree(const char *path) {
    nftw(path, remove_entry, 8, FTW_DEPTH | FTW_PHYS);
}

/* A group's set-up and tear-down: its tests run in a temporary directory. */
static inline int enter_directory(void **state) {
    static char path[64];
    snprintf(path, sizeof path, "/var/tmp/tomoqr-test-XXXXXX");
    *state = mkdtemp(path);
    return *state ? chdir(path) | setenv("XDG_CACHE_HOME", path, 1) : -1;
}

static inline int leave_directory(void **state) {
    remove_tree(*state);
    return 0;
}

static inline tq_call ample_call(void) {
    return (tq_call){.budget = 1024 * TQ_MIB, .scratch = "."};
}

static inline int64_t below(uint64_t *seed, int64_t bound) {
    return (int64_t)(tq_random_bits(seed) % (uint64_t)bound);
}

#endif
