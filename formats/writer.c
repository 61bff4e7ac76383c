#include "formats/writer.h"

#include "base/communicator.h"
#include "formats/array/window.h"
#include "formats/registry.h"

#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>
#include <xxhash.h>

static tq_status open_memory(tq_writer *w, const tq_data *data) {
    tq_data made;
    if (data->kind == TQ_RESULT) {
        const int64_t *shape = w->spec.shape + 3 - w->spec.axes;
        tq_data_set_array(&made, data->allocate(data->user, w->spec.type, w->spec.axes, shape),
                          w->spec.type, w->spec.axes, shape, NULL);
        if (!made.values)
            return tq_fail(w->call, TQ_ERR_MEMORY,
                           "no memory for a result of %s; write it to a file",
                           tq_shape_label(w->spec.axes, w->spec.shape).text);
        data = &made;
    }
    if (data->kind != TQ_ARRAY)
        return tq_fail(w->call, TQ_ERR_USAGE, "%s cannot be an output", data->name.text);
    if (data->type > TQ_FLOAT64)
        return tq_fail(w->call, TQ_ERR_USAGE, "an output array must be float32 or float64");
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

/* ---- Resuming ------------------------------------------------------------------------------ */

/* The record is these words, and then the notes. */
enum { CHECKSUM, OFFSET, COUNT, WORDS };

static tq_path record_path(const tq_writer *w, const char *suffix) {
    return tq_hidden_path(w->call, w->values.path.text, suffix);
}

static uint64_t checksum(const tq_writer *w, const uint64_t *record) {
    return XXH3_64bits_withSeed(record + OFFSET, (size_t)(WORDS - OFFSET + record[COUNT]) * 8,
                                w->spec.key + w->spec.stamp);
}

/* A record for another key fails its checksum, like a damaged one. */
static void recall(tq_writer *w, int64_t bytes) {
    int64_t words = WORDS + w->spec.note_count;
    int fd = w->spec.key ? open(record_path(w, "progress").text, O_RDONLY | O_CLOEXEC) : -1;
    uint64_t *record = fd < 0 ? NULL : tq_alloc(w->call, words, sizeof *record);
    if (record && pread(fd, record, (size_t)words * 8, 0) > 0 &&
        record[COUNT] <= (uint64_t)w->spec.note_count && record[CHECKSUM] == checksum(w, record) &&
        lseek(w->values.fd, 0, SEEK_END) >= (int64_t)record[OFFSET] + bytes) {
        w->raw.offset = (int64_t)record[OFFSET];
        w->committed = (int64_t)record[COUNT];
        memcpy(w->spec.notes, record + WORDS, (size_t)w->committed * 8);
    }
    tq_free(w->call, record);
    if (fd >= 0)
        close(fd);
}

tq_status tq_writer_sync(tq_writer *w) {
    return fsync(w->raw.fd) ? tq_fail_system(w->call, errno, "sync", w->name.text)
                            : w->call->status;
}

tq_status tq_writer_commit(tq_writer *w, int64_t count) {
    tq_call *call = w->call;
    if (!w->values.open || !w->spec.key || count == w->spec.note_count ||
        tq_seconds() - w->committed_at < TQ_SECONDS_BETWEEN_COMMITS)
        return call->status;
    uint64_t *record = tq_alloc(call, WORDS + count, sizeof *record);
    if (record && !tq_writer_sync(w)) {
        tq_path path = record_path(w, "progress"), next = record_path(w, "next");
        record[OFFSET] = (uint64_t)w->raw.offset;
        record[COUNT] = (uint64_t)count;
        memcpy(record + WORDS, w->spec.notes, (size_t)count * 8);
        record[CHECKSUM] = checksum(w, record);
        if (!tq_write_file(call, next.text, record, (WORDS + count) * 8) &&
            rename(next.text, path.text))
            tq_fail_system(call, errno, "create", path.text);
        w->committed = call->status ? w->committed : count;
        w->committed_at = tq_seconds();
    }
    tq_free(call, record);
    return call->status;
}

/* Whether there was a record. */
static bool forget(const tq_writer *w) {
    unlink(record_path(w, "next").text);
    return unlink(record_path(w, "progress").text) == 0;
}

/* ---- Files --------------------------------------------------------------------------------- */

tq_status tq_writer_check_format(tq_call *call, const tq_data *data, const tq_scan_options *o) {
    tq_path path = tq_locate(data->name.text).file;
    const tq_format_table *format = tq_is_file(data) ? tq_format_to_write(call, path.text) : NULL;
    bool has_bits = o && o->bits, has_range = o && o->range[0] < o->range[1];
    if (has_bits && !(format && format->has_bits))
        return tq_fail(call, TQ_ERR_USAGE,
                       "--bits is for TIFF, and %s is none; remove it, or write a .tif",
                       data->name.text);
    if (o && o->compress && !(format && format->compresses))
        return tq_fail(call, TQ_ERR_USAGE,
                       "--compress is for Zarr, HDF5 and TIFF, and %s is none; remove it, or write "
                       "one of those",
                       data->name.text);
    if (has_range && !has_bits && !(format && format->has_window))
        return tq_fail(call, TQ_ERR_USAGE, "--range is for a PNG, or a TIFF with --bits; add that");
    return call->status;
}

static tq_status check_place(tq_call *call, const char *name, const tq_array_spec *spec) {
    tq_path path = tq_locate(name).file;
    const tq_format_table *format = tq_format_to_write(call, path.text);
    if (!format)
        return call->status;
    return format->check ? format->check(call, path.text, spec)
                         : tq_output_check(call, path.text, format->folder_pattern);
}

tq_status tq_writer_check(tq_call *call, const tq_data *data) {
    return tq_is_file(data) ? check_place(call, data->name.text, NULL) : call->status;
}

static tq_path place_of(const tq_writer *w, const char *path) {
    return w->format->place ? w->format->place(w->call, path, &w->spec)
                            : tq_path_of(w->call, "%s", path);
}

/* Returns the suffix of the hidden file that takes the values. */
static const char *take_format(tq_writer *w, const char *path) {
    w->format = tq_format_to_write(w->call, path);
    const tq_array_spec *spec = &w->spec;
    bool has_levels = spec->bits && spec->range[0] < spec->range[1];
    bool takes_two_passes = spec->compress || (spec->bits && !has_levels);
    w->format = takes_two_passes && w->format->encoded ? w->format->encoded : w->format;
    w->spec.type = w->format->has_double ? spec->type : TQ_FLOAT32;
    w->raw.element =
        has_levels ? (tq_element){'u', spec->bits / 8, false} : tq_element_of(spec->type);

    tq_raw_set_order(&w->raw, w->spec.shape, false);
    return w->format->encode ? "values" : "partial";
}

/* Taking the space now keeps a full disk from ending the job at its end. A file system that cannot
 * do so still gives the file its length, by which a later run knows that it is not cut off. */
static bool reserve(const tq_writer *w, int64_t bytes) {
    int64_t end = w->raw.offset + bytes;
    if (fallocate(w->raw.fd, 0, w->raw.offset, bytes) == 0)
        return true;
    if (errno != EOPNOTSUPP && errno != ENOSYS)
        return false;
    return lseek(w->raw.fd, 0, SEEK_END) >= end || ftruncate(w->raw.fd, end) == 0;
}

static tq_status open_file(tq_writer *w) {
    tq_call *call = w->call;
    tq_location at = tq_locate(w->name.text);
    w->inside = at.inside;
    TQ_TRY(check_place(call, w->name.text, &w->spec));
    const char *suffix = take_format(w, at.file.text);
    tq_path place = place_of(w, at.file.text), folder = tq_parent_of(place.text);
    TQ_TRY(tq_output_open(call, &w->values, place.text, suffix));

    int64_t bytes = tq_product(tq_volume(w->spec.shape), w->raw.element.size);
    w->raw.fd = w->values.fd;
    recall(w, bytes);
    /* An old record must be gone for good before the values that it vouches for change. */
    if (call->status || w->committed > 0 || (forget(w) && tq_sync_path(call, folder.text)))
        return call->status;
    if (ftruncate(w->raw.fd, 0))
        return tq_fail_system(call, errno, "create", at.file.text);
    int64_t encoded = w->spec.bits ? tq_volume(w->spec.shape) * (w->spec.bits / 8) : bytes;
    if (tq_require_disk(call, folder.text, bytes + (w->format->encode ? encoded : 0),
                        at.file.text) ||
        w->format->begin(w, at.inside))
        return call->status;
    return reserve(w, bytes) ? TQ_OK
                             : tq_fail_system(call, errno, "reserve space for", at.file.text);
}

static tq_writer *new_writer(tq_call *call, const tq_data *data, const tq_array_spec *spec) {
    tq_writer *w = tq_alloc(call, 1, sizeof *w);
    if (w) {
        *w = (tq_writer){call, data->name, .spec = *spec, .direct_fd = -1};
        w->raw = (tq_raw){.call = call, .name = w->name.text, .fd = -1};
    }
    return w;
}

/* A file system that refuses leaves the page cache. */
static tq_status open_direct(tq_writer *w, const char *path) {
    bool is_aligned = tq_value_alignment(&w->spec, 0) && w->raw.offset % TQ_DIRECT_ALIGNMENT == 0;
    if (is_aligned && !w->format->encode)
        w->direct_fd = open(path, O_WRONLY | O_DIRECT | O_CLOEXEC);
    return TQ_OK;
}

tq_status tq_writer_open(tq_call *call, const tq_data *data, const tq_array_spec *spec,
                         tq_writer **result) {
    tq_writer *w = *result = new_writer(call, data, spec);
    if (!w)
        return call->status;
    if (!tq_is_file(data))
        return open_memory(w, data);
    TQ_TRY(open_file(w));
    return open_direct(w, w->values.temporary.text);
}

tq_status tq_writer_open_together(tq_call *call, const tq_data *data, const tq_array_spec *spec,
                                  tq_writer **result) {
    enum { KEY, START, COMMITTED };
    tq_packet packet;
    if (call->communicator && !tq_is_file(data))
        return tq_fail(call, TQ_ERR_USAGE, "several ranks cannot share an array; write to a file");
    if (tq_leads(call)) {
        if (!tq_writer_open(call, data, spec, result))
            tq_send(call, TQ_EVERYONE, TQ_ORDER,
                    (tq_packet){.number = {(int64_t)spec->key, (*result)->raw.offset,
                                           (*result)->committed}});
        return call->status;
    }
    tq_writer *w = *result = new_writer(call, data, spec);
    if (!w || !tq_receive(call, TQ_ORDER, &packet))
        return call->status;
    if ((uint64_t)packet.number[KEY] != spec->key)
        return tq_fail(call, TQ_ERR_INPUT,
                       "the data or options for %s are not rank 0's; give all the same command",
                       w->name.text);
    tq_path file = tq_locate(w->name.text).file;
    const char *suffix = take_format(w, file.text);
    tq_path hidden = tq_hidden_path(call, place_of(w, file.text).text, suffix);
    w->raw.fd = open(hidden.text, O_RDWR | O_CLOEXEC);

    w->guest = w->raw.fd >= 0;
    w->raw.offset = packet.number[START];
    w->committed = packet.number[COMMITTED];
    return w->guest ? open_direct(w, hidden.text)
                    : tq_fail_system(call, errno, "share rank 0's output", file.text);
}

static tq_status refuse_overflow(const tq_writer *w) {
    return tq_fail(w->call, TQ_ERR_INPUT,
                   "the values for %s overflow; scale the input, or use double precision",
                   w->name.text);
}

static int64_t offset_of(const tq_writer *w, tq_box box) {
    const int64_t *stride = w->raw.stride;
    int64_t first = box.start[0] * stride[0] + box.start[1] * stride[1] + box.start[2];
    return w->raw.offset + first * w->raw.element.size;
}

/* The last fsync then has less to do. */
static tq_status start_writeback(const tq_writer *w, tq_box box) {
    int64_t bytes = box.count[0] * w->raw.stride[0] * w->raw.element.size;
    if (!w->call->status && w->format && !w->format->encode)
        sync_file_range(w->raw.fd, offset_of(w, box), bytes, SYNC_FILE_RANGE_WRITE);
    return w->call->status;
}

/* For a box of whole slices, in pieces that stay in the cache while they are converted. */
static tq_status write_converted(tq_writer *w, tq_box box, tq_matrix values) {
    enum { PIECE = 1 << 15 };
    double piece[PIECE];
    int64_t done = 0;
    for (tq_box part = {0}; tq_next_box(box, (const int64_t[]){1, 1, 1}, PIECE, &part);) {
        int64_t count = tq_volume(part.count);
        tq_matrix_copy(tq_rows(values, done, count), tq_by_columns(piece, TQ_FLOAT64, count, 1));
        done += count;
        if (w->raw.element.kind == 'f') {
            TQ_TRY(tq_raw_write(&w->raw, part, piece));
            continue;
        }
        tq_pack_levels(w, (tq_window){w->spec.range[0], w->spec.range[1]}, piece, count);
        TQ_TRY(tq_write_at(w->call, w->raw.fd, w->name.text, piece, count * w->raw.element.size,
                           offset_of(w, part)));
    }
    return TQ_OK;
}

TQ_VECTORISED static bool all_within(const double *values, int64_t count, double largest) {
    int beyond = 0;
    for (int64_t k = 0; k < count; k++)
        beyond |= !(fabs(values[k]) <= largest);
    return !beyond;
}

tq_status tq_write(tq_writer *w, tq_box box, const double *values) {
    double largest = w->spec.type == TQ_FLOAT32 ? FLT_MAX : DBL_MAX;
    if (!all_within(values, tq_volume(box.count), largest))
        return refuse_overflow(w);
    if (w->raw.element.kind == 'f')
        tq_raw_write(&w->raw, box, values);
    else
        write_converted(w, box, tq_by_columns((void *)values, TQ_FLOAT64, tq_volume(box.count), 1));
    return start_writeback(w, box);
}

/* Whatever goes wrong here, the usual way will mend it or say why. */
static bool write_direct(const tq_writer *w, const void *values, int64_t bytes, int64_t offset) {
    return w->direct_fd >= 0 && (uintptr_t)values % TQ_DIRECT_ALIGNMENT == 0 &&
           tq_transfer_all(w->direct_fd, true, (void *)values, bytes, offset) == 0;
}

/* One long write would keep all other workers from the file. */
static void write_in_turns(const tq_writer *w, const char *values, int64_t bytes, int64_t offset) {
    const int64_t turn = TQ_MIB / 4;
    for (int64_t done = 0; done < bytes && !w->call->status; done += turn)
        tq_write_at(w->call, w->raw.fd, w->name.text, values + done, tq_min(turn, bytes - done),
                    offset + done);
}

tq_status tq_write_single(tq_writer *w, tq_box box, const float *values) {
    int64_t count = tq_volume(box.count);
    if (!tq_singles_are_finite(values, count))
        return refuse_overflow(w);
    if (write_direct(w, values, 4 * count, offset_of(w, box)))
        return w->call->status;
    if (!w->raw.memory && tq_same_element(w->raw.element, tq_element_of(TQ_FLOAT32)))
        write_in_turns(w, (const char *)values, 4 * count, offset_of(w, box));
    else
        write_converted(w, box, tq_by_columns((void *)values, TQ_FLOAT32, count, 1));
    return start_writeback(w, box);
}

/* Bad input would fail again; an interruption or a full disk need not. */
bool tq_writer_keeps_work(const tq_writer *w) {
    return w && w->call->status && w->call->status != TQ_ERR_INPUT && w->committed > 0;
}

void tq_writer_finish(tq_writer *w) {
    if (!w)
        return;
    tq_call *call = w->call;
    if (w->values.open && w->format->encode && !call->status)
        w->format->encode(w);
    if (w->spec.clipped && w->levelled)
        *w->spec.clipped = (double)w->clipped / (double)w->levelled;
    bool keep = tq_writer_keeps_work(w);
    if (w->values.open && !keep)
        forget(w);
    if (w->values.open && !w->format->encode && !call->status)
        tq_output_finish(call, &w->values);
    tq_output_close(&w->values, keep);
    if (w->direct_fd >= 0)
        close(w->direct_fd);
    if (w->guest)
        close(w->raw.fd);
    tq_free(call, w);
}
