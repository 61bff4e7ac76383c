#include "solvers/vectors/vector_storage.h"

#include "tasks/cpu/cpu.h"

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
        s->backend->map(&(tq_map){TQ_FILL, words, .y = s->piece[k].memory}, s->work);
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
    for (int k = 0; k < TQ_COUNT(s->store); k++)
        tq_floats_close(&s->store[k]);
}

const void *tq_storage_mirror(tq_vector_storage *s, const void *host, int64_t bytes) {
    if (!s->device || !host)
        return host;
    void *copy = tq_storage_alloc(s, 1, bytes);
    tq_accelerator_move(s->device, true, (void *)host, copy, bytes);
    return copy;
}
