/* A sparse matrix by rows in a file, built from entries in any order within the memory budget.
 * The file holds the row starts (int64), then the values (double), then the columns (int32). */
#ifndef TQ_FORMATS_ARRAY_CSR_H
#define TQ_FORMATS_ARRAY_CSR_H

#include "base/files.h"
#include "base/matrix.h"
#include "base/port.h"

enum { TQ_LARGEST_SPARSE = 1 << 30 }; /* rows or columns */

/* Where a format delivers a sparse matrix. Indices start at 0. */
typedef struct tq_entry_sink {
    tq_status (*begin)(void *self, int64_t rows, int64_t cols);
    void (*add)(void *self, int64_t row, int64_t col, double value);
    void *self;
} tq_entry_sink;

typedef struct tq_csr {
    tq_call *call; /* NULL until it is begun or opened */
    tq_path name;
    int fd;
    tq_sparse_port port;
    bool transpose_wide, transposed;
    int64_t *starts;

    int spool; /* entries as they came, while building */
    struct tq_entry *pending;
    int64_t entries;
} tq_csr;

/* Feed the sink, then finish. With `transpose_wide`, a wide matrix is stored transposed. */
tq_entry_sink tq_csr_begin(tq_call *call, tq_csr *csr, const char *name, bool transpose_wide);
tq_status tq_csr_finish(tq_csr *csr);

/* Checks the caller's compressed rows or columns, and delivers them. */
void tq_feed_arrays(tq_call *call, const tq_sparse_arrays *arrays, const tq_entry_sink *sink);

/* Opens a file that tq_csr_save() wrote, after checking it against its hash. */
tq_status tq_csr_open(tq_call *call, tq_csr *csr, const char *path, int64_t rows, int64_t cols,
                      uint64_t hash);

/* Hashes the file, and copies it to `path` unless that is NULL. */
tq_status tq_csr_save(const tq_csr *csr, const char *path, uint64_t *hash);
int64_t tq_csr_bytes(const tq_csr *csr);
void tq_csr_close(tq_csr *csr);

#endif
