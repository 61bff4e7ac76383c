#include "formats/input.h"

#include "base/claims.h"

#include <errno.h>
#include <string.h>

const tq_format_table *tq_format_of(const char *path, int *error) {
    const tq_format_table *format = tq_format_of_file(path, error);
    if (*error != EISDIR)
        return format;
    *error = 0;
    return &tq_folder_format;
}

const tq_format_table *tq_format_to_read(tq_call *call, const char *path) {
    int error;
    const tq_format_table *format = tq_format_of(path, &error);
    if (format != &tq_folder_format)
        tq_claim_input(call, path);
    if (error == ENODATA)
        tq_fail(call, TQ_ERR_INPUT, "%s is empty; copy or make it again", path);
    else if (error)
        tq_fail_system(call, error, "read", path);
    return format && !call->status ? format : tq_refuse_format(call, path, false);
}

tq_status tq_reader_open_file(tq_call *call, const char *name, tq_reader **reader) {
    tq_location at = tq_locate(name);
    const tq_format_table *format = tq_format_to_read(call, at.file.text);
    *reader = NULL;
    return format ? tq_reader_open_as(call, format, name, &at, reader) : call->status;
}

tq_status tq_reader_open(tq_call *call, const tq_data *data, tq_reader **result) {
    if (tq_is_file(data))
        return tq_reader_open_file(call, data->name.text, result);
    tq_reader *reader = *result = tq_reader_new(call, data->name.text);
    if (!reader)
        return call->status;
    if (data->kind != TQ_ARRAY)
        return tq_fail(call, TQ_ERR_USAGE, "%s cannot be this input; give a dense array",
                       data->name.text);
    reader->format = "memory";
    reader->element = reader->raw.element = tq_element_of(data->type);
    reader->raw.memory = data->values;
    memcpy(reader->raw.stride, data->stride, sizeof data->stride);
    return tq_reader_set_shape(reader, data->axes, data->shape + 3 - data->axes);
}
