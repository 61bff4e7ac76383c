#include "formats/pictures/folder.h"

#include "formats/pictures/dicom.h"
#include "formats/registry.h"

#include <ctype.h>
#include <dirent.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

typedef struct picture {
    char name[256];
    tq_picture_role role;
    double position; /* of a DICOM slice */
} picture;

typedef struct folder {
    tq_path path;
    const tq_format_table *format; /* of its files */
    picture *file;
    int64_t count, pages; /* files, and frames in each */
    tq_reader *current;
    int64_t current_index;
} folder;

static tq_path path_of(tq_call *call, const folder *f, int64_t k) {
    return tq_path_of(call, "%s/%s", f->path.text, f->file[k].name);
}

/* ---- Finding and ordering the files -------------------------------------------------------- */

/* Runs of digits compare as numbers, so p2 comes before p10. */
static int by_name(const char *a, const char *b) {
    while (*a && (*a == *b || (isdigit((unsigned char)*a) && isdigit((unsigned char)*b)))) {
        char *end_a = (char *)a + 1, *end_b = (char *)b + 1;
        double difference = isdigit((unsigned char)*a)
                                ? (double)strtoull(a, &end_a, 10) - (double)strtoull(b, &end_b, 10)
                                : 0;
        if (difference != 0)
            return difference > 0 ? 1 : -1;
        a = end_a;
        b = end_b;
    }
    return (unsigned char)*a - (unsigned char)*b;
}

static int by_place(const void *left, const void *right) {
    const picture *a = left, *b = right;
    return a->position != b->position ? (a->position > b->position) - (a->position < b->position)
                                      : by_name(a->name, b->name);
}

static tq_picture_role role_of(const char *name) {
    if (strcasestr(name, "dark"))
        return TQ_DARK_FIELDS;
    return strcasestr(name, "flat") || strcasestr(name, "white") ? TQ_FLAT_FIELDS : TQ_PICTURES;
}

/* A DICOM file that is no image, such as a DICOMDIR, is passed over. */
static bool place_slice(tq_call *call, const folder *f, picture *slice, char series[TQ_UID]) {
    tq_path path = tq_path_of(call, "%s/%s", f->path.text, slice->name);
    tq_dicom_header header = {0};
    const tq_gdcm *gdcm = tq_load_gdcm(call);
    if (!gdcm || !gdcm->read(path.text, &header, NULL, 0))
        tq_fail(call, TQ_ERR_INPUT, "%s is a damaged DICOM file; copy it again, or move it away",
                path.text);
    if (call->status || header.rows == 0)
        return false;
    if (*series && strcmp(series, header.series) != 0)
        tq_fail(call, TQ_ERR_INPUT,
                "%s holds more than one DICOM series (see %s); give each a folder", f->path.text,
                slice->name);
    memcpy(series, header.series, TQ_UID);
    slice->position = header.position;
    slice->role = TQ_PICTURES;
    return true;
}

/* Lists the files of the best format present; a PNG preview beside TIFF files is not data. */
static void list_files(tq_call *call, folder *f, DIR *listing) {
    const tq_format_table *const wanted[] = {&tq_dicom_format, &tq_tiff_format, &tq_png_format};
    char series[TQ_UID] = "";
    int64_t entries = 0;
    while (readdir(listing))
        entries++;
    f->file = tq_alloc(call, entries, sizeof *f->file);
    for (int k = 0; f->file && k < TQ_COUNT(wanted) && f->count == 0; k++) {
        f->format = wanted[k];
        rewinddir(listing);
        for (const struct dirent *entry;
             f->count < entries && !tq_advance(call, 0) && (entry = readdir(listing)) != NULL;) {
            picture *next = &f->file[f->count];
            int error;
            *next = (picture){.role = role_of(entry->d_name)};
            snprintf(next->name, sizeof next->name, "%s", entry->d_name);
            f->count += *next->name != '.' &&
                        tq_format_of_file(path_of(call, f, f->count).text, &error) == wanted[k] &&
                        (wanted[k] != &tq_dicom_format || place_slice(call, f, next, series));
        }
    }
}

/* A folder of nothing but fields, as --flats names, counts as pictures. */
static void keep_role(folder *f, tq_picture_role role) {
    int64_t plain = 0, kept = 0;
    for (int64_t k = 0; k < f->count; k++)
        plain += f->file[k].role == TQ_PICTURES;
    for (int64_t k = 0; k < f->count; k++)
        if ((plain ? f->file[k].role : TQ_PICTURES) == role)
            f->file[kept++] = f->file[k];
    f->count = kept;
    if (kept)
        qsort(f->file, (size_t)kept, sizeof *f->file, by_place);
}

static int64_t last_number(const char *name) {
    const char *end = name + strlen(name);
    while (end > name && !isdigit((unsigned char)end[-1]))
        end--;
    while (end > name && isdigit((unsigned char)end[-1]))
        end--;
    return strtoll(end, NULL, 10);
}

