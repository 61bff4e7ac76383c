/* Frames are written and slices are read, so the rows lie in bands: [band][view][row][detector].
 * A frame then reaches the disk in long runs, and a slice comes from a small part of it. */
#include "formats/unpack/copy.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

enum { BAND_ROWS = 16, RUN_BYTES = 256 << 10, LINE_BYTES = 64 << 10 };

struct tq_copy_of_rows {
    tq_call *call;
    tq_path name;
    tq_selection wanted;
    tq_element element;
    int64_t row_bytes, band_rows;
    int64_t held; /* the first bytes are in memory */
    char *memory;
    int fd;
};

/* Negative if the row is not wanted. */
static int64_t offset_of(const tq_copy_of_rows *c, int64_t view, int64_t slice) {
    int64_t v = c->wanted.place[TQ_VIEW][view], z = c->wanted.place[TQ_SLICE][slice];
    if (v < 0 || z < 0)
        return -1;
    int64_t first = z - z % c->band_rows;
    int64_t rows = tq_min(c->band_rows, c->wanted.count[TQ_SLICE] - first);
    return (first * c->wanted.count[TQ_VIEW] + v * rows + z - first) * c->row_bytes;
}

static tq_status open_storage(tq_copy_of_rows *c) {
    tq_call *call = c->call;
    int64_t rows = c->wanted.count[TQ_VIEW] * c->wanted.count[TQ_SLICE];
    int64_t bytes = tq_product(rows, c->row_bytes);
    int64_t room = tq_room_for_copy(call, c->wanted.count[TQ_VIEW], c->row_bytes / c->element.size);
    c->held = tq_min(rows, room / c->row_bytes) * c->row_bytes;
    if (c->held < bytes) {
        /* A small part in memory spares the disk little, and the solver would miss it. */
        c->held = 2 * c->held < bytes ? 0 : c->held;
        TQ_TRY(tq_require_disk(call, call->scratch, bytes - c->held, c->name.text));
        c->fd = tq_open_scratch(call);
        if (c->fd >= 0 && ftruncate(c->fd, bytes - c->held))
            return tq_fail_system(call, errno, "make", c->name.text);
    }
    c->memory = tq_alloc(call, c->held, 1);
    return call->status;
}

tq_status tq_copy_create(const tq_reader *source, const tq_selection *wanted, tq_element element,
                         tq_copy_of_rows **result) {
    tq_call *call = source->call;
    tq_copy_of_rows *c = *result = tq_alloc(call, 1, sizeof *c);
    if (!c)
        return call->status;
    *c = (tq_copy_of_rows){call, tq_path_of(call, "a working copy of %.2000s", source->name.text),
                           *wanted, element, .fd = -1};
    c->row_bytes = source->shape[wanted->axis[TQ_DETECTOR]] * element.size;
    c->band_rows = wanted->axis[TQ_SLICE] == 0 ? 1 : BAND_ROWS;
    for (int k = TQ_VIEW; k <= TQ_SLICE; k++) {
        int64_t length = source->shape[wanted->axis[k]];
        c->wanted.place[k] = tq_alloc(call, length, sizeof(int64_t));
        if (c->wanted.place[k])
            memcpy(c->wanted.place[k], wanted->place[k], (size_t)length * sizeof(int64_t));
    }
    return call->status ? call->status : open_storage(c);
}

void tq_copy_free(tq_copy_of_rows *c) {
    if (!c)
        return;
    if (c->fd >= 0)
        close(c->fd);
    void *parts[] = {c->wanted.place[TQ_VIEW], c->wanted.place[TQ_SLICE], c->memory, c};
    tq_call *call = c->call;
    for (int k = 0; k < TQ_COUNT(parts); k++)
        tq_free(call, parts[k]);
}

/* ---- Writing ------------------------------------------------------------------------------- */

/* Rows that follow each other in the scratch file, and have not been written yet. */
typedef struct pending {
    char *bytes;
    int64_t offset, count;
} pending;

int64_t tq_copy_put_bytes(const tq_copy_of_rows *c) {
    return c->fd < 0 ? 0 : tq_max(RUN_BYTES, c->row_bytes);
}

