#include "formats/array/csr.h"

#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

typedef struct tq_entry {
    int32_t row, col;
    double value;
} entry;

enum { BATCH = 1 << 16, ENTRY_BYTES = sizeof(double) + sizeof(int32_t) };

static int64_t values_at(const tq_csr *csr, int64_t k) {
    return (csr->port.rows + 1 + k) * 8;
}

static int64_t columns_at(const tq_csr *csr, int64_t k) {
    return values_at(csr, csr->entries) + k * 4;
}

int64_t tq_csr_bytes(const tq_csr *csr) {
    return columns_at(csr, csr->entries);
}

static int64_t read_row(void *self, int64_t row, int32_t *columns, double *values) {
    const tq_csr *csr = self;
    int64_t first = csr->starts[row], count = csr->starts[row + 1] - first;
    if (tq_read_at(csr->call, csr->fd, csr->name.text, values, count * 8, values_at(csr, first)) ||
        tq_read_at(csr->call, csr->fd, csr->name.text, columns, count * 4, columns_at(csr, first)))
        return 0;
    return count;
}

static tq_status set_shape(tq_csr *csr, int64_t rows, int64_t cols) {
    csr->starts = tq_alloc(csr->call, rows + 1, sizeof *csr->starts);
    csr->port = (tq_sparse_port){rows, cols, csr->starts, csr, read_row};
    return csr->call->status;
}

/* ---- Building ------------------------------------------------------------------------------ */

static tq_status begin(void *self, int64_t rows, int64_t cols) {
    tq_csr *csr = self;
    if (rows > TQ_LARGEST_SPARSE || cols > TQ_LARGEST_SPARSE)
        return tq_fail(csr->call, TQ_ERR_INPUT,
                       "%s is %" PRId64 " x %" PRId64 ", beyond the limit of 2^30 rows or columns",
                       csr->name.text, rows, cols);
    csr->transposed = csr->transpose_wide && cols > rows;
    csr->pending = tq_alloc(csr->call, BATCH, sizeof *csr->pending);
    if (!set_shape(csr, csr->transposed ? cols : rows, csr->transposed ? rows : cols)) {
        csr->spool = tq_open_scratch(csr->call);
        csr->fd = tq_open_scratch(csr->call);
    }
    return csr->call->status;
}

static void flush(tq_csr *csr, int64_t count) {
    tq_write_at(csr->call, csr->spool, csr->call->scratch, csr->pending,
                count * (int64_t)sizeof(entry), (csr->entries - count) * (int64_t)sizeof(entry));
}

static void add(void *self, int64_t row, int64_t col, double value) {
    tq_csr *csr = self;
    if (value == 0)
        return;
    entry e = {(int32_t)(csr->transposed ? col : row), (int32_t)(csr->transposed ? row : col),
               value};
    csr->starts[e.row + 1]++;
    csr->pending[csr->entries++ % BATCH] = e;
    if (csr->entries % BATCH == 0)
        flush(csr, BATCH);
}

tq_entry_sink tq_csr_begin(tq_call *call, tq_csr *csr, const char *name, bool transpose_wide) {
    *csr = (tq_csr){call, tq_path_of(call, "%s", name), -1, .transpose_wide = transpose_wide,
                    .spool = -1};
    return (tq_entry_sink){begin, add, csr};
}

static int64_t index_at(const tq_sparse_arrays *a, const void *list, int64_t k) {
    return a->wide_indices ? ((const int64_t *)list)[k] : ((const int32_t *)list)[k];
}

void tq_feed_arrays(tq_call *call, const tq_sparse_arrays *a, const tq_entry_sink *sink) {
    int64_t lines = a->by_columns ? a->columns : a->rows, length = a->rows + a->columns - lines;
    sink->begin(sink->self, a->rows, a->columns);
    for (int64_t line = 0; line < lines && !tq_advance(call, 0); line++) {
        int64_t k = index_at(a, a->starts, line), end = index_at(a, a->starts, line + 1);
        for (; k >= 0 && k < end && end <= a->entries; k++) {
            int64_t index = index_at(a, a->indices, k);
            double value = tq_load(a->values, a->type, k);
            if (index < 0 || index >= length || !isfinite(value))
                break;
            sink->add(sink->self, a->by_columns ? index : line, a->by_columns ? line : index,
                      value);
        }
        if (k != end)
            tq_fail(
                call, TQ_ERR_INPUT,
                "the sparse matrix has a bad index, or a value that is not finite, in %s %" PRId64
                "; correct it",
                a->by_columns ? "column" : "row", line);
    }
}

