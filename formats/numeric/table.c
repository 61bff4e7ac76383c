/* A vector or a small matrix as lines of text. */
#include "base/numbers.h"
#include "formats/array/format.h"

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

const tq_format_table tq_table_format = {
    .name = "text", .extensions = {".txt", ".csv", ".tsv", ".dat"}, .open = open_table};
