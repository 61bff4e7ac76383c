#include "formats/pictures/mrc.h"

#include "formats/array/format.h"

#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <string.h>
#include <sys/stat.h>

/* The bytes at which the header's fields start. */
enum {
    SHAPE = 0,
    MODE = 12,
    SAMPLES = 28,
    CELL = 40,
    EXTENSION_BYTES = 92,
    EXTENSION_TYPE = 104,
    VERSION = 108,
    INTEGERS = 128,
    REALS = 130,
    IMOD_STAMP = 152,
    IMOD_FLAGS = 156,
    HEADER_BYTES = 1024
};

enum { IMOD = 1146047817, FIRST_VERSION_OF_2014 = 20140, LONGEST_SIDE = 1 << 24 };

#define MM_IN_A_METRE 1e3
#define MM_IN_AN_ANGSTROM 1e-7

static const struct {
    int number, kind, size;
} modes[] = {{0, 'i', 1}, {1, 'i', 2}, {2, 'f', 4}, {6, 'u', 2}, {12, 'f', 2}};

typedef struct mrc_header {
    char bytes[HEADER_BYTES];
    bool big_endian;
} mrc_header;

static double number_at(const mrc_header *h, int at, int kind, int size) {
    double value;
    tq_decode((tq_element){kind, size, h->big_endian}, h->bytes + at, 1, &value, 1);
    return value;
}

static int64_t integer_at(const mrc_header *h, int at) {
    return (int64_t)number_at(h, at, 'i', 4);
}

/* The product of the sides, or 0 if they cannot be sides. */
static int64_t value_count(const mrc_header *h) {
    int64_t count = 1;
    for (int axis = 0; axis < 3; axis++) {
        int64_t side = integer_at(h, SHAPE + 4 * axis);
        count = tq_within(side, 1, LONGEST_SIDE) ? tq_product(count, side) : 0;
    }
    return count;
}

/* Old files have no stamp of the machine. A side that is read the wrong way round is huge. */
static void find_byte_order(mrc_header *h) {
    int64_t if_little = value_count(h);
    h->big_endian = true;
    int64_t if_big = value_count(h);
    h->big_endian = if_big > 0 && (if_little == 0 || if_big < if_little);
}

/* The standard of 2014 made bytes signed. IMOD has a flag for it, and others had them unsigned. */
static bool has_signed_bytes(const mrc_header *h) {
    return integer_at(h, IMOD_STAMP) == IMOD ? integer_at(h, IMOD_FLAGS) & 1
                                             : integer_at(h, VERSION) >= FIRST_VERSION_OF_2014;
}

static tq_status take_element(tq_reader *reader, const mrc_header *h) {
    int64_t mode = integer_at(h, MODE);
    for (int k = 0; k < TQ_COUNT(modes); k++)
        if (modes[k].number == mode) {
            int kind = mode == 0 && !has_signed_bytes(h) ? 'u' : modes[k].kind;
            reader->element = (tq_element){kind, modes[k].size, h->big_endian && mode != 0};
            reader->raw.element = reader->element;
            return TQ_OK;
        }
    return tq_fail(reader->call, TQ_ERR_INPUT,
                   "%s has the MRC mode %" PRId64 "; save real numbers, in mode 0, 1, 2, 6 or 12",
                   reader->name.text, mode);
}

/* ---- The extended header ------------------------------------------------------------------- */

static tq_mrc_field field_at(int64_t offset, int64_t stride, tq_element element, double scale) {
    return (tq_mrc_field){HEADER_BYTES + offset, stride, element, scale};
}

/* FEI's records start with their size, and are little-endian in any file. */
static tq_status find_new_fei_fields(const tq_reader *reader, tq_mrc_details *d) {
    enum { TILT = 100, PIXEL = 156 };
    const tq_element real = {'f', 8, false};
    double size;
    TQ_TRY(tq_mrc_read_field(reader, field_at(0, 0, (tq_element){'i', 4, false}, 1), 0, &size));
    if (size >= PIXEL + real.size)
        *d = (tq_mrc_details){field_at(TILT, (int64_t)size, real, 1),
                              field_at(PIXEL, (int64_t)size, real, MM_IN_A_METRE)};
    return TQ_OK;
}

