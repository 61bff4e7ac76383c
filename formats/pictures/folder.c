#include "formats/pictures/folder.h"

#include "base/claims.h"
#include "formats/pictures/dicom.h"
#include "formats/registry.h"

#include <dirent.h>
#include <errno.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { LEAST_SERIES = 8, PAGES_AT_ONCE = 8 };

/* Which of a folder's pictures make the stack. */
typedef enum selection {
    ALL,              /* of the role */
    BY_NAME_ALONE,    /* the same where the folder need hold no projections */
    ALL_WITH_WARNING, /* if they are not one series */
    LONGEST_SERIES
} selection;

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

static int by_place(const void *left, const void *right) {
    const picture *a = left, *b = right;
    return a->position != b->position ? (a->position > b->position) - (a->position < b->position)
                                      : tq_compare_names(a->name, b->name);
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
            *next = (picture){.role = tq_role_by_name(entry->d_name)};
            snprintf(next->name, sizeof next->name, "%s", entry->d_name);
            f->count += *next->name != '.' &&
                        tq_format_of_file(path_of(call, f, f->count).text, &error) == wanted[k] &&
                        (wanted[k] != &tq_dicom_format || place_slice(call, f, next, series));
        }
    }
}

static int64_t count_role(const folder *f, tq_picture_role role) {
    int64_t count = 0;
    for (int64_t k = 0; k < f->count; k++)
        count += f->file[k].role == role;
    return count;
}

/* Where the names leave no pictures, they were misread, or the folder is one that --flats names. */
static void ensure_pictures(folder *f) {
    bool misread = count_role(f, TQ_PICTURES) == 0;
    for (int64_t k = 0; misread && k < f->count; k++)
        f->file[k].role = tq_role_by_long_words(f->file[k].name);
    bool only_fields = count_role(f, TQ_PICTURES) == 0;
    for (int64_t k = 0; only_fields && k < f->count; k++)
        f->file[k].role = TQ_PICTURES;
}

/* Also puts them in order. */
static void keep_role(folder *f, tq_picture_role role) {
    int64_t kept = 0;
    for (int64_t k = 0; k < f->count; k++)
        if (f->file[k].role == role)
            f->file[kept++] = f->file[k];
    f->count = kept;
    if (kept)
        qsort(f->file, (size_t)kept, sizeof *f->file, by_place);
}

/* In the order of their names, the files of a series follow each other. */
static int64_t series_length(const folder *f, int64_t first) {
    tq_label pattern = tq_name_pattern(f->file[first].name);
    int64_t end = first + 1;
    while (end < f->count && strcmp(tq_name_pattern(f->file[end].name).text, pattern.text) == 0)
        end++;
    return end - first;
}

static void report_left_out(tq_call *call, const folder *f, const char *pattern, int64_t kept,
                            int64_t rival) {
    char list[400] = "";
    for (int64_t k = 0; k < f->count; k += series_length(f, k)) {
        size_t used = strlen(list);
        if (strcmp(tq_name_pattern(f->file[k].name).text, pattern) == 0)
            continue;
        if (series_length(f, k) > 1)
            snprintf(list + used, sizeof list - used, "%s%.100s to %.100s", used ? ", " : "",
                     f->file[k].name, f->file[k + series_length(f, k) - 1].name);
        else
            snprintf(list + used, sizeof list - used, "%s%.100s", used ? ", " : "",
                     f->file[k].name);
    }
    if (4 * rival >= kept)
        tq_warn(call, "several_scans",
                "%s holds several series. The %" PRId64
                " files named %s were taken, and not %s; to "
                "take another, give it a folder of its own",
                f->path.text, kept, pattern, list);
    else
        tq_corrected(call, "extra_files",
                     "%s: took the %" PRId64 " files named %s, and left out %s (--as-is takes all)",
                     f->path.text, kept, pattern, list);
}

/* Keeps the longest series, unless the names are too various to make one. */
static void keep_series(tq_call *call, folder *f, bool as_is) {
    int64_t first = 0, longest = 0, rival = 0, members = 0;
    for (int64_t k = 0, length; k < f->count; k += length) {
        length = series_length(f, k);
        first = length > longest ? k : first;
        longest = tq_max(longest, length);
    }
    if (longest < LEAST_SERIES || longest == f->count)
        return;
    tq_label pattern = tq_name_pattern(f->file[first].name);
    for (int64_t k = 0, length; k < f->count; k += length) {
        length = series_length(f, k);
        bool is_member = strcmp(tq_name_pattern(f->file[k].name).text, pattern.text) == 0;
        members += is_member ? length : 0;
        rival = is_member ? rival : tq_max(rival, length);
    }
    if (as_is) {
        tq_warn(call, "extra_files",
                "%s: %" PRId64 " of its pictures are not named %s like the rest; move them away, "
                "or remove --as-is",
                f->path.text, f->count - members, pattern.text);
        return;
    }
    report_left_out(call, f, pattern.text, members, rival);
    int64_t kept = 0;
    for (int64_t k = 0; k < f->count; k++)
        if (strcmp(tq_name_pattern(f->file[k].name).text, pattern.text) == 0)
            f->file[kept++] = f->file[k];
    f->count = kept;
}

