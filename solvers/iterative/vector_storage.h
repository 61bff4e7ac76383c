/* Where an iterative method's vectors live: in ordinary memory, or on the device. Only these
 * functions and the operator touch them, so each method is written once for both. */
#ifndef TQ_SOLVERS_ITERATIVE_VECTOR_STORAGE_H
#define TQ_SOLVERS_ITERATIVE_VECTOR_STORAGE_H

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
} tq_vector_storage;

tq_vector_storage tq_storage_on(tq_call *call, tq_accelerator *device);

/* Zeroed. Closing frees what is left. */
void *tq_storage_alloc(tq_vector_storage *storage, int64_t count, int64_t size);
void tq_storage_free(tq_vector_storage *storage, void *memory);
void tq_storage_close(tq_vector_storage *storage);

/* The storage's own copy of constant data, which may be NULL. On the host it is the data itself. */
const void *tq_storage_mirror(tq_vector_storage *storage, const void *host, int64_t bytes);

/* These do nothing if both are the same memory. */
void tq_storage_put(const tq_vector_storage *storage, const double *host, double *there,
                    int64_t count);
void tq_storage_get(const tq_vector_storage *storage, const double *there, double *host,
                    int64_t count);

static inline void tq_apply(const tq_vector_storage *storage, tq_map map) {
    storage->backend->map(&map, storage->work);
}

static inline void tq_fill(const tq_vector_storage *storage, int64_t n, double value, double *y) {
    tq_apply(storage, (tq_map){TQ_FILL, n, y, .alpha = value});
}

/* y = alpha a + beta y */
static inline void tq_combine(const tq_vector_storage *storage, int64_t n, double alpha,
                              const double *a, double beta, double *y) {
    tq_apply(storage, (tq_map){TQ_COMBINE, n, y, a, .alpha = alpha, .beta = beta});
}

static inline void tq_clamp_all(const tq_vector_storage *storage, int64_t n, double low,
                                double high, double *y) {
    tq_apply(storage, (tq_map){TQ_CLAMP, n, y, y, .alpha = low, .beta = high});
}

static inline double tq_norm(const tq_vector_storage *storage, int64_t n, const double *v) {
    return storage->backend->norm(v, n, storage->work);
}

/* Of magnitudes. */
static inline double tq_sum(const tq_vector_storage *storage, int64_t n, const double *v) {
    return storage->backend->sum(v, n, storage->work);
}

#endif
