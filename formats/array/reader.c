#include "formats/array/reader.h"

#include "base/math/random.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

tq_label tq_shape_label(int axes, const int64_t shape[3]) {
    tq_label label = {""};
    for (int axis = 3 - axes, used = 0; axis < 3; axis++)
        used += snprintf(label.text + used, sizeof label.text - (size_t)used, "%s%" PRId64,
                         used ? " x " : "", shape[axis]);
    return label;
}

tq_reader *tq_reader_new(tq_call *call, const char *name) {
    tq_reader *reader = tq_alloc(call, 1, sizeof *reader);
    if (reader) {
        *reader = (tq_reader){call, tq_path_of(call, "%s", name), .unit = {1, 1, 1}};
        reader->raw = (tq_raw){.call = call, .name = reader->name.text, .fd = -1};
    }
    return reader;
}

tq_status tq_reader_set_shape(tq_reader *reader, int axes, const int64_t *shape) {
    const char *name = reader->name.text;
    for (; axes > 3 && shape[0] == 1; axes--)
        shape++;
    while (axes > 3 && shape[axes - 1] == 1)
        axes--;
    if (axes < 1 || axes > 3)
        return tq_fail(reader->call, TQ_ERR_INPUT, "%s has %d axes; give an array of 1 to 3", name,
                       axes);
    reader->axes = axes;
    for (int axis = 0; axis < 3; axis++)
        reader->shape[axis] = axis < 3 - axes ? 1 : shape[axis - (3 - axes)];
    tq_label label = tq_shape_label(axes, reader->shape);
    if (reader->shape[0] < 1 || reader->shape[1] < 1 || reader->shape[2] < 1)
        return tq_fail(reader->call, TQ_ERR_INPUT, "%s is empty (%s); check how it was made", name,
                       label.text);
    if (tq_volume(reader->shape) > (int64_t)1 << 48)
        return tq_fail(reader->call, TQ_ERR_INPUT,
                       "%s claims a shape of %s, beyond the limit of 2^48 values; it is damaged",
                       name, label.text);
    return TQ_OK;
}

tq_status tq_reader_check_length(const tq_reader *reader, int64_t length) {
    int64_t expected = reader->raw.offset + tq_volume(reader->shape) * reader->element.size;
    if (length >= expected)
        return TQ_OK;
    return tq_fail(reader->call, TQ_ERR_INPUT,
                   "%s is truncated: %s values need %" PRId64 " bytes and it has %" PRId64
                   "; copy or make it again",
                   reader->name.text, tq_shape_label(reader->axes, reader->shape).text, expected,
                   length);
}

tq_status tq_reader_use_memory(tq_reader *reader, bool fortran) {
    reader->raw.element = reader->element;
    tq_raw_set_order(&reader->raw, reader->shape, fortran);
    reader->raw.memory = reader->owned =
        tq_alloc(reader->call, tq_volume(reader->shape), reader->element.size);
    return reader->call->status;
}

tq_status tq_reader_use_scratch(tq_reader *reader, tq_type type, bool fortran, int64_t values) {
    tq_call *call = reader->call;
    int64_t bytes = tq_volume(reader->shape) * tq_type_size(type);
    tq_path what = tq_path_of(call, "a working copy of %.2000s", reader->name.text);
    if (tq_require_disk(call, call->scratch, values * tq_type_size(type), what.text))
        return call->status;
    reader->raw.element = tq_element_of(type);
    tq_raw_set_order(&reader->raw, reader->shape, fortran);
    reader->raw.fd = tq_open_scratch(call);
    if (reader->raw.fd >= 0 && ftruncate(reader->raw.fd, bytes))
        tq_fail_system(call, errno, "make", what.text);
    return call->status;
}

void tq_data_set_array(tq_data *data, void *values, tq_type type, int axes, const int64_t *shape,
                       const int64_t *strides) {
    *data = (tq_data){{"the array"}, TQ_ARRAY, values, type, axes, .shape = {1, 1, 1}};
    for (int64_t k = axes, packed = 1; k-- > 0; packed = tq_product(packed, shape[k])) {
        data->shape[3 - axes + k] = shape[k];
        data->stride[3 - axes + k] = strides ? strides[k] : packed;
    }
}

void tq_reader_close(tq_reader *reader) {
    if (!reader)
        return;
    if (reader->close)
        reader->close(reader);
    if (reader->raw.fd >= 0)
        close(reader->raw.fd);
    tq_free(reader->call, reader->owned);
    tq_free(reader->call, reader);
}

tq_status tq_read(tq_reader *reader, tq_box box, double *values) {
    if (reader->call->status)
        return reader->call->status;
    return reader->read ? reader->read(reader, box, values)
                        : tq_raw_read(&reader->raw, box, values);
}

static int64_t doubles_for_piece(const tq_reader *reader, const int64_t piece[3]) {
    enum { LEAST = 1 << 14 };
    int64_t unit = tq_min(reader->unit[0], piece[0]) * tq_min(reader->unit[1], piece[1]) * piece[2];
    return tq_min(tq_volume(piece), tq_max(LEAST, unit));
}

int64_t tq_read_piece_bytes(const tq_reader *reader, const int64_t piece[3]) {
    return doubles_for_piece(reader, piece) * (int64_t)sizeof(double);
}