/* One pass over the spool gathers rows [from, to), whose starts serve as cursors meanwhile. */
static void gather_rows(tq_csr *csr, int64_t from, int64_t to) {
    tq_call *call = csr->call;
    int64_t *starts = csr->starts, first = starts[from], count = starts[to] - first;
    double *values = tq_alloc(call, count, sizeof *values);
    int32_t *columns = tq_alloc(call, count, sizeof *columns);
    for (int64_t done = 0; done < csr->entries && !tq_advance(call, 0); done += BATCH) {
        int64_t batch = tq_min(BATCH, csr->entries - done);
        if (tq_read_at(call, csr->spool, call->scratch, csr->pending,
                       batch * (int64_t)sizeof(entry), done * (int64_t)sizeof(entry)))
            break;
        for (const entry *e = csr->pending; e < csr->pending + batch; e++)
            if (e->row >= from && e->row < to) {
                int64_t at = starts[e->row]++ - first;
                values[at] = e->value;
                columns[at] = e->col;
            }
    }
    memmove(starts + from + 1, starts + from, (size_t)(to - from - 1) * sizeof *starts);
    starts[from] = first;
    if (!call->status &&
        !tq_write_at(call, csr->fd, call->scratch, values, count * 8, values_at(csr, first)))
        tq_write_at(call, csr->fd, call->scratch, columns, count * 4, columns_at(csr, first));
    tq_free(call, values);
    tq_free(call, columns);
}

tq_status tq_csr_finish(tq_csr *csr) {
    tq_call *call = csr->call;
    int64_t rows = csr->port.rows, most = tq_available(call) / 2 / ENTRY_BYTES;
    if (call->status)
        return call->status;
    flush(csr, csr->entries % BATCH);
    for (int64_t r = 0; r < rows; r++)
        csr->starts[r + 1] += csr->starts[r];
    for (int64_t from = 0, to; from < rows && !call->status; from = to) {
        for (to = from + 1; to < rows && csr->starts[to + 1] - csr->starts[from] <= most;)
            to++;
        gather_rows(csr, from, to);
    }
    close(csr->spool);
    csr->spool = -1;
    return call->status
               ? call->status
               : tq_write_at(call, csr->fd, call->scratch, csr->starts, values_at(csr, 0), 0);
}

/* ---- Keeping ------------------------------------------------------------------------------- */

/* Each mebibyte is hashed with the hash so far as its seed. */
static tq_status hash_and_copy(const tq_csr *csr, int64_t bytes, int fd, const char *path,
                               uint64_t *hash) {
    tq_call *call = csr->call;
    char *buffer = tq_alloc(call, 1, TQ_MIB);
    *hash = 0;
    for (int64_t done = 0; done < bytes && !tq_advance(call, 0); done += TQ_MIB) {
        int64_t count = tq_min(TQ_MIB, bytes - done);
        if (!tq_read_at(call, csr->fd, csr->name.text, buffer, count, done) && path)
            tq_write_at(call, fd, path, buffer, count, done);
        *hash = XXH3_64bits_withSeed(buffer, (size_t)count, *hash);
    }
    tq_free(call, buffer);
    return call->status;
}

tq_status tq_csr_save(const tq_csr *csr, const char *path, uint64_t *hash) {
    int fd = path ? open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0666) : -1;
    if (path && fd < 0)
        return tq_fail_system(csr->call, errno, "create", path);
    if (!hash_and_copy(csr, tq_csr_bytes(csr), fd, path, hash) && path && fsync(fd))
        tq_fail_system(csr->call, errno, "sync", path);
    if (path)
        close(fd);
    return csr->call->status;
}

tq_status tq_csr_open(tq_call *call, tq_csr *csr, const char *path, int64_t rows, int64_t cols,
                      uint64_t hash) {
    struct stat file;
    uint64_t found;
    tq_csr_begin(call, csr, path, false);
    csr->fd = open(path, O_RDONLY | O_CLOEXEC);
    if (csr->fd < 0 || fstat(csr->fd, &file))
        return tq_fail_system(call, errno, "open", path);
    if (!hash_and_copy(csr, file.st_size, -1, NULL, &found) && found != hash)
        tq_fail(call, TQ_ERR_CORRUPT,
                "%s is damaged: wrong checksum; restore the factor from a copy or compute it again",
                path);
    if (!set_shape(csr, rows, cols) &&
        !tq_read_at(call, csr->fd, path, csr->starts, values_at(csr, 0), 0))
        csr->entries = csr->starts[rows];
    return call->status;
}

void tq_csr_close(tq_csr *csr) {
    if (!csr->call)
        return;
    if (csr->fd >= 0)
        close(csr->fd);
    if (csr->spool >= 0)
        close(csr->spool);
    tq_free(csr->call, csr->pending);
    tq_free(csr->call, csr->starts);
    csr->call = NULL;
}
