/* TIFF for ImageJ, which expects a stack's pages to follow each other without a gap. libtiff
 * puts a directory after each, so the directories are laid out here, ahead of all the values. */
#include "formats/pictures/tiff.h"

#include "base/text.h"
#include "formats/array/deflate.h"

#include <math.h>
#include <string.h>
#include <tiff.h>

enum { DESCRIPTION = 16, RESOLUTION = 272, DIRECTORIES = 280 }; /* offsets */
enum { TAGS = 14, LABEL_TAGS = 2, LABEL_LENGTH = 16, LABELS_HEAD = 12 };
enum { IMAGEJ_METADATA_SIZES = 50838, IMAGEJ_METADATA = 50839 };

typedef struct layout {
    const tq_tiff_stack *stack;
    bool big;
    int64_t pages, page_bytes, description_bytes, directory_bytes;
    int64_t labels, values; /* offsets */
} layout;

typedef struct directory {
    bool big;
    char bytes[8 + (TAGS + 1 + LABEL_TAGS) * 20 + 8];
    int used;
} directory;

/* Whole numbers are compressed as differences along a row. ImageJ reads no such floats. */
static bool is_predicted(const tq_array_spec *spec) {
    return spec->compress && spec->bits;
}

static int count_tags(const tq_array_spec *spec) {
    return TAGS + is_predicted(spec) + (spec->labels ? LABEL_TAGS : 0);
}

static void put(directory *d, uint64_t value, int size) {
    memcpy(d->bytes + d->used, &value, (size_t)size);
    d->used += size;
}

static void put_tag(directory *d, int tag, TIFFDataType type, uint64_t count, uint64_t value) {
    put(d, (uint64_t)tag, 2);
    put(d, type, 2);
    put(d, count, d->big ? 8 : 4);
    put(d, value, d->big ? 8 : 4);
}

/* Pixels per unit, as the two halves of a fraction. */
static uint64_t resolution_of(const tq_array_spec *spec) {
    double pixel = tq_voxel_size(spec, 2), scale = 1e9 / fmax(1, pixel);
    return (uint64_t)fmax(1, floor(scale)) | (uint64_t)fmax(1, round(floor(scale) * pixel)) << 32;
}

static tq_status write_part(const layout *l, const directory *d, int64_t at) {
    const tq_raw *file = &l->stack->file;
    return tq_write_at(file->call, file->fd, file->name, d->bytes, d->used, at);
}