/* Numbers that mostly rise by one step, and sometimes by a multiple of it, have lost files. */
static void find_gap(tq_reader *reader, const folder *f) {
    int64_t step = INT64_MAX, regular = 0, gap = 0;
    for (int64_t k = 1; k < f->count; k++)
        step = tq_min(step, tq_last_number(f->file[k].name) - tq_last_number(f->file[k - 1].name));
    for (int64_t k = f->count - 1; step > 0 && k > 0; k--) {
        int64_t rise = tq_last_number(f->file[k].name) - tq_last_number(f->file[k - 1].name);
        regular += rise == step;
        gap = rise > step && rise % step == 0 ? k : gap;
    }
    if (!gap || 2 * regular < f->count - 1)
        return;
    snprintf(reader->gap.text, sizeof reader->gap.text, "number %" PRId64 " is missing after %.50s",
             tq_last_number(f->file[gap - 1].name) + step, f->file[gap - 1].name);
    tq_note(reader->call, "%s has a gap: %s", f->path.text, reader->gap.text);
}

/* ---- Reading ------------------------------------------------------------------------------- */

/* On failure too, the file must be closed. */
static tq_status open_picture(const tq_reader *reader, int64_t k, tq_reader **file) {
    const folder *f = reader->self;
    tq_location at = {.file = path_of(reader->call, f, k)};
    tq_reader_open_as(reader->call, f->format, at.file.text, &at, file);
    if (reader->call->status || !*file || !f->pages)
        return reader->call->status;
    const int64_t *shape = (*file)->shape;
    if (shape[0] != f->pages || shape[1] != reader->shape[1] || shape[2] != reader->shape[2])
        return tq_fail(reader->call, TQ_ERR_INPUT, "%s is %s, unlike %s before it; move it away",
                       (*file)->name.text, tq_shape_label((*file)->axes, shape).text,
                       f->file[0].name);
    return TQ_OK;
}

static tq_status turn_to(tq_reader *reader, folder *f, int64_t k) {
    if (f->current && f->current_index == k)
        return reader->call->status;
    tq_reader_close(f->current);
    f->current_index = k;
    return open_picture(reader, k, &f->current);
}

static tq_decoder_needs needs_of_piece(const tq_reader *reader, const int64_t piece[3]) {
    return (tq_decoder_needs){.allocates = tq_picture_bytes(reader, piece)};
}

static void decode_piece(tq_reader *reader, tq_piece *piece) {
    const folder *f = reader->self;
    int64_t end = piece->box.start[0] + piece->box.count[0];
    int64_t frame_bytes = piece->box.count[1] * piece->box.count[2] * piece->element.size;
    tq_piece part = *piece;
    for (int64_t frame = piece->box.start[0]; frame < end && !reader->call->status;
         frame += part.box.count[0]) {
        tq_reader *file = NULL;
        part.box.start[0] = frame % f->pages;
        part.box.count[0] = tq_min(f->pages - frame % f->pages, end - frame);
        part.values = (char *)piece->values + (frame - piece->box.start[0]) * frame_bytes;
        if (open_picture(reader, frame / f->pages, &file) == TQ_OK)
            tq_read_piece(file, &part);
        tq_reader_close(file);
    }
    piece->lossy = part.lossy;
}

static const tq_decoder decoder = {.needs = needs_of_piece, .decode = decode_piece};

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

static bool is_numbered_after(const char *name, const char *prefix) {
    size_t length = strlen(prefix);
    if (strncasecmp(name, prefix, length) != 0)
        return false;
    const char *number = name + length + (name[length] == '_');
    size_t digits = strspn(number, "0123456789");
    return digits > 0 && number[digits] == '.';
}

static void keep_prefix(folder *f, const char *prefix) {
    int64_t kept = 0;
    for (int64_t k = 0; *prefix && k < f->count; k++)
        if (is_numbered_after(f->file[k].name, prefix)) {
            f->file[kept] = f->file[k];
            f->file[kept++].role = TQ_PICTURES;
        }
    f->count = kept ? kept : f->count;
}

