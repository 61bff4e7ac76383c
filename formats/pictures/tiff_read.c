/* Grey TIFF files of one or many pages, through libtiff. */
#include "formats/pictures/tiff.h"

#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <tiffio.h>

typedef struct page_shape {
    uint32_t rows, cols;
    uint16_t bits, kind, samples, photometric;
} page_shape;

typedef struct source {
    tq_path path;
    TIFF *file;
    uint64_t *offset; /* of each page's directory */
    page_shape shape;
    bool from_imagej;
    bool failed; /* libtiff reported an error */
} source;

/* Mode "m" keeps the file from being mapped, which would count as resident. */
#if TIFFLIB_VERSION >= 20221213
/* A nonzero result keeps libtiff from printing. */
static int on_problem(TIFF *file, void *failed, const char *module, const char *format,
                      va_list arguments) {
    (void)file, (void)module, (void)format, (void)arguments;
    if (failed)
        *(bool *)failed = true;
    return 1;
}

static void open_file(source *s, const char *path, int64_t memory) {
    TIFFOpenOptions *options = TIFFOpenOptionsAlloc();
    if (!options)
        return;
    TIFFOpenOptionsSetMaxSingleMemAlloc(options, memory);
    TIFFOpenOptionsSetErrorHandlerExtR(options, on_problem, &s->failed);
    TIFFOpenOptionsSetWarningHandlerExtR(options, on_problem, NULL);
    s->file = TIFFOpenExt(path, "rm", options);
    TIFFOpenOptionsFree(options);
}
#else
/* Before 4.5 libtiff has only global handlers, which are the host program's to set. */
static void open_file(source *s, const char *path, int64_t memory) {
    (void)memory;
    s->file = TIFFOpen(path, "rm");
}
#endif

static tq_status damaged(const tq_reader *reader) {
    return tq_fail(reader->call, TQ_ERR_INPUT,
                   "%s is not a TIFF file, is truncated, or has a compression that libtiff lacks; "
                   "copy or save it again",
                   reader->name.text);
}

static page_shape shape_of(TIFF *file) {
    page_shape p = {.photometric = PHOTOMETRIC_MINISBLACK};
    TIFFGetField(file, TIFFTAG_IMAGELENGTH, &p.rows);
    TIFFGetField(file, TIFFTAG_IMAGEWIDTH, &p.cols);
    TIFFGetField(file, TIFFTAG_PHOTOMETRIC, &p.photometric);
    TIFFGetFieldDefaulted(file, TIFFTAG_BITSPERSAMPLE, &p.bits);
    TIFFGetFieldDefaulted(file, TIFFTAG_SAMPLEFORMAT, &p.kind);
    TIFFGetFieldDefaulted(file, TIFFTAG_SAMPLESPERPIXEL, &p.samples);
    return p;
}

/* The current page's strips or tiles. */
typedef struct pieces {
    bool tiled;
    uint32_t rows, cols;
} pieces;

static pieces pieces_of(const source *s) {
    pieces p = {TIFFIsTiled(s->file), s->shape.rows, s->shape.cols};
    TIFFGetField(s->file, p.tiled ? TIFFTAG_TILELENGTH : TIFFTAG_ROWSPERSTRIP, &p.rows);
    if (p.tiled)
        TIFFGetField(s->file, TIFFTAG_TILEWIDTH, &p.cols);
    p.rows = p.tiled ? p.rows : (uint32_t)tq_clamp(p.rows, 1, s->shape.rows);
    return p;
}

/* A strip that the box holds whole is decoded where it belongs. */
static bool read_strips_in_place(tq_reader *reader, tq_box box, char *elements) {
    const source *s = reader->self;
    pieces p = pieces_of(s);
    int64_t top = box.start[1], bottom = top + box.count[1];
    int64_t row_bytes = (int64_t)p.cols * reader->element.size;
    if (p.tiled || box.count[2] != p.cols || top % p.rows ||
        (bottom % p.rows && bottom != s->shape.rows))
        return false;
    for (int64_t y = top; y < bottom && !reader->call->status; y += p.rows) {
        int64_t bytes = tq_min(p.rows, bottom - y) * row_bytes;
        if (TIFFReadEncodedStrip(s->file, (uint32_t)(y / p.rows), elements + (y - top) * row_bytes,
                                 bytes) < bytes)
            damaged(reader);
    }
    return true;
}

