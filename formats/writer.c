#include "formats/writer.h"

#include "formats/format.h"

#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <string.h>
#include <unistd.h>

static tq_status open_memory(tq_writer *w, const tq_data *data) {
    if (memcmp(data->shape, w->spec.shape, sizeof data->shape) != 0)
        return tq_fail(w->call, TQ_ERR_INPUT, "the output array is %s but must be %s",
                       tq_shape_label(data->axes, data->shape).text,
                       tq_shape_label(w->spec.axes, w->spec.shape).text);
    w->spec.type = data->type;
    w->raw.element = tq_element_of(data->type);
    w->raw.memory = data->values;
    memcpy(w->raw.stride, data->stride, sizeof data->stride);
    return TQ_OK;
}

static tq_status open_file(tq_writer *w) {
    tq_call *call = w->call;
    tq_location at = tq_locate(w->name.text);
    w->format = tq_format_to_write(call, at.file.text);
    if (!w->format)
        return call->status;
    w->spec.type = w->format->has_double ? w->spec.type : TQ_FLOAT32;
    w->raw.element = tq_element_of(w->spec.type);
    tq_raw_set_order(&w->raw, w->spec.shape, false);
    int64_t bytes = tq_product(tq_volume(w->spec.shape), w->raw.element.size);
    if (tq_output_begin(call, &w->output, at.file.text, bytes))
        return call->status;
    if (w->format->encode && !tq_require_disk(call, call->scratch, bytes, at.file.text))
        w->raw.fd = tq_open_scratch(call);
    else
        w->raw.fd = w->output.fd;
    if (call->status || w->format->begin(w, at.inside))
        return call->status;
    /* Reserving the space now keeps a full disk from ending the job at its end. */
    if (fallocate(w->raw.fd, 0, w->raw.offset, bytes) && errno != EOPNOTSUPP)
        return tq_fail_system(call, errno, "reserve space for", at.file.text);
    return TQ_OK;
}

tq_status tq_writer_open(tq_call *call, const tq_data *data, const tq_array_spec *spec,
                         tq_writer **result) {
    tq_writer *w = *result = tq_alloc(call, 1, sizeof *w);
    if (!w)
        return call->status;
    *w = (tq_writer){call, data->name, .spec = *spec};
    w->raw = (tq_raw){.call = call, .name = w->name.text, .fd = -1};
    return data->values ? open_memory(w, data) : open_file(w);
}

tq_status tq_write(tq_writer *w, tq_box box, const double *values) {
    double largest = w->spec.type == TQ_FLOAT32 ? FLT_MAX : DBL_MAX;
    int64_t beyond = 0;
    for (int64_t k = tq_volume(box.count); k-- > 0;)
        beyond += !(fabs(values[k]) <= largest);
    if (beyond)
        return tq_fail(w->call, TQ_ERR_INPUT,
                       "the values for %s overflow; scale the input, or use double precision",
                       w->name.text);
    if (!tq_raw_write(&w->raw, box, values) && w->output.open && w->raw.fd == w->output.fd)
        sync_file_range(w->raw.fd, 0, 0, SYNC_FILE_RANGE_WRITE); /* the last fsync has less to do */
    return w->call->status;
}

void tq_writer_finish(tq_writer *w) {
    if (!w)
        return;
    if (w->format && w->format->encode && !w->call->status)
        w->format->encode(w);
    if (w->raw.fd >= 0 && w->raw.fd != w->output.fd)
        close(w->raw.fd);
    tq_output_finish(w->call, &w->output);
    tq_free(w->call, w);
}
