#include "jobs/context/machine.h"

#include "base/files.h"

#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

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

int64_t tq_default_memory(int sharers) {
    int64_t memory = cgroup_limit("memory.max", sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE));
    return tq_clamp(memory / 2 / sharers, 256 * TQ_MIB, 4096 * TQ_MIB);
}

int tq_default_threads(int sharers) {
    cpu_set_t allowed;
    int64_t cores = cgroup_limit("cpu.max", sysconf(_SC_NPROCESSORS_ONLN)) / sharers;
    if (sched_getaffinity(0, sizeof allowed, &allowed) == 0)
        cores = tq_min(cores, CPU_COUNT(&allowed));
    return (int)tq_max(1, cores);
}

/* The second is that of Windows' Linux subsystem. */
bool tq_has_nvidia_driver(void) {
    return access("/dev/nvidiactl", F_OK) == 0 || access("/dev/dxg", F_OK) == 0;
}