/* Gives doubles, or else the elements as they are. */
static void read_page(tq_reader *reader, tq_box box, bool as_stored, void *values) {
    const source *s = reader->self;
    if (as_stored && read_strips_in_place(reader, box, values))
        return;
    pieces p = pieces_of(s);
    int64_t size = reader->element.size, bytes = tq_product((int64_t)p.rows * size, p.cols);
    int64_t bottom = box.start[1] + box.count[1], right = box.start[2] + box.count[2];
    char *piece =
        bytes ? tq_alloc(reader->call, 2, bytes) : NULL; /* libtiff holds it compressed too */
    for (int64_t y = piece ? box.start[1] / p.rows * p.rows : bottom; y < bottom; y += p.rows)
        for (int64_t x = box.start[2] / p.cols * p.cols; x < right && !reader->call->status;
             x += p.cols) {
            int64_t from = tq_max(x, box.start[2]), end = tq_min(y + p.rows, bottom);
            int64_t count = tq_min(x + p.cols, right) - from;
            tmsize_t got =
                p.tiled
                    ? TIFFReadEncodedTile(s->file,
                                          TIFFComputeTile(s->file, (uint32_t)x, (uint32_t)y, 0, 0),
                                          piece, bytes)
                    : TIFFReadEncodedStrip(s->file, (uint32_t)(y / p.rows), piece, bytes);
            if (got < (end - y) * p.cols * size)
                damaged(reader);
            for (int64_t row = tq_max(y, box.start[1]); row < end; row++) {
                const char *line = piece + ((row - y) * p.cols + from - x) * size;
                int64_t place = (row - box.start[1]) * box.count[2] + from - box.start[2];
                if (as_stored)
                    memcpy((char *)values + place * size, line, (size_t)(count * size));
                else
                    tq_decode(reader->element, line, count, (double *)values + place, 1);
            }
        }
    if (!piece)
        damaged(reader);
    tq_free(reader->call, piece);
}

/* A grey palette maps the values to levels of 16 bits, which are brought back to the values' own
 * depth. A coloured one is how ImageJ shows measured values, so those stay as they are. */
static void apply_grey_palette(const source *s, double *values, int64_t count) {
    uint16_t *red, *green, *blue, highest = 0;
    if (s->shape.photometric != PHOTOMETRIC_PALETTE || s->shape.bits > 16 ||
        s->shape.kind != SAMPLEFORMAT_UINT ||
        !TIFFGetField(s->file, TIFFTAG_COLORMAP, &red, &green, &blue))
        return;
    for (int k = 0; k < 1 << s->shape.bits; k++) {
        if (red[k] != green[k] || red[k] != blue[k])
            return;
        highest = red[k] > highest ? red[k] : highest;
    }
    int shift = highest > UINT8_MAX ? 16 - s->shape.bits : 0; /* old writers keep 8-bit levels */
    for (int64_t k = 0; k < count; k++)
        values[k] = red[(int)values[k]] >> shift;
}

/* The tag says that 0 is the brightest. ImageJ sets it for a display with an inverted look-up
 * table, and leaves the measured values as they are. */
static void apply_white_is_zero(const source *s, double *values, int64_t count) {
    double white = ldexp(1, s->shape.bits) - 1;
    if (s->shape.photometric != PHOTOMETRIC_MINISWHITE || s->shape.kind != SAMPLEFORMAT_UINT ||
        s->from_imagej)
        return;
    for (int64_t k = 0; k < count; k++)
        values[k] = white - values[k];
}

static tq_status turn_to_page(const tq_reader *reader, int64_t page) {
    const source *s = reader->self;
    uint64_t offset = s->offset[page];
    if (TIFFCurrentDirOffset(s->file) != offset && !TIFFSetSubDirectory(s->file, offset))
        return damaged(reader);
    return reader->call->status;
}

static tq_status read_tiff(tq_reader *reader, tq_box box, double *values) {
    const source *s = reader->self;
    int64_t count = box.count[1] * box.count[2];
    for (int64_t k = 0; k < box.count[0]; k++) {
        TQ_TRY(turn_to_page(reader, box.start[0] + k));
        read_page(reader, box, false, values + k * count);
        TQ_TRY(reader->call->status);
        apply_grey_palette(s, values + k * count, count);
        apply_white_is_zero(s, values + k * count, count);
    }
    return TQ_OK;
}

static bool read_stored(tq_reader *reader, tq_box box, void *elements) {
    int64_t bytes = box.count[1] * box.count[2] * reader->element.size;
    if (((const source *)reader->self)->shape.photometric != PHOTOMETRIC_MINISBLACK)
        return false;
    for (int64_t k = 0; k < box.count[0] && !turn_to_page(reader, box.start[0] + k); k++)
        read_page(reader, box, true, (char *)elements + k * bytes);
    return true;
}

static tq_decoder_needs needs_of_piece(const tq_reader *reader, const int64_t piece[3]) {
    return (tq_decoder_needs){.allocates = tq_picture_bytes(reader, piece)};
}

/* A handle is for one thread, so each piece gets its own. */
static void decode_piece(tq_reader *reader, tq_piece *piece) {
    tq_reader own = *reader;
    source s = *(const source *)reader->self;
    own.self = &s;
    s.file = NULL;
    open_file(&s, s.path.text, reader->call->budget);
    if (!s.file) {
        damaged(reader);
        return;
    }
    tq_read_piece(&own, piece);
    TIFFClose(s.file);
}

static const tq_decoder decoder = {.needs = needs_of_piece, .decode = decode_piece};

