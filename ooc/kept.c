#include "ooc/kept.h"

#include <sys/mman.h>

bool tq_kept_prepare(tq_kept *kept, uint64_t key, int64_t bytes) {
    if (kept->key == key && kept->bytes == bytes)
        return true;
    tq_kept_free(kept);
    size_t size = (size_t)tq_kept_size(bytes);
    char *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (memory == MAP_FAILED)
        return false;
    madvise(memory, size, MADV_HUGEPAGE);
    *kept = (tq_kept){key, bytes, memory, (uint8_t *)memory + bytes};
    return true;
}

void tq_kept_free(tq_kept *kept) {
    if (kept->bytes)
        munmap(kept->records, (size_t)tq_kept_size(kept->bytes));
    *kept = (tq_kept){0};
}
