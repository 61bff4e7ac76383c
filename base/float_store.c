#include "base/float_store.h"

#include "base/files.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#define WHAT "a working file (see --scratch)"

tq_status tq_floats_open(tq_call *call, int64_t count, int64_t spare, tq_float_store *s) {
    int64_t bytes = tq_product(count, sizeof(float));
    *s = (tq_float_store){call, count, .fd = -1};
    if (bytes <= spare) {
        s->memory = tq_alloc(call, count, sizeof(float));
        return call->status;
    }
    TQ_TRY(tq_require_disk(call, call->scratch, bytes, WHAT));
    s->fd = tq_open_scratch(call);
    if (s->fd >= 0 && ftruncate(s->fd, bytes))
        return tq_fail_system(call, errno, "make", WHAT);
    return call->status;
}

void tq_floats_close(tq_float_store *s) {
    if (s->call && s->fd >= 0)
        close(s->fd);
    if (s->call)
        tq_free(s->call, s->memory);
    *s = (tq_float_store){0};
}

tq_status tq_floats_read(const tq_float_store *s, int64_t first, int64_t count, float *values) {
    if (!s->memory)
        return tq_read_at(s->call, s->fd, WHAT, values, 4 * count, 4 * first);
    memcpy(values, s->memory + first, (size_t)count * sizeof *values);
    return s->call->status;
}

tq_status tq_floats_write(const tq_float_store *s, int64_t first, int64_t count,
                          const float *values) {
    if (!s->memory)
        return tq_write_at(s->call, s->fd, WHAT, values, 4 * count, 4 * first);
    memcpy(s->memory + first, values, (size_t)count * sizeof *values);
    return s->call->status;
}
