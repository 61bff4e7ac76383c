/* A vector or a small matrix as lines of text. */
#include "base/numbers.h"
#include "formats/array/format.h"

#include "base/text.h"

static tq_status open_table(tq_reader *reader, const tq_location *at) {
    tq_numbers numbers;
    tq_read_numbers(reader->call, at->file.text, &numbers);
    reader->raw.memory = reader->owned = numbers.value;
    if (numbers.is_ragged)
        tq_fail(reader->call, TQ_ERR_INPUT,
                "%s has rows of different lengths; fill the empty cells, or write one number on "
                "each line",
                at->file.text);
    if (reader->call->status)
        return reader->call->status;
    const int64_t shape[] = {numbers.count / numbers.columns, numbers.columns};
    reader->element = reader->raw.element = tq_element_of(TQ_FLOAT64);
    if (shape[0] == 1 || shape[1] == 1)
        tq_reader_set_shape(reader, 1, &numbers.count);
    else
        tq_reader_set_shape(reader, 2, shape);
    tq_raw_set_order(&reader->raw, reader->shape, false);
    return reader->call->status;
}

static tq_status begin_table(tq_writer *w, const char *inside) {
    (void)inside;
    if (w->spec.shape[0] > 1)
        return tq_fail(w->call, TQ_ERR_USAGE,
                       "%s: text holds a vector or a matrix, not a stack; use .npy, .h5 or .tif",
                       w->name.text);
    return TQ_OK;
}

/* Each number has a point, so that no reader takes a comma for one. A vector is a column. */
static tq_status write_lines(tq_writer *w, int fd) {
    enum { PIECE = 1024, LONGEST = 32 };
    double values[PIECE];
    char text[PIECE * LONGEST];
    char between = tq_ends_with(w->name.text, ".csv") ? ',' : '\t';
    int64_t columns = w->spec.axes == 1 ? 1 : w->spec.shape[2], done = 0, offset = 0;
    for (tq_box box = {0};
         tq_next_box(tq_whole(w->spec.shape), (const int64_t[]){1, 1, 1}, PIECE, &box);) {
        char *end = text;
        TQ_TRY(tq_raw_read(&w->raw, box, values));
        for (int64_t k = 0; k < tq_volume(box.count); k++) {
            end += tq_format(end, LONGEST, "%#.*g", w->spec.type == TQ_FLOAT32 ? 9 : 17, values[k]);
            *end++ = (char)(++done % columns ? between : '\n');
        }
        TQ_TRY(tq_write_at(w->call, fd, w->name.text, text, end - text, offset));
        TQ_TRY(tq_advance(w->call, 0));
        offset += end - text;
    }
    return TQ_OK;
}

static tq_status encode_table(tq_writer *w) {
    tq_output output = {0};
    if (tq_output_begin(w->call, &output, w->values.path.text, 0) == TQ_OK)
        write_lines(w, output.fd);
    return tq_output_finish(w->call, &output);
}

const tq_format_table tq_table_format = {.name = "text",
                                         .extensions = {".csv", ".txt", ".tsv", ".dat"},
                                         .has_double = true,
                                         .open = open_table,
                                         .begin = begin_table,
                                         .encode = encode_table};