/* SerialEM gives a record's bytes as `integers`, and its contents as flags in `reals`. */
static tq_status find_fields(const tq_reader *reader, const mrc_header *h, tq_mrc_details *d) {
    enum { OLD_FEI_REALS = 32, OLD_FEI_PIXEL = 44, HAS_TILT = 1 };
    const char *type = h->bytes + EXTENSION_TYPE;
    const tq_element real = {'f', 4, h->big_endian};
    int64_t bytes = integer_at(h, EXTENSION_BYTES);
    int64_t integers = (int64_t)number_at(h, INTEGERS, 'i', 2);
    int64_t reals = (int64_t)number_at(h, REALS, 'i', 2);
    if (bytes >= 4 && (memcmp(type, "FEI1", 4) == 0 || memcmp(type, "FEI2", 4) == 0))
        TQ_TRY(find_new_fei_fields(reader, d));
    else if (memcmp(type, "SERI", 4) == 0 && integers >= 2 && reals & HAS_TILT)
        d->tilt = field_at(0, integers, (tq_element){'i', 2, h->big_endian}, 0.01);
    else if (integers == 0 && reals == OLD_FEI_REALS)
        *d = (tq_mrc_details){field_at(0, 4 * reals, real, 1),
                              field_at(OLD_FEI_PIXEL, 4 * reals, real, MM_IN_A_METRE)};
    if (tq_product(d->tilt.stride, reader->shape[0]) > bytes)
        *d = (tq_mrc_details){0};
    return TQ_OK;
}

tq_status tq_mrc_read_field(const tq_reader *reader, tq_mrc_field field, int64_t picture,
                            double *value) {
    char bytes[8];
    TQ_TRY(tq_read_at(reader->call, reader->raw.fd, reader->name.text, bytes, field.element.size,
                      field.offset + picture * field.stride));
    tq_decode(field.element, bytes, 1, value, 1);
    *value *= field.scale;
    return TQ_OK;
}

/* A writer that knows no size gives each sample 1 angstrom. */
static tq_status take_pixel_size(tq_reader *reader, const mrc_header *h) {
    const tq_mrc_details *d = reader->self;
    double angstroms = number_at(h, CELL, 'f', 4) / (double)tq_max(1, integer_at(h, SAMPLES));
    double size = angstroms == 1 ? 0 : angstroms * MM_IN_AN_ANGSTROM;
    if (!(size > 0) && d->pixel.stride)
        TQ_TRY(tq_mrc_read_field(reader, d->pixel, 0, &size));
    reader->pixel_size = size > 0 && isfinite(size) ? size : 0;
    return TQ_OK;
}

/* ---- The file ------------------------------------------------------------------------------ */

static void close_mrc(tq_reader *reader) {
    tq_free(reader->call, reader->self);
}

static tq_status open_mrc(tq_reader *reader, const tq_location *at) {
    tq_call *call = reader->call;
    const char *path = at->file.text;
    mrc_header h = {0};
    struct stat file;
    int fd = reader->raw.fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0 || fstat(fd, &file))
        return tq_fail_system(call, errno, "open", path);
    if (file.st_size >= HEADER_BYTES)
        TQ_TRY(tq_read_at(call, fd, path, h.bytes, HEADER_BYTES, 0));
    find_byte_order(&h);
    if (value_count(&h) == 0 || integer_at(&h, EXTENSION_BYTES) < 0)
        return tq_fail(call, TQ_ERR_INPUT,
                       "%s does not start with the header of an MRC file; copy or save it again",
                       path);
    const int64_t shape[] = {integer_at(&h, SHAPE + 8), integer_at(&h, SHAPE + 4),
                             integer_at(&h, SHAPE)};
    int axes = shape[0] > 1 ? 3 : 2;
    TQ_TRY(take_element(reader, &h));
    TQ_TRY(tq_reader_set_shape(reader, axes, shape + 3 - axes));
    reader->raw.offset = HEADER_BYTES + integer_at(&h, EXTENSION_BYTES);
    tq_raw_set_order(&reader->raw, reader->shape, false);
    TQ_TRY(tq_reader_check_length(reader, file.st_size));
    reader->self = tq_alloc(call, 1, sizeof(tq_mrc_details));
    reader->close = close_mrc;
    TQ_TRY(call->status);
    TQ_TRY(find_fields(reader, &h, reader->self));
    return take_pixel_size(reader, &h);
}

const tq_format_table tq_mrc_format = {
    .name = "mrc", .extensions = {".mrc", ".mrcs", ".st", ".ali"}, .open = open_mrc};
