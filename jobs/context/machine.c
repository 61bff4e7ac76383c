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

/* ---- Control groups and Slurm -------------------------------------------------------------- */

/* Where a version of control groups keeps a limit. It is a number, or one over a second: after it
 * in the same file, or in the file `period`. */
typedef struct cgroup_file {
    const char *controller; /* empty for version 2 */
    const char *name, *period;
} cgroup_file;

static const cgroup_file memory_files[] = {
    {"", "memory.max", NULL}, {"memory", "memory.limit_in_bytes", NULL}, {0}};
static const cgroup_file cpu_files[] = {
    {"", "cpu.max", NULL}, {"cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us"}, {0}};

static int64_t limit_in_group(const cgroup_file *f, const char *group) {
    char path[1200], line[64], *rest = line;
    snprintf(path, sizeof path, "/sys/fs/cgroup/%s%s/%s", f->controller, group, f->name);
    int64_t value = first_line(path, line, sizeof line) ? strtoll(line, &rest, 10) : 0;
    if (value <= 0)
        return INT64_MAX;
    int64_t period = strtoll(rest, NULL, 10);
    if (f->period) {
        snprintf(path, sizeof path, "/sys/fs/cgroup/%s%s/%s", f->controller, group, f->period);
        period = first_line(path, line, sizeof line) ? strtoll(line, NULL, 10) : 0;
    }
    return tq_ceil_div(value, tq_max(1, period));
}

static bool lists_controller(const char *list, const char *controller) {
    for (size_t length;; list += length + 1) {
        length = strcspn(list, ",:");
        if (length == strlen(controller) && strncmp(list, controller, length) == 0)
            return true;
        if (list[length] != ',')
            return false;
    }
}

/* The tightest on the way to the root. `line` is like "4:cpu,cpuacct:/slurm/job_7". */
static int64_t limit_on_path(const cgroup_file *f, const char *line) {
    const char *list = strchr(line, ':'), *path = list ? strchr(list + 1, ':') : NULL;
    char group[1024];
    int64_t limit = INT64_MAX;
    if (!path || !lists_controller(list + 1, f->controller))
        return limit;
    snprintf(group, sizeof group, "%s", path + 1);
    for (char *end = group + strcspn(group, "\n"); end; end = strrchr(group, '/')) {
        *end = '\0';
        limit = tq_min(limit, limit_in_group(f, group));
    }
    return limit;
}

static int64_t cgroup_limit(const cgroup_file *files, int64_t limit) {
    char line[1024];
    FILE *groups = fopen("/proc/self/cgroup", "re");
    while (groups && fgets(line, sizeof line, groups))
        for (const cgroup_file *f = files; f->name; f++)
            limit = tq_min(limit, limit_on_path(f, line));
    if (groups)
        fclose(groups);
    return limit;
}

/* A cluster need not enforce what it grants. Slurm gives memory in MiB, and 0 for all of it. */
static int64_t granted(const char *variable, int64_t unit) {
    const char *text = secure_getenv(variable);
    int64_t value = text ? strtoll(text, NULL, 10) : 0;
    return value > 0 ? tq_product(value, unit) : INT64_MAX;
}

static int64_t memory_of_job(void) {
    int64_t cores = tq_min(granted("SLURM_CPUS_ON_NODE", 1), sysconf(_SC_NPROCESSORS_ONLN));
    int64_t by_slurm =
        tq_min(granted("SLURM_MEM_PER_NODE", TQ_MIB), granted("SLURM_MEM_PER_CPU", cores * TQ_MIB));
    return cgroup_limit(memory_files,
                        tq_min(by_slurm, sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE)));
}

/* ---- The defaults -------------------------------------------------------------------------- */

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
    int64_t share = memory_of_job() / sharers;
    int64_t budget = tq_max(share / 2, tq_min(256 * TQ_MIB, share));
    int64_t addressable = (free_addresses() - threads * ADDRESSES_PER_THREAD) / 2;
    return tq_clamp(addressable, 64 * TQ_MIB, budget);
}

static int share_of_cores(int sharers) {
    int64_t of_job = tq_min(granted("SLURM_CPUS_ON_NODE", 1), sysconf(_SC_NPROCESSORS_ONLN));
    return (int)tq_min(cgroup_limit(cpu_files, of_job) / sharers,
                       granted("SLURM_CPUS_PER_TASK", 1));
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