/* Leaves the reader without axes if no file has the role. */
static tq_status open_role(tq_reader *reader, const char *path, const char *prefix,
                           tq_picture_role role, selection which) {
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
    keep_prefix(f, prefix);
    if (which != BY_NAME_ALONE)
        ensure_pictures(f);
    keep_role(f, role);
    if (which >= ALL_WITH_WARNING && f->format != &tq_dicom_format)
        keep_series(call, f, which == ALL_WITH_WARNING);
    for (int64_t k = 0; k < f->count; k++)
        TQ_TRY(tq_claim_input(call, path_of(call, f, k).text));
    if (call->status || f->count == 0 || turn_to(reader, f, 0))
        return call->status;
    const tq_reader *first = f->current;
    f->pages = first->shape[0];
    reader->format = first->format;
    reader->element = first->element;
    reader->pixel_size = first->pixel_size;
    reader->unit[1] = tq_max(2, first->owned ? first->shape[1] : first->unit[1]);
    reader->unit[2] = first->shape[2];
    reader->allocates = true;
    reader->decoder = f->format == &tq_dicom_format ? NULL : &decoder; /* GDCM is for one thread */
    reader->least_piece[0] = tq_min(f->pages, PAGES_AT_ONCE);
    reader->least_piece[1] = first->shape[1];
    bool numbered =
        first->format != tq_dicom_format.name && isnan(tq_angle_in_name(f->file[0].name));
    if (role == TQ_PICTURES && numbered)
        find_gap(reader, f);
    return tq_reader_set_shape(
        reader, 3, (const int64_t[]){f->count * f->pages, first->shape[1], first->shape[2]});
}

static tq_status open_pictures(tq_reader *reader, const char *path, const char *prefix,
                               selection which) {
    TQ_TRY(open_role(reader, path, prefix, TQ_PICTURES, which));
    if (!reader->axes)
        return tq_fail(reader->call, TQ_ERR_INPUT,
                       "%s holds no TIFF, DICOM or PNG files; name the folder that does", path);
    return TQ_OK;
}

static tq_status open_folder(tq_reader *reader, const tq_location *at) {
    return open_pictures(reader, at->file.text, "", ALL);
}

tq_status tq_folder_series(tq_call *call, const char *path, const char *prefix, bool as_is,
                           tq_reader **reader) {
    *reader = tq_reader_new(call, path);
    return *reader ? open_pictures(*reader, path, prefix, as_is ? ALL_WITH_WARNING : LONGEST_SERIES)
                   : call->status;
}

tq_picture_counts tq_count_pictures(const char *path) {
    tq_picture_counts counts = {{0}};
    DIR *listing = opendir(path);
    for (const struct dirent *entry; listing && (entry = readdir(listing)) != NULL;) {
        const tq_format_table *format = tq_format_by_extension(entry->d_name);
        bool is_picture = format == &tq_tiff_format || format == &tq_png_format;
        counts.of_role[tq_role_by_name(entry->d_name)] += is_picture && *entry->d_name != '.';
    }
    if (listing)
        closedir(listing);
    return counts;
}

tq_status tq_folder_fields(tq_call *call, const char *path, tq_picture_role role, bool alone,
                           tq_reader **reader) {
    *reader = tq_reader_new(
        call, tq_path_of(call, "%s/*%s*", path, role == TQ_DARK_FIELDS ? "dark" : "flat").text);
    if (*reader &&
        (open_role(*reader, path, "", role, alone ? BY_NAME_ALONE : ALL) || !(*reader)->axes)) {
        tq_reader_close(*reader);
        *reader = NULL;
    }
    return call->status;
}

/* From now on its files are named from the folder above. Returns false if a name is too long. */
static bool move_up(folder *f, picture *files) {
    const char *own = strrchr(f->path.text, '/') + 1;
    for (int64_t k = 0; k < f->count; k++) {
        files[k] = f->file[k];
        if (snprintf(files[k].name, sizeof files[k].name, "%s/%s", own, f->file[k].name) >=
            (int)sizeof files[k].name)
            return false;
    }
    return true;
}

bool tq_folder_join(tq_reader *reader, const tq_reader *sibling) {
    folder *f = reader->self, *other = sibling->self;
    if (f->format != other->format || f->pages != other->pages ||
        reader->shape[1] != sibling->shape[1] || reader->shape[2] != sibling->shape[2])
        return false;
    picture *all = tq_alloc(reader->call, f->count + other->count, sizeof *all);
    bool fits = all && move_up(f, all) && move_up(other, all + f->count);
    tq_free(reader->call, fits ? f->file : all);
    if (!fits)
        return false;
    f->file = all;
    f->count += other->count;
    f->path = tq_parent_of(f->path.text);
    reader->shape[0] += sibling->shape[0];
    return true;
}

tq_path tq_folder_file(const tq_reader *reader, int64_t k) {
    const folder *f = reader->self;
    return path_of(reader->call, f, k / f->pages);
}

const tq_format_table tq_folder_format = {.name = "folder", .open = open_folder};
