#include "jobs/context/machine.h"

#include "base/files.h"

#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

/* A stack, an arena of malloc's and a buffer of OpenBLAS's, all of them mostly untouched. */
#define ADDRESSES_PER_THREAD (256 * TQ_MIB)

static bool first_line(const char *path, char *line, int size) {
    FILE *file = fopen(path, "re");
    bool found = file && fgets(line, size, file);
    if (file)
        fclose(file);
    return found;
}

/* The tightest value of a cgroup v2 limit on the way to the root. cpu.max holds a ratio. */
static int64_t cgroup_limit(const char *name, int64_t limit) {
    char group[1024], path[1100], line[64];
    if (!first_line("/proc/self/cgroup", group, sizeof group) || strncmp(group, "0::", 3) != 0)
        return limit;
    for (char *end = group + strcspn(group, "\n"); end; end = strrchr(group, '/')) {
        *end = '\0';
        snprintf(path, sizeof path, "/sys/fs/cgroup%s/%s", group + 3, name);
        char *rest = line;
        int64_t value = first_line(path, line, sizeof line) ? strtoll(line, &rest, 10) : 0;
        if (value > 0)
            limit = tq_min(limit, tq_ceil_div(value, tq_max(1, strtoll(rest, NULL, 10))));
    }
    return limit;
}

/* What `ulimit -v` and `ulimit -d` leave. They count addresses, whether or not memory backs them.
 */
static int64_t free_addresses(void) {
    char line[128] = "";
    struct rlimit all, data;
    if (getrlimit(RLIMIT_AS, &all) || getrlimit(RLIMIT_DATA, &data))
        return INT64_MAX;
    rlim_t limit = all.rlim_cur < data.rlim_cur ? all.rlim_cur : data.rlim_cur;
    if (limit > INT64_MAX || !first_line("/proc/self/statm", line, sizeof line))
        return INT64_MAX;
    return (int64_t)limit - strtoll(line, NULL, 10) * sysconf(_SC_PAGESIZE);
}

int64_t tq_default_memory(int sharers, int threads) {
    int64_t memory = cgroup_limit("memory.max", sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE));
    int64_t budget = tq_clamp(memory / 2 / sharers, 256 * TQ_MIB, 4096 * TQ_MIB);
    int64_t addressable = (free_addresses() - threads * ADDRESSES_PER_THREAD) / 2;
    return tq_clamp(addressable, 64 * TQ_MIB, budget);
}

static int share_of_cores(int sharers) {
    return (int)(cgroup_limit("cpu.max", sysconf(_SC_NPROCESSORS_ONLN)) / sharers);
}

int tq_allowed_cores(void) {
    cpu_set_t allowed;
    return sched_getaffinity(0, sizeof allowed, &allowed) ? CPU_SETSIZE : CPU_COUNT(&allowed);
}

bool tq_is_bound_too_tightly(int sharers, int threads) {
    bool to_one_core = tq_allowed_cores() == 1 && share_of_cores(1) > 1 && sharers <= 2;
    return to_one_core || tq_allowed_cores() < tq_max(threads, share_of_cores(sharers));
}

int tq_default_threads(int sharers) {
    int64_t cores = tq_min(share_of_cores(sharers), tq_allowed_cores());
    return (int)tq_max(1, tq_min(cores, free_addresses() / 2 / ADDRESSES_PER_THREAD));
}

/* The second is that of Windows' Linux subsystem. */
bool tq_has_nvidia_driver(void) {
    return access("/dev/nvidiactl", F_OK) == 0 || access("/dev/dxg", F_OK) == 0;
}
