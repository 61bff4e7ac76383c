/* Float TIFF for ImageJ, which expects a stack's pages to follow each other without a gap. libtiff
 * puts a directory after each, so the directories are laid out here, ahead of all the values. */
#include "formats/pictures/tiff.h"

#include "base/text.h"

#include <math.h>
#include <string.h>
#include <tiff.h>

enum {
    DESCRIPTION = 16,
    RESOLUTION = 272,
    DIRECTORIES = 280,
    TAGS = 14
}; /* offsets, and a count */

typedef struct directory {
    bool big;
    char bytes[8 + TAGS * 20 + 8];
    int used;
} directory;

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

static int64_t directory_size(bool big) {
    return big ? 16 + TAGS * 20 : 6 + TAGS * 12;
}

/* Pixels per unit, as the two halves of a fraction. */
static uint64_t resolution_of(const tq_array_spec *spec) {
    double pixel = spec->pixel_size > 0 ? spec->pixel_size : 1, scale = 1e9 / fmax(1, pixel);
    return (uint64_t)fmax(1, floor(scale)) | (uint64_t)fmax(1, round(floor(scale) * pixel)) << 32;
}

static tq_status write_directory(tq_writer *w, bool big, int64_t page, size_t description) {
    const int64_t *shape = w->spec.shape;
    uint64_t bytes = 4 * (uint64_t)(shape[1] * shape[2]),
             resolution = big ? resolution_of(&w->spec) : RESOLUTION;
    TIFFDataType wide = big ? TIFF_LONG8 : TIFF_LONG;
    int64_t at = DIRECTORIES + page * directory_size(big);
    directory d = {.big = big};
    put(&d, TAGS, big ? 8 : 2);
    put_tag(&d, TIFFTAG_IMAGEWIDTH, TIFF_LONG, 1, (uint64_t)shape[2]);
    put_tag(&d, TIFFTAG_IMAGELENGTH, TIFF_LONG, 1, (uint64_t)shape[1]);
    put_tag(&d, TIFFTAG_BITSPERSAMPLE, TIFF_SHORT, 1, 32);
    put_tag(&d, TIFFTAG_COMPRESSION, TIFF_SHORT, 1, COMPRESSION_NONE);
    put_tag(&d, TIFFTAG_PHOTOMETRIC, TIFF_SHORT, 1, PHOTOMETRIC_MINISBLACK);
    put_tag(&d, TIFFTAG_IMAGEDESCRIPTION, TIFF_ASCII, description, DESCRIPTION);
    put_tag(&d, TIFFTAG_STRIPOFFSETS, wide, 1, (uint64_t)w->raw.offset + (uint64_t)page * bytes);
    put_tag(&d, TIFFTAG_SAMPLESPERPIXEL, TIFF_SHORT, 1, 1);
    put_tag(&d, TIFFTAG_ROWSPERSTRIP, TIFF_LONG, 1, (uint64_t)shape[1]);
    put_tag(&d, TIFFTAG_STRIPBYTECOUNTS, wide, 1, bytes);
    put_tag(&d, TIFFTAG_XRESOLUTION, TIFF_RATIONAL, 1, resolution);
    put_tag(&d, TIFFTAG_YRESOLUTION, TIFF_RATIONAL, 1, resolution);
    put_tag(&d, TIFFTAG_RESOLUTIONUNIT, TIFF_SHORT, 1, RESUNIT_NONE);
    put_tag(&d, TIFFTAG_SAMPLEFORMAT, TIFF_SHORT, 1, SAMPLEFORMAT_IEEEFP);
    put(&d, page + 1 < shape[0] ? (uint64_t)(at + directory_size(big)) : 0, big ? 8 : 4);
    return tq_write_at(w->call, w->raw.fd, w->name.text, d.bytes, d.used, at);
}

static tq_status begin_tiff(tq_writer *w, const char *inside) {
    (void)inside;
    static const char *const units[] = {"unit", "micron", "mm", "cm", "m"};
    const tq_array_spec *spec = &w->spec;
    int64_t pages = spec->shape[0];
    bool big = tq_volume(spec->shape) * 4 + pages * directory_size(true) + 4096 > UINT32_MAX;
    w->raw.offset = tq_round_up(DIRECTORIES + pages * directory_size(big), 64);

    if (big)
        tq_note(w->call,
                "%s exceeds 4 GiB, and so is a BigTIFF: in Fiji, open it with Bio-Formats; for "
                "plain ImageJ, write a file for each slice, as in -o out/slice_%%04d.tif",
                w->name.text);

    directory head = {0};
    put(&head, TIFF_LITTLEENDIAN, 2);
    put(&head, big ? TIFF_VERSION_BIG : TIFF_VERSION_CLASSIC, 2);
    put(&head, big ? 8 : DIRECTORIES, 4);
    put(&head, big ? DIRECTORIES : 0, 8);
    int length =
        tq_format(head.bytes + DESCRIPTION, RESOLUTION - DESCRIPTION,
                  "ImageJ=1.11a\nimages=%" PRId64 "\nslices=%" PRId64 "\nunit=%s\nspacing=%.10g\n",
                  pages, pages, spec->pixel_size > 0 ? units[spec->unit] : "pixel",
                  spec->slice_spacing > 0 ? spec->slice_spacing
                  : spec->pixel_size > 0  ? spec->pixel_size
                                          : 1);
    head.used = RESOLUTION;
    put(&head, resolution_of(spec), 8);
    tq_write_at(w->call, w->raw.fd, w->name.text, head.bytes, DIRECTORIES, 0);
    for (int64_t page = 0; page < pages && !w->call->status; page++)
        write_directory(w, big, page, (size_t)length + 1);
    return w->call->status;
}

const tq_format_table tq_tiff_format = {.name = "tiff",
                                        .extensions = {".tif", ".tiff"},
                                        .magic = {"II*", "II+", "MM?*", "MM?+"},
                                        .open = tq_tiff_open,
                                        .begin = begin_tiff};
