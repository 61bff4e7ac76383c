/* Compresses in zlib's format, which every reader of TIFF and HDF5 knows. */
#ifndef TQ_FORMATS_ARRAY_DEFLATE_H
#define TQ_FORMATS_ARRAY_DEFLATE_H

#include "base/call.h"

/* The most bytes that so many can become, and those that compressing allocates. */
int64_t tq_deflate_room(int64_t bytes);
enum { TQ_DEFLATE_STATE = 1 << 20 };

/* Returns the bytes that it has written, or fails the call. Any thread may call it. */
int64_t tq_deflate(tq_call *call, const void *plain, int64_t bytes, void *packed);

#endif