/* Numbers that mostly rise by one step, and sometimes by a multiple of it, have lost files. */
static void find_gap(tq_reader *reader, const folder *f) {
    int64_t step = INT64_MAX, regular = 0, gap = 0;
    for (int64_t k = 1; k < f->count; k++)
        step = tq_min(step, last_number(f->file[k].name) - last_number(f->file[k - 1].name));
    for (int64_t k = f->count - 1; step > 0 && k > 0; k--) {
        int64_t rise = last_number(f->file[k].name) - last_number(f->file[k - 1].name);
        regular += rise == step;
        gap = rise > step && rise % step == 0 ? k : gap;
    }
    if (!gap || 2 * regular < f->count - 1)
        return;
    snprintf(reader->gap.text, sizeof reader->gap.text, "number %" PRId64 " is missing after %.50s",
             last_number(f->file[gap - 1].name) + step, f->file[gap - 1].name);
    tq_note(reader->call, "%s has a gap: %s", f->path.text, reader->gap.text);
}

/* ---- Reading ------------------------------------------------------------------------------- */

static tq_status turn_to(tq_reader *reader, folder *f, int64_t k) {
    if (f->current && f->current_index == k)
        return reader->call->status;
    tq_reader_close(f->current);
    f->current_index = k;
    tq_location at = {.file = path_of(reader->call, f, k)};
    if (tq_reader_open_as(reader->call, f->format, at.file.text, &at, &f->current) || !f->pages)
        return reader->call->status;
    const int64_t *shape = f->current->shape;
    if (shape[0] != f->pages || shape[1] != reader->shape[1] || shape[2] != reader->shape[2])
        return tq_fail(reader->call, TQ_ERR_INPUT, "%s is %s, unlike %s before it; move it away",
                       f->current->name.text, tq_shape_label(f->current->axes, shape).text,
                       f->file[0].name);
    return TQ_OK;
}

static tq_status read_folder(tq_reader *reader, tq_box box, double *values) {
    folder *f = reader->self;
    for (int64_t k = 0; k < box.count[0] && !turn_to(reader, f, (box.start[0] + k) / f->pages);
         k++) {
        tq_box page = {{(box.start[0] + k) % f->pages, box.start[1], box.start[2]},
                       {1, box.count[1], box.count[2]}};
        tq_read(f->current, page, values + k * box.count[1] * box.count[2]);
    }
    return reader->call->status;
}

static void close_folder(tq_reader *reader) {
    folder *f = reader->self;
    tq_reader_close(f->current);
    tq_free(reader->call, f->file);
    tq_free(reader->call, f);
}

/* Leaves the reader without axes if no file has the role. */
static tq_status open_role(tq_reader *reader, const char *path, tq_picture_role role) {
    tq_call *call = reader->call;
    folder *f = reader->self = tq_alloc(call, 1, sizeof *f);
    if (!f)
        return call->status;
    reader->read = read_folder;
    reader->close = close_folder;
    f->path = tq_path_of(call, "%s", path);
    DIR *listing = opendir(path);
    if (!listing)
        return tq_fail_system(call, errno, "read", path);
    list_files(call, f, listing);
    closedir(listing);
    keep_role(f, role);
    if (call->status || f->count == 0 || turn_to(reader, f, 0))
        return call->status;
    const tq_reader *first = f->current;
    f->pages = first->shape[0];
    reader->format = first->format;
    reader->element = first->element;
    reader->pixel_size = first->pixel_size;
    reader->unit[1] = tq_max(2, first->unit[1]);
    reader->unit[2] = first->shape[2];
    reader->allocates = true;
    if (role == TQ_PICTURES && first->format != tq_dicom_format.name)
        find_gap(reader, f);
    return tq_reader_set_shape(
        reader, 3, (const int64_t[]){f->count * f->pages, first->shape[1], first->shape[2]});
}

static tq_status open_folder(tq_reader *reader, const tq_location *at) {
    if (!open_role(reader, at->file.text, TQ_PICTURES) && !reader->axes)
        tq_fail(reader->call, TQ_ERR_INPUT,
                "%s holds no TIFF, DICOM or PNG files; name the folder that does", at->file.text);
    return reader->call->status;
}

tq_status tq_folder_fields(tq_call *call, const char *path, tq_picture_role role,
                           tq_reader **reader) {
    *reader = tq_reader_new(
        call, tq_path_of(call, "%s/*%s*", path, role == TQ_DARK_FIELDS ? "dark" : "flat").text);
    if (*reader && (open_role(*reader, path, role) || !(*reader)->axes)) {
        tq_reader_close(*reader);
        *reader = NULL;
    }
    return call->status;
}

tq_path tq_folder_file(const tq_reader *reader, int64_t k) {
    const folder *f = reader->self;
    return path_of(reader->call, f, k / f->pages);
}

const tq_format_table tq_folder_format = {.name = "folder", .open = open_folder};
