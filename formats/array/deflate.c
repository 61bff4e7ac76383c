#include "formats/array/deflate.h"

#include <libdeflate.h>

enum { LEVEL = 1 }; /* noise gains next to nothing from a longer search */

int64_t tq_deflate_room(int64_t bytes) {
    return (int64_t)libdeflate_zlib_compress_bound(NULL, (size_t)bytes);
}

int64_t tq_deflate(tq_call *call, const void *plain, int64_t bytes, void *packed) {
    struct libdeflate_compressor *state = libdeflate_alloc_compressor(LEVEL);
    size_t room = (size_t)tq_deflate_room(bytes);
    size_t written =
        state ? libdeflate_zlib_compress(state, plain, (size_t)bytes, packed, room) : 0;
    libdeflate_free_compressor(state);
    if (!written)
        tq_fail(call, TQ_ERR_MEMORY, "out of memory");
    return (int64_t)written;
}