static void flush(const tq_copy_of_rows *c, pending *p) {
    if (p->count)
        tq_write_at(c->call, c->fd, c->name.text, p->bytes, p->count, p->offset - c->held);
    p->count = 0;
}

static char *room_for_row(const tq_copy_of_rows *c, pending *p, int64_t offset) {
    if (offset < c->held)
        return c->memory + offset;
    if (offset != p->offset + p->count || p->count + c->row_bytes > tq_copy_put_bytes(c))
        flush(c, p);
    p->offset = offset - p->count;
    p->count += c->row_bytes;
    return p->bytes + p->count - c->row_bytes;
}

static void gather_row(const tq_copy_of_rows *c, const char *from, int64_t step, char *row) {
    size_t size = (size_t)c->element.size;
    if (step == 1)
        memcpy(row, from, (size_t)c->row_bytes);
    for (int64_t k = 0; step > 1 && k < c->row_bytes; k += c->element.size)
        memcpy(row + k, from + k * step, size);
}

void tq_copy_put(const tq_copy_of_rows *c, const tq_piece *piece, char *work) {
    const tq_box *box = &piece->box;
    const int64_t step[] = {box->count[1] * box->count[2], box->count[2], 1};
    int view = c->wanted.axis[TQ_VIEW], slice = c->wanted.axis[TQ_SLICE];
    pending p = {work, 0, 0};
    for (int64_t line = 0; line < box->count[view] * box->count[slice]; line++) {
        int64_t v = c->band_rows == 1 ? line % box->count[view] : line / box->count[slice];
        int64_t z = c->band_rows == 1 ? line / box->count[view] : line % box->count[slice];
        int64_t offset = offset_of(c, box->start[view] + v, box->start[slice] + z);
        const char *from =
            (char *)piece->values + (v * step[view] + z * step[slice]) * c->element.size;
        if (offset >= 0)
            gather_row(c, from, step[c->wanted.axis[TQ_DETECTOR]], room_for_row(c, &p, offset));
    }
    flush(c, &p);
}

/* ---- Reading ------------------------------------------------------------------------------- */

static void read_line(const tq_copy_of_rows *c, int64_t offset, int64_t count, double *values,
                      int64_t step) {
    _Alignas(double) char line[LINE_BYTES];
    int64_t size = c->element.size, most = LINE_BYTES / size;
    if (offset < c->held) {
        tq_decode(c->element, c->memory + offset, count, values, step);
        return;
    }
    for (int64_t done = 0; done < count; done += most) {
        int64_t part = tq_min(most, count - done);
        if (!tq_read_at(c->call, c->fd, c->name.text, line, part * size,
                        offset - c->held + done * size))
            tq_decode(c->element, line, part, values + done * step, step);
    }
}

static tq_status read_copy(tq_reader *reader, tq_box box, double *values) {
    const tq_copy_of_rows *c = reader->self;
    const int64_t step[] = {box.count[1] * box.count[2], box.count[2], 1};
    int view = c->wanted.axis[TQ_VIEW], slice = c->wanted.axis[TQ_SLICE];
    int detector = c->wanted.axis[TQ_DETECTOR];
    for (int64_t v = 0; v < box.count[view]; v++)
        for (int64_t z = 0; z < box.count[slice]; z++) {
            int64_t offset = offset_of(c, box.start[view] + v, box.start[slice] + z);
            double *line = values + v * step[view] + z * step[slice];
            for (int64_t k = 0; offset < 0 && k < box.count[detector]; k++)
                line[k * step[detector]] = 0;
            if (offset >= 0)
                read_line(c, offset + box.start[detector] * c->element.size, box.count[detector],
                          line, step[detector]);
        }
    return c->call->status;
}

static void close_copy(tq_reader *reader) {
    tq_copy_free(reader->self);
}

void tq_copy_replace_source(tq_copy_of_rows *c, tq_reader *reader) {
    tq_reader_leave_source(reader);
    reader->self = c;
    reader->read = read_copy;
    reader->close = close_copy;
    reader->any_thread = reader->is_copy = true;
}
