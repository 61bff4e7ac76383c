/* Memory for all records of a store that no longer changes. The cache loads each record into its
 * place here, once. It belongs to no call, and so can serve several in turn; each of them charges
 * it to its own budget. */
#ifndef TQ_OOC_KEPT_H
#define TQ_OOC_KEPT_H

#include "ooc/store.h"

typedef struct tq_kept {
    uint64_t key;       /* of what it holds */
    int64_t bytes;      /* of the store; 0 if it has no memory */
    char *records;      /* as they lie in the file */
    uint8_t *is_loaded; /* for each page: whether the record that starts there is */
} tq_kept;

/* The memory that keeping a store of this size takes. */
static inline int64_t tq_kept_size(int64_t bytes) {
    return bytes + bytes / TQ_PAGE;
}

/* Forgets what it holds, unless that has this key. False if the machine refuses the memory. */
bool tq_kept_prepare(tq_kept *kept, uint64_t key, int64_t bytes);
void tq_kept_free(tq_kept *kept);

#endif
