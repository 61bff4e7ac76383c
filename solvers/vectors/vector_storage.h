/* Where the vectors of an iteration lie: in ordinary memory, on the device, or in float stores. */
#ifndef TQ_SOLVERS_VECTORS_VECTOR_STORAGE_H
#define TQ_SOLVERS_VECTORS_VECTOR_STORAGE_H

#include "base/float_store.h"
#include "runtime/accelerator.h"
#include "runtime/runtime.h"
#include "tasks/backend.h"

typedef struct tq_vector_storage {
    tq_call *call;
    tq_accelerator *device; /* NULL for the host */
    const tq_backend *backend;
    void *work;
    struct {
        void *memory;
        int64_t bytes;
    } piece[12];

    bool uses_stores;  /* for vectors that may be too long for the budget */
    int64_t in_memory; /* the bytes that the stores may still take from it */
    tq_float_store store[6];
} tq_vector_storage;

tq_vector_storage tq_storage_on(tq_call *call, tq_accelerator *device);

/* Zeroed. Closing frees what is left. */
void *tq_storage_alloc(tq_vector_storage *storage, int64_t count, int64_t size);
void tq_storage_free(tq_vector_storage *storage, void *memory);
void tq_storage_close(tq_vector_storage *storage);

/* The storage's own copy of constant data, which may be NULL. On the host it is the data itself. */
const void *tq_storage_mirror(tq_vector_storage *storage, const void *host, int64_t bytes);

#endif
