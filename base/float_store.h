/* A long array of floats: in memory if the budget can spare that, and else in a scratch file. */
#ifndef TQ_BASE_FLOAT_STORE_H
#define TQ_BASE_FLOAT_STORE_H

#include "base/call.h"

typedef struct tq_float_store {
    tq_call *call; /* NULL until it is opened */
    int64_t count;
    float *memory;
    int fd;
} tq_float_store;

/* It holds zeros. It takes memory only if `spare` bytes will do. On failure too, it must be closed.
 */
tq_status tq_floats_open(tq_call *call, int64_t count, int64_t spare, tq_float_store *store);
void tq_floats_close(tq_float_store *store);

/* Any thread may call these. */
tq_status tq_floats_read(const tq_float_store *store, int64_t first, int64_t count, float *values);
tq_status tq_floats_write(const tq_float_store *store, int64_t first, int64_t count,
                          const float *values);

#endif
