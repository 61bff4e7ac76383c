/* Sparse matrices in Matrix Market files, plain or gzipped. */
#ifndef TQ_FORMATS_NUMERIC_MTX_H
#define TQ_FORMATS_NUMERIC_MTX_H

#include "formats/array/csr.h"
#include "formats/array/format.h"

tq_status tq_mtx_open(tq_reader *reader, const tq_location *at);
tq_status tq_mtx_read_sparse(tq_call *call, const tq_location *at, const tq_entry_sink *sink,
                             bool *sparse);

typedef struct tq_mtx_writer tq_mtx_writer;

/* With entries < 0 the file is dense, and takes its values column by column. */
tq_status tq_mtx_writer_open(tq_call *call, const tq_output *output, int64_t rows, int64_t cols,
                             int64_t entries, tq_mtx_writer **writer);
void tq_mtx_write(tq_mtx_writer *writer, int64_t row, int64_t col, double value);
tq_status tq_mtx_writer_close(tq_mtx_writer *writer);

#endif