/* The parts have whole lines, and so follow each other unless they cut across the first axis. */
static void pack_part(tq_piece *piece, tq_box part, const double *values) {
    const tq_box *box = &piece->box;
    int64_t plane = part.count[1] * part.count[2];
    for (int64_t k = 0; k < part.count[0]; k++) {
        int64_t line =
            (part.start[0] + k - box->start[0]) * box->count[1] + part.start[1] - box->start[1];
        char *elements = (char *)piece->values + line * box->count[2] * piece->element.size;
        piece->lossy |= !tq_encode(piece->element, values + k * plane, plane, elements);
    }
}

tq_status tq_read_piece(tq_reader *reader, tq_piece *piece) {
    tq_call *call = reader->call;
    if (reader->read_stored && tq_same_element(reader->element, piece->element) &&
        reader->read_stored(reader, piece->box, piece->values))
        return call->status;
    const int64_t lines[] = {reader->unit[0], reader->unit[1], piece->box.count[2]};
    int64_t most = doubles_for_piece(reader, piece->box.count);
    double *values = tq_alloc(call, most, sizeof *values);
    for (tq_box part = {0};
         values && tq_next_box(piece->box, lines, most, &part) && !tq_read(reader, part, values);)
        pack_part(piece, part, values);
    tq_free(call, values);
    return call->status;
}

bool tq_read_stored_singles(tq_reader *reader, tq_box box, float *values) {
    const tq_raw *raw = &reader->raw;
    bool single = raw->element.kind == 'f' && raw->element.size == 4 && !raw->element.big_endian;
    if (reader->read || raw->memory || !single || raw->stride[2] != 1 ||
        raw->stride[1] != box.count[2])
        return false;
    int64_t first = box.start[0] * raw->stride[0] + box.start[1] * raw->stride[1];
    tq_read_at(reader->call, raw->fd, raw->name, values, 4 * tq_volume(box.count),
               raw->offset + 4 * first);
    return true;
}

tq_status tq_read_all(tq_reader *reader, tq_box whole, tq_visit_fn *visit, void *self) {
    tq_call *call = reader->call;
    /* A whole unit at a time if the budget allows: each is then decoded once. */
    int64_t affordable = tq_max(TQ_MIB / 8, tq_available(call) / 2 / (int64_t)sizeof(double));
    int64_t most =
        tq_min(tq_volume(whole.count), tq_clamp(tq_volume(reader->unit), TQ_MIB / 8, affordable));
    double *values = tq_alloc(call, most, sizeof *values);
    tq_box box = {0};
    while (values && tq_next_box(whole, reader->unit, most, &box) &&
           !tq_read(reader, box, values)) {
        visit(self, box, values);
        tq_advance(call, (double)tq_volume(box.count));
    }
    tq_free(call, values);
    return call->status;
}

static void spool_box(void *self, tq_box box, const double *values) {
    tq_raw_write(self, box, values);
}

tq_status tq_reader_spool(tq_reader *reader) {
    tq_stage(reader->call, "unpack", (double)tq_volume(reader->shape));
    if (tq_reader_use_scratch(reader, tq_exact_type(reader->element), false,
                              tq_volume(reader->shape)) ||
        tq_read_all(reader, tq_whole(reader->shape), spool_box, &reader->raw))
        return reader->call->status;
    tq_reader_leave_source(reader);
    return TQ_OK;
}

void tq_reader_leave_source(tq_reader *reader) {
    if (reader->close)
        reader->close(reader);
    reader->close = NULL;
    reader->read = NULL;
    reader->read_stored = NULL;
    reader->decoder = NULL;
    reader->allocates = false;
    reader->unit[0] = reader->unit[1] = reader->unit[2] = 1;
}

uint64_t tq_hash_box(const tq_reader *reader, tq_box box, const double *values) {
    uint64_t sum = 0;
    for (int64_t line = 0; line < box.count[0] * box.count[1]; line++) {
        int64_t row = (box.start[0] + line / box.count[1]) * reader->shape[1] + box.start[1] +
                      line % box.count[1];
        uint64_t place = (uint64_t)(row * reader->shape[2] + box.start[2]);
        for (int64_t k = 0; k < box.count[2]; k++) {
            uint64_t state;
            memcpy(&state, values++, sizeof state);
            state += place++ * 0xd1342543de82ef95U;
            sum += tq_random_bits(&state);
        }
    }
    return sum;
}

tq_status tq_require_finite(const tq_reader *reader, tq_box box, const double *values) {
    int64_t bad = tq_first_not_finite(values, tq_volume(box.count));
    if (bad < 0)
        return TQ_OK;
    const int64_t index[] = {box.start[0] + bad / box.count[2] / box.count[1],
                             box.start[1] + bad / box.count[2] % box.count[1],
                             box.start[2] + bad % box.count[2]};
    char place[96] = "";
    for (int axis = 3 - reader->axes, used = 0; axis < 3; axis++)
        used += snprintf(place + used, sizeof place - (size_t)used, "%s%" PRId64, used ? ", " : "",
                         index[axis]);
    return tq_fail(reader->call, TQ_ERR_INPUT,
                   "%s holds %s at [%s]; replace the values that are not finite", reader->name.text,
                   values[bad] != values[bad] ? "NaN" : "an infinity", place);
}