static void close_tiff(tq_reader *reader) {
    source *s = reader->self;
    if (s->file)
        TIFFClose(s->file);
    tq_free(reader->call, s->offset);
    tq_free(reader->call, s);
}

/* Returns the number of pages, leaving out thumbnails. */
static int64_t list_pages(tq_reader *reader, source *s) {
    int64_t pages = 0, most = TIFFNumberOfDirectories(s->file);
    s->offset = tq_alloc(reader->call, most, sizeof *s->offset);
    for (int64_t k = 0; s->offset && k < most && (k == 0 || TIFFReadDirectory(s->file)); k++) {
        page_shape shape = shape_of(s->file);
        uint32_t role = 0;
        TIFFGetField(s->file, TIFFTAG_SUBFILETYPE, &role);
        if (pages > 0 && role & FILETYPE_REDUCEDIMAGE)
            continue;
        if (pages > 0 && memcmp(&shape, &s->shape, sizeof shape) != 0)
            tq_fail(reader->call, TQ_ERR_INPUT,
                    "%s: page %" PRId64 " differs from the first in size or type; save it apart",
                    reader->name.text, k + 1);
        s->shape = shape;
        s->offset[pages++] = TIFFCurrentDirOffset(s->file);
    }
    if (s->failed || pages == 0 || !TIFFSetSubDirectory(s->file, s->offset[0]))
        damaged(reader);
    return pages;
}

static tq_status take_type(tq_reader *reader, page_shape p) {
    reader->element = (tq_element){p.kind == SAMPLEFORMAT_IEEEFP ? 'f'
                                   : p.kind == SAMPLEFORMAT_INT  ? 'i'
                                                                 : 'u',
                                   p.bits / 8, false};
    if (p.samples != 1)
        return tq_fail(reader->call, TQ_ERR_INPUT,
                       "%s is a colour (RGB) picture, with %d values a pixel; save it as grey",
                       reader->name.text, p.samples);
    if (p.bits % 8 || p.bits > 64 || p.kind > SAMPLEFORMAT_VOID ||
        !tq_element_is_known(reader->element))
        return tq_fail(reader->call, TQ_ERR_INPUT,
                       "%s has %d-bit or complex values; save it as 16-bit or float",
                       reader->name.text, p.bits);
    return TQ_OK;
}

/* Above 4 GiB ImageJ writes one directory, and says in its description how many images follow. */
static int64_t read_imagej(tq_reader *reader, source *s, int64_t pages, const char *path) {
    char *description = NULL;
    uint16_t compression = COMPRESSION_NONE;
    float resolution = 0;
    TIFFGetField(s->file, TIFFTAG_IMAGEDESCRIPTION, &description);
    TIFFGetField(s->file, TIFFTAG_COMPRESSION, &compression);
    s->from_imagej = description && strncmp(description, "ImageJ=", 7) == 0;
    if (!s->from_imagej)
        return pages;
    if (TIFFGetField(s->file, TIFFTAG_XRESOLUTION, &resolution) && resolution > 0)
        reader->pixel_size = 1 / (double)resolution;
    const char *images = strstr(description, "\nimages=");
    int64_t count = images ? strtoll(images + 8, NULL, 10) : 1;
    if (pages > 1 || count <= 1 || compression != COMPRESSION_NONE)
        return pages;
    reader->read = NULL;
    reader->raw.element = reader->element;
    reader->raw.element.big_endian = TIFFIsBigEndian(s->file);
    reader->raw.offset = (int64_t)TIFFGetStrileOffset(s->file, 0);
    reader->raw.fd = open(path, O_RDONLY | O_CLOEXEC);
    if (reader->raw.fd < 0)
        tq_fail_system(reader->call, errno, "open", path);
    return count;
}

tq_status tq_tiff_open(tq_reader *reader, const tq_location *at) {
    tq_call *call = reader->call;
    source *s = reader->self = tq_alloc(call, 1, sizeof *s);
    if (!s)
        return call->status;
    reader->read = read_tiff;
    reader->close = close_tiff;
    s->path = at->file;
    open_file(s, at->file.text, tq_available(call));
    if (!s->file)
        return damaged(reader);
    int64_t pages = list_pages(reader, s);
    if (call->status || take_type(reader, s->shape))
        return call->status;
    const int64_t shape[] = {read_imagej(reader, s, pages, at->file.text), s->shape.rows,
                             s->shape.cols};
    if (tq_reader_set_shape(reader, shape[0] > 1 ? 3 : 2, shape[0] > 1 ? shape : shape + 1))
        return call->status;
    tq_raw_set_order(&reader->raw, reader->shape, false);
    if (reader->read) { /* even where a strip is one row, turning to a page is dear */
        reader->unit[1] = tq_max(2, pieces_of(s).rows);
        reader->unit[2] = shape[2];
        reader->allocates = true;
        reader->read_stored = read_stored;
        reader->decoder = &decoder;
        reader->least_piece[1] = shape[1];
    }
    return call->status;
}
