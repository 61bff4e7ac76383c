#include "runtime/accelerator.h"

#include "base/plugin.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static int64_t resident_bytes(void) {
    char line[128] = "";
    FILE *file = fopen("/proc/self/statm", "re");
    const char *second = file && fgets(line, sizeof line, file) ? strchr(line, ' ') : NULL;
    if (file)
        fclose(file);
    return second ? strtoll(second, NULL, 10) * sysconf(_SC_PAGESIZE) : 0;
}

tq_status tq_accelerator_open(tq_call *call, tq_gpu_config config, tq_accelerator **result) {
    int64_t before = resident_bytes();
    tq_accelerator *a = tq_alloc(call, 1, sizeof *a);
    config.call = call;
    config.fail = tq_fail;
    if (a) {
        a->call = call;
        a->driver = tq_plugin(call, "cuda", "it needs CUDA 13's libraries; or use --device cpu");
        a->gpu = a->driver ? a->driver->open(&config, &a->name) : NULL;
    }
    if (a && a->gpu)
        a->budget = a->driver->available(a->gpu);
    /* CUDA's libraries are large, and stay. */
    if (a && a->gpu && !tq_copies_create(a))
        tq_charge(call, tq_max(0, resident_bytes() - before));
    if (call->status)
        tq_accelerator_close(a);
    *result = call->status ? NULL : a;
    return call->status;
}

void tq_accelerator_close(tq_accelerator *a) {
    if (!a)
        return;
    tq_copies_free(a);
    if (a->gpu)
        a->driver->close(a->gpu);
    tq_free(a->call, a);
}

void tq_accelerator_move(tq_accelerator *a, bool up, void *host, void *device, int64_t bytes) {
    if (a->call->status)
        return;
    a->driver->copy(a->gpu, TQ_COMPUTE, up, host, device, bytes);
    a->driver->await(a->gpu, TQ_COMPUTE, TQ_ALL_SO_FAR);
    *(up ? &a->uploaded : &a->downloaded) += bytes;
}