static tq_status write_directory(const layout *l, int64_t page, int64_t offset, int64_t bytes) {
    const tq_array_spec *spec = &l->stack->spec;
    uint64_t resolution = l->big ? resolution_of(spec) : RESOLUTION, labels = (uint64_t)l->pages;
    TIFFDataType wide = l->big ? TIFF_LONG8 : TIFF_LONG;
    int64_t at = DIRECTORIES + page * l->directory_bytes;
    directory d = {.big = l->big};
    put(&d, (uint64_t)count_tags(spec), l->big ? 8 : 2);
    put_tag(&d, TIFFTAG_IMAGEWIDTH, TIFF_LONG, 1, (uint64_t)spec->shape[2]);
    put_tag(&d, TIFFTAG_IMAGELENGTH, TIFF_LONG, 1, (uint64_t)spec->shape[1]);
    put_tag(&d, TIFFTAG_BITSPERSAMPLE, TIFF_SHORT, 1, spec->bits ? (uint64_t)spec->bits : 32);
    put_tag(&d, TIFFTAG_COMPRESSION, TIFF_SHORT, 1,
            spec->compress ? COMPRESSION_ADOBE_DEFLATE : COMPRESSION_NONE);
    put_tag(&d, TIFFTAG_PHOTOMETRIC, TIFF_SHORT, 1, PHOTOMETRIC_MINISBLACK);
    put_tag(&d, TIFFTAG_IMAGEDESCRIPTION, TIFF_ASCII, (uint64_t)l->description_bytes, DESCRIPTION);
    put_tag(&d, TIFFTAG_STRIPOFFSETS, wide, 1, (uint64_t)offset);
    put_tag(&d, TIFFTAG_SAMPLESPERPIXEL, TIFF_SHORT, 1, 1);
    put_tag(&d, TIFFTAG_ROWSPERSTRIP, TIFF_LONG, 1, (uint64_t)spec->shape[1]);
    put_tag(&d, TIFFTAG_STRIPBYTECOUNTS, wide, 1, (uint64_t)bytes);
    put_tag(&d, TIFFTAG_XRESOLUTION, TIFF_RATIONAL, 1, resolution);
    put_tag(&d, TIFFTAG_YRESOLUTION, TIFF_RATIONAL, 1, resolution);
    put_tag(&d, TIFFTAG_RESOLUTIONUNIT, TIFF_SHORT, 1, RESUNIT_NONE);
    if (is_predicted(spec))
        put_tag(&d, TIFFTAG_PREDICTOR, TIFF_SHORT, 1, PREDICTOR_HORIZONTAL);
    put_tag(&d, TIFFTAG_SAMPLEFORMAT, TIFF_SHORT, 1,
            spec->bits ? SAMPLEFORMAT_UINT : SAMPLEFORMAT_IEEEFP);
    if (spec->labels) {
        put_tag(&d, IMAGEJ_METADATA_SIZES, TIFF_LONG, labels + 1, (uint64_t)l->labels);
        put_tag(&d, IMAGEJ_METADATA, TIFF_BYTE, LABELS_HEAD + labels * 2 * LABEL_LENGTH,
                (uint64_t)l->labels + 4 * (labels + 1));
    }
    put(&d, page + 1 < l->pages ? (uint64_t)(at + l->directory_bytes) : 0, l->big ? 8 : 4);
    return write_part(l, &d, at);
}

/* ImageJ's slice labels: a list of sizes, and then a head and each label in UTF-16. */
static tq_status write_labels(const layout *l) {
    int64_t texts = l->labels + 4 * (l->pages + 1);
    directory head = {0};
    put(&head, 0x494a494a, 4); /* "IJIJ" */
    put(&head, 0x6c61626c, 4); /* "labl" */
    put(&head, (uint64_t)l->pages, 4);
    for (int64_t k = 0; k <= l->pages; k++) {
        directory size = {0};
        put(&size, k == 0 ? LABELS_HEAD : 2 * LABEL_LENGTH, 4);
        TQ_TRY(write_part(l, &size, l->labels + 4 * k));
    }
    for (int64_t k = 0; k < l->pages; k++) {
        directory wide = {0};
        char text[LABEL_LENGTH + 1];
        tq_format(text, sizeof text, "center %-9.7g", l->stack->spec.labels[k]);
        for (int c = 0; c < LABEL_LENGTH; c++)
            put(&wide, (uint64_t)text[c], 2);
        TQ_TRY(write_part(l, &wide, texts + LABELS_HEAD + k * wide.used));
    }
    return write_part(l, &head, texts);
}

/* With whole numbers, ImageJ's calibration turns them back into the values. */
static int describe(const layout *l, char *text, size_t room) {
    const tq_array_spec *spec = &l->stack->spec;
    tq_window w = l->stack->window;
    const char *unit = spec->pixel_size == 0            ? "pixel"
                       : spec->scale.unit == TQ_UNIT_UM ? "micron"
                                                        : tq_length_unit_name(spec->scale);
    int length =
        tq_format(text, room,
                  "ImageJ=1.11a\nimages=%" PRId64 "\nslices=%" PRId64 "\nunit=%s\nspacing=%.10g\n",
                  l->pages, l->pages, unit, tq_voxel_size(spec, 0));
    if (spec->whole_side)
        length += tq_format(text + length, room - (size_t)length,
                            "xorigin=%" PRId64 "\nyorigin=%" PRId64 "\n", -spec->first_column,
                            -spec->first_row);
    if (spec->bits)
        length += tq_format(text + length, room - (size_t)length, "cf=0\nc0=%.10g\nc1=%.10g\n",
                            w.low, (w.high - w.low) / ((1 << spec->bits) - 1));
    if (spec->history)
        length += tq_format(text + length, room - (size_t)length, "vunit=%s\n",
                            tq_value_unit_name(spec->scale).text);
    return length + 1;
}

