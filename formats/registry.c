#include "formats/registry.h"
#include "formats/pictures/tiff_series.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { DICOM_PREAMBLE = 128 };

static const tq_format_table *const formats[] = {&tq_npy_format,
                                                 &tq_hdf5_format,
                                                 &tq_mtx_format,
                                                 &tq_tiff_format,
                                                 &tq_mat_format,
                                                 &tq_dicom_format,
                                                 &tq_png_format,
                                                 &tq_table_format,
                                                 &tq_zarr_format,
                                                 &tq_mrc_format,
                                                 NULL};

const tq_format_table *tq_format_by_extension(const char *path) {
    for (int k = 0; formats[k]; k++)
        for (const char *const *extension = formats[k]->extensions; *extension; extension++)
            if (tq_ends_with(path, *extension))
                return formats[k];
    return NULL;
}

static bool starts_with(const char *start, const char *magic) {
    for (; *magic; magic++, start++)
        if (*start != (*magic == '?' ? '\0' : *magic))
            return false;
    return true;
}

static const tq_format_table *by_magic(const char *start) {
    if (strncmp(start + DICOM_PREAMBLE, "DICM", 4) == 0)
        return &tq_dicom_format;
    for (int k = 0; formats[k]; k++)
        for (const char *const *magic = formats[k]->magic; *magic; magic++)
            if (starts_with(start, *magic))
                return formats[k];
    return NULL;
}

const tq_format_table *tq_refuse_format(tq_call *call, const char *path, bool write) {
    char known[128] = "";
    for (int k = 0, used = 0; formats[k]; k++)
        if (write ? formats[k]->begin != NULL : formats[k]->open != NULL)
            used += snprintf(known + used, sizeof known - (size_t)used, "%s%s", used ? ", " : "",
                             formats[k]->extensions[0]);
    tq_fail(call, write ? TQ_ERR_USAGE : TQ_ERR_INPUT,
            "cannot %s %s: its format is not supported; use one of %s", write ? "write" : "read",
            path, known);
    return NULL;
}

/* An HDF5 file may begin with a block of its writer's own, of 512 bytes times a power of two. */
static bool is_hdf5_after_a_block(int fd) {
    char start[8];
    for (int64_t at = 512; pread(fd, start, sizeof start, at) == sizeof start; at *= 2)
        if (starts_with(start, tq_hdf5_format.magic[0]))
            return true;
    return false;
}

/* What a file starts with counts for more than its name. */
const tq_format_table *tq_format_of_file(const char *path, int *error) {
    char start[DICOM_PREAMBLE + 5] = "";
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    ssize_t length = fd < 0 ? -1 : pread(fd, start, sizeof start - 1, 0);
    *error = length < 0 ? errno : length == 0 ? ENODATA : 0;
    const tq_format_table *format = by_magic(start);
    format = format ? format : tq_format_by_extension(path);
    if (!format && length > 0 && is_hdf5_after_a_block(fd))
        format = &tq_hdf5_format;
    if (fd >= 0)
        close(fd);
    return format && format->open ? format : NULL;
}

const tq_format_table *tq_format_to_write(tq_call *call, const char *path) {
    const tq_format_table *format = tq_format_by_extension(path);
    if (!format || !format->begin)
        return tq_refuse_format(call, path, true);
    if (format != &tq_tiff_format && strstr(path, TQ_SLICE_MARK)) {
        tq_fail(call, TQ_ERR_USAGE,
                "%s: only TIFF is written as a file for each slice; end the name with .tif, or "
                "remove " TQ_SLICE_MARK,
                path);
        return NULL;
    }
    return format == &tq_tiff_format && tq_names_series(path) ? &tq_tiff_series_format : format;
}

bool tq_holds_several(const char *path) {
    int error;
    const tq_format_table *format = tq_format_of_file(path, &error);
    return format && format->holds_several;
}

tq_location tq_locate(const char *name) {
    tq_location at = {0};
    struct stat file;
    snprintf(at.file.text, sizeof at.file.text, "%s", name);
    if (stat(name, &file) == 0)
        return at;
    for (char *colon = at.file.text; (colon = strchr(colon, ':')) != NULL; *colon++ = ':') {
        *colon = '\0';
        if (tq_holds_several(at.file.text)) {
            at.inside = colon[1] ? name + (colon + 1 - at.file.text) : NULL;
            break;
        }
    }
    return at;
}
