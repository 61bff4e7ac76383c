#include "solvers/iterative/vector_storage.h"

#include "tasks/cpu/cpu.h"

#include <string.h>

tq_vector_storage tq_storage_on(tq_call *call, tq_accelerator *device) {
    return (tq_vector_storage){call, device, device ? device->driver->backend : tq_cpu_backend(),
                               .work = device ? device->gpu : NULL};
}

void *tq_storage_alloc(tq_vector_storage *s, int64_t count, int64_t size) {
    int64_t words = tq_product(count, size) / 8 + 1;
    int k = 0;
    while (k < TQ_COUNT(s->piece) && s->piece[k].memory)
        k++;
    if (k == TQ_COUNT(s->piece))
        tq_fail(s->call, TQ_ERR_INTERNAL, "a method has too many arrays");
    if (s->call->status || k == TQ_COUNT(s->piece))
        return NULL;
    s->piece[k].bytes = 8 * words;
    s->piece[k].memory =
        s->device ? s->device->driver->alloc(s->work, 8 * words) : tq_alloc(s->call, words, 8);
    if (s->device)
        tq_fill(s, words, 0, s->piece[k].memory);
    return s->piece[k].memory;
}

void tq_storage_free(tq_vector_storage *s, void *memory) {
    for (int k = 0; memory && k < TQ_COUNT(s->piece); k++) {
        if (s->piece[k].memory != memory)
            continue;
        if (s->device)
            s->device->driver->free(s->work, memory, s->piece[k].bytes);
        else
            tq_free(s->call, memory);
        s->piece[k].memory = NULL;
        return;
    }
}

void tq_storage_close(tq_vector_storage *s) {
    for (int k = 0; k < TQ_COUNT(s->piece); k++)
        tq_storage_free(s, s->piece[k].memory);
}

const void *tq_storage_mirror(tq_vector_storage *s, const void *host, int64_t bytes) {
    if (!s->device || !host)
        return host;
    void *copy = tq_storage_alloc(s, 1, bytes);
    tq_accelerator_move(s->device, true, (void *)host, copy, bytes);
    return copy;
}

void tq_storage_put(const tq_vector_storage *s, const double *host, double *there, int64_t count) {
    if (s->device)
        tq_accelerator_move(s->device, true, (void *)host, there, 8 * count);
    else if (host != there)
        memcpy(there, host, 8 * (size_t)count);
}

void tq_storage_get(const tq_vector_storage *s, const double *there, double *host, int64_t count) {
    if (s->device)
        tq_accelerator_move(s->device, false, host, (void *)there, 8 * count);
    else if (host != there)
        memcpy(host, there, 8 * (size_t)count);
}