static layout layout_of(const tq_tiff_stack *stack, bool big) {
    const tq_array_spec *spec = &stack->spec;
    int64_t tags = count_tags(spec);
    layout l = {stack, big, spec->shape[0],
                spec->shape[1] * spec->shape[2] * (spec->bits ? spec->bits / 8 : 4),
                .directory_bytes = big ? 16 + tags * 20 : 6 + tags * 12};
    l.labels = DIRECTORIES + l.pages * l.directory_bytes;
    l.values = tq_round_up(
        l.labels + (spec->labels ? 4 + LABELS_HEAD + l.pages * (4 + 2 * LABEL_LENGTH) : 0),
        tq_value_alignment(spec, 64));
    return l;
}

tq_status tq_tiff_lay_out(tq_tiff_stack *stack) {
    layout l = layout_of(stack, true);
    int64_t page_room = stack->spec.compress ? tq_deflate_room(l.page_bytes) : l.page_bytes;
    if (l.values + l.pages * page_room + 4096 <= UINT32_MAX)
        l = layout_of(stack, false);
    else
        tq_note(stack->file.call,
                "%s %s 4 GiB, and so is a BigTIFF: in Fiji, open it with Bio-Formats; for "
                "plain ImageJ, write a file for each slice, as in -o out/slice_%%04d.tif",
                stack->file.name, stack->spec.compress ? "may exceed" : "exceeds");
    directory head = {0};
    put(&head, TIFF_LITTLEENDIAN, 2);
    put(&head, l.big ? TIFF_VERSION_BIG : TIFF_VERSION_CLASSIC, 2);
    put(&head, l.big ? 8 : DIRECTORIES, 4);
    put(&head, l.big ? DIRECTORIES : 0, 8);
    l.description_bytes = describe(&l, head.bytes + DESCRIPTION, RESOLUTION - DESCRIPTION);
    head.used = RESOLUTION;
    put(&head, resolution_of(&stack->spec), 8);
    TQ_TRY(write_part(&l, &head, 0));
    for (int64_t page = 0; page < l.pages; page++)
        TQ_TRY(write_directory(&l, page, l.values + page * l.page_bytes, l.page_bytes));
    stack->big = l.big;
    stack->file.offset = l.values;
    return stack->spec.labels ? write_labels(&l) : TQ_OK;
}

tq_status tq_tiff_place_page(const tq_tiff_stack *stack, int64_t page, int64_t offset,
                             int64_t bytes) {
    char description[RESOLUTION - DESCRIPTION];
    layout l = layout_of(stack, stack->big);
    l.description_bytes = describe(&l, description, sizeof description);
    return write_directory(&l, page, offset, bytes);
}

static tq_status begin_tiff(tq_writer *w, const char *inside) {
    (void)inside;
    tq_tiff_stack stack = {w->raw, .spec = w->spec};
    if (w->spec.bits)
        stack.window = tq_window_of_output(w, 0);
    TQ_TRY(tq_tiff_lay_out(&stack));
    w->raw.offset = stack.file.offset;
    return TQ_OK;
}

const tq_format_table tq_tiff_format = {.name = "tiff",
                                        .extensions = {".tif", ".tiff"},
                                        .magic = {"II*", "II+", "MM?*", "MM?+"},
                                        .has_bits = true,
                                        .compresses = true,
                                        .encoded = &tq_encoded_tiff_format,
                                        .open = tq_tiff_open,
                                        .begin = begin_tiff};
