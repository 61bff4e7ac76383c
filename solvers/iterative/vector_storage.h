/* Where an iterative method's vectors live: in ordinary memory, or on the device. Only these
 * functions and the operator touch them, so each method is written once for both. */
#ifndef TQ_SOLVERS_ITERATIVE_VECTOR_STORAGE_H
#define TQ_SOLVERS_ITERATIVE_VECTOR_STORAGE_H

#include "runtime/accelerator.h"
#include "tasks/backend.h"

typedef struct tq_space {
    tq_call *call;
    tq_accelerator *device; /* NULL for the host */
    const tq_backend *backend;
    void *work;
    struct {
        void *memory;
        int64_t bytes;
    } piece[12];
} tq_space;

tq_space tq_space_on(tq_call *call, tq_accelerator *device);

/* Zeroed. Closing frees what is left. */
void *tq_space_alloc(tq_space *space, int64_t count, int64_t size);
void tq_space_free(tq_space *space, void *memory);
void tq_space_close(tq_space *space);

/* The space's own copy of constant data, which may be NULL. On the host it is the data itself. */
const void *tq_space_mirror(tq_space *space, const void *host, int64_t bytes);

/* These do nothing if both are the same memory. */
void tq_space_put(const tq_space *space, const double *host, double *there, int64_t count);
void tq_space_get(const tq_space *space, const double *there, double *host, int64_t count);

static inline void tq_apply(const tq_space *space, tq_map map) {
    space->backend->map(&map, space->work);
}

static inline void tq_fill(const tq_space *space, int64_t n, double value, double *y) {
    tq_apply(space, (tq_map){TQ_FILL, n, y, .alpha = value});
}

/* y = alpha a + beta y */
static inline void tq_combine(const tq_space *space, int64_t n, double alpha, const double *a,
                              double beta, double *y) {
    tq_apply(space, (tq_map){TQ_COMBINE, n, y, a, .alpha = alpha, .beta = beta});
}

static inline void tq_clamp_all(const tq_space *space, int64_t n, double low, double high,
                                double *y) {
    tq_apply(space, (tq_map){TQ_CLAMP, n, y, y, .alpha = low, .beta = high});
}

static inline double tq_norm(const tq_space *space, int64_t n, const double *v) {
    return space->backend->norm(v, n, space->work);
}

/* Of magnitudes. */
static inline double tq_sum(const tq_space *space, int64_t n, const double *v) {
    return space->backend->sum(v, n, space->work);
}

#endif
