#include "jobs/problem/user_matrix.h"

#include "formats/input.h"
#include "formats/writer.h"

typedef struct checker {
    const tq_reader *reader;
    uint64_t hash;
} checker;

static void check_box(void *self, tq_box box, const double *values) {
    checker *c = self;
    tq_require_finite(c->reader, box, values);
    c->hash += tq_hash_box(c->reader, box, values);
}

tq_status tq_check_array(tq_reader *reader, uint64_t *hash) {
    checker c = {reader, 0};
    tq_stage(reader->call, "check", (double)tq_volume(reader->shape));
    tq_read_all(reader, tq_whole(reader->shape), check_box, &c);
    *hash = c.hash;
    return reader->call->status;
}

/* The transpose stored by columns is the same memory as the matrix stored by rows. */
static tq_status read_part(void *self, int64_t row, int64_t col, tq_matrix part) {
    const tq_user_matrix *m = self;
    tq_box box = m->transposed ? (tq_box){{0, col, row}, {1, part.cols, part.rows}}
                               : (tq_box){{0, row, col}, {1, part.rows, part.cols}};
    return tq_read(m->reader, box, part.data);
}

static tq_status open_dense(tq_call *call, const tq_data *data, bool transpose_wide,
                            tq_user_matrix *m) {
    TQ_TRY(tq_reader_open(call, data, &m->reader));
    if (m->reader->axes != 2)
        return tq_fail(call, TQ_ERR_INPUT, "%s has the shape %s; a matrix needs two axes",
                       data->name.text, tq_shape_label(m->reader->axes, m->reader->shape).text);
    m->rows = m->reader->shape[1];
    m->cols = m->reader->shape[2];
    m->transposed = transpose_wide && m->cols > m->rows;
    m->port = (tq_port){m->transposed ? m->cols : m->rows, m->transposed ? m->rows : m->cols,
                        !m->transposed, m, .move = read_part};
    /* Tiles cut across compressed chunks, which would be decoded again for each. */
    if (tq_volume(m->reader->unit) > 1)
        TQ_TRY(tq_reader_spool(m->reader));
    return tq_check_array(m->reader, &m->hash);
}

tq_status tq_user_matrix_open(tq_call *call, const tq_data *data, bool transpose_wide,
                              tq_user_matrix *m) {
    *m = (tq_user_matrix){0};
    tq_location at = tq_locate(data->name.text);
    const tq_format_table *format = tq_is_file(data) ? tq_format_to_read(call, at.file.text) : NULL;
    m->sparse = data->kind == TQ_SPARSE;
    if (m->sparse || (format && format->read_sparse)) {
        tq_entry_sink sink = tq_csr_begin(call, &m->csr, data->name.text, transpose_wide);
        tq_stage(call, "read", 0);
        if (format)
            format->read_sparse(call, &at, &sink, &m->sparse);
        else
            tq_feed_arrays(call, &data->sparse, &sink);
    }
    TQ_TRY(call->status);
    if (!m->sparse)
        return open_dense(call, data, transpose_wide, m);
    m->transposed = m->csr.transposed;
    m->rows = m->transposed ? m->csr.port.cols : m->csr.port.rows;
    m->cols = m->transposed ? m->csr.port.rows : m->csr.port.cols;
    TQ_TRY(tq_csr_finish(&m->csr));
    return tq_csr_save(&m->csr, NULL, &m->hash);
}

void tq_user_matrix_close(tq_user_matrix *matrix) {
    tq_csr_close(&matrix->csr);
    tq_reader_close(matrix->reader);
    matrix->reader = NULL;
}

static void write_box(void *self, tq_box box, const double *values) {
    tq_write(self, box, values);
}

tq_status tq_user_matrix_copy(const tq_user_matrix *m, const char *path) {
    tq_call *call = m->reader->call;
    tq_data target = {.name = tq_path_of(call, "%s", path)};
    tq_array_spec spec = {2, {1, m->rows, m->cols}, .type = tq_exact_type(m->reader->element)};
    tq_writer *writer = NULL;
    if (tq_writer_open(call, &target, &spec, &writer) == TQ_OK)
        tq_read_all(m->reader, tq_whole(spec.shape), write_box, writer);
    tq_writer_finish(writer);
    return call->status;
}
