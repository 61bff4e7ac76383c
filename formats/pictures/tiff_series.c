#include "formats/pictures/tiff_series.h"

#include "base/claims.h"
#include "formats/pictures/tiff.h"

#include <ctype.h>
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* ---- One file ------------------------------------------------------------------------------ */

/* Sixteen bits have room for every value. Eight would lose the object to a few wild ones. */
static tq_tiff_stack stack_for(tq_writer *w) {
    tq_tiff_stack stack = {w->raw, .spec = w->spec};
    if (w->spec.bits)
        stack.window = tq_window_of_output(w, w->spec.bits == 8 ? 1e-4 : 0);
    tq_stage(w->call, "write", (double)tq_volume(w->spec.shape));
    return stack;
}

/* Into the start of the same array. */
static void pack(const tq_tiff_stack *stack, double *values, int64_t count) {
    char *packed = (char *)values;
    int bits = stack->spec.bits;
    for (int64_t k = 0; k < count; k++) {
        float single = (float)values[k];
        uint16_t level =
            bits ? (uint16_t)tq_level_in(stack->window, values[k], (1 << bits) - 1) : 0;
        if (bits == 8)
            packed[k] = (char)level;
        else if (bits == 16)
            memcpy(packed + 2 * k, &level, sizeof level);
        else
            memcpy(packed + 4 * k, &single, sizeof single);
    }
}

static tq_status write_stack(tq_writer *w, tq_tiff_stack stack, int64_t first_slice) {
    enum { PIECE = 1 << 14 };
    double values[PIECE];
    int64_t size = stack.spec.bits ? stack.spec.bits / 8 : 4;
    tq_box whole = tq_whole(stack.spec.shape);
    whole.start[0] = first_slice;
    TQ_TRY(tq_tiff_lay_out(&stack));
    for (tq_box box = {0}; tq_next_box(whole, (const int64_t[]){1, 1, 1}, PIECE, &box);) {
        int64_t count = tq_volume(box.count);
        TQ_TRY(tq_raw_read(&w->raw, box, values));
        pack(&stack, values, count);
        TQ_TRY(tq_write_at(w->call, stack.file.fd, w->name.text, values, count * size,
                           stack.file.offset));
        stack.file.offset += count * size;
        TQ_TRY(tq_advance(w->call, (double)count));
    }
    return TQ_OK;
}

static tq_status begin_later(tq_writer *w, const char *inside) {
    (void)inside;
    return w->call->status;
}

static tq_status encode_integers(tq_writer *w) {
    tq_tiff_stack stack = stack_for(w);
    tq_output output = {0};
    tq_output_begin(w->call, &output, w->values.path.text, 0);
    stack.file.fd = output.fd;
    if (w->call->status == TQ_OK)
        write_stack(w, stack, 0);
    return tq_output_finish(w->call, &output);
}

const tq_format_table tq_integer_tiff_format = {
    .name = "tiff", .begin = begin_later, .encode = encode_integers};

/* ---- The names of a series ----------------------------------------------------------------- */

enum { SLICE_DIGITS = 4 };

/* The name is the user's text, and so never serves as a format. */
typedef struct series {
    const char *before, *after; /* the number; the first is NULL if there is no place for one */
    int before_length, digits;
    bool is_part; /* numbered as in the whole volume, so that other files of its name may stay */
} series;

/* A plain %d before a letter or a digit is part of a word, as in "5%diluted". */
static series series_of(const char *path) {
    const char *name = strrchr(path, '/') ? strrchr(path, '/') + 1 : path;
    const char *mark = strstr(name, TQ_SLICE_MARK);
    if (mark)
        return (series){name, mark + strlen(TQ_SLICE_MARK), (int)(mark - name), SLICE_DIGITS, true};
    for (const char *at = name; (at = strchr(at, '%')) != NULL; at++) {
        bool padded = at[1] == '0' && at[2] >= '1' && at[2] <= '9' && at[3] == 'd';
        if (padded || (at[1] == 'd' && !isalnum((unsigned char)at[2])))
            return (series){name, at + (padded ? 4 : 2), (int)(at - name), padded ? at[2] - '0' : 1,
                            false};
    }
    return (series){0};
}

bool tq_names_series(const char *path) {
    return series_of(path).before != NULL;
}

static tq_path numbered(tq_call *call, const char *folder, series s, int64_t number) {
    return tq_path_of(call, "%s/%.*s%0*" PRId64 "%s", folder, s.before_length, s.before, s.digits,
                      number, s.after);
}

/* The file for slice k of the array. */
static tq_path member(tq_call *call, const char *folder, series s, const tq_array_spec *spec,
                      int64_t k) {
    int64_t in_volume = spec->slices.first + k * tq_max(1, spec->slices.step);
    return numbered(call, folder, s, s.is_part ? in_volume : k);
}

/* Counts the files of a whole series from number `first` on, and claims or removes them. */
static int64_t visit_members(tq_call *call, const char *path, int64_t first, bool remove) {
    series s = series_of(path);
    tq_path folder = tq_parent_of(path);
    DIR *listing = opendir(folder.text);
    int64_t count = 0;
    for (const struct dirent *entry; listing && (entry = readdir(listing)) != NULL;) {
        if (strlen(entry->d_name) <= (size_t)s.before_length)
            continue;
        int64_t k = strtoll(entry->d_name + s.before_length, NULL, 10);
        if (k < first || strcmp(numbered(call, "", s, k).text + 1, entry->d_name) != 0)
            continue;
        count++;
        if (remove)
            unlinkat(dirfd(listing), entry->d_name, 0);
        else
            tq_claim_output(call, numbered(call, folder.text, s, k).text);
    }
    if (listing)
        closedir(listing);
    return count;
}

static tq_status check_part(tq_call *call, const char *path, const tq_array_spec *spec) {
    tq_path folder = tq_parent_of(path);
    for (int64_t k = 0; k < spec->shape[0]; k++)
        TQ_TRY(
            tq_output_check(call, member(call, folder.text, series_of(path), spec, k).text, NULL));
    return TQ_OK;
}

static tq_status check_series(tq_call *call, const char *path, const tq_array_spec *spec) {
    TQ_TRY(tq_require_place_for(call, path));
    if (series_of(path).is_part)
        return spec ? check_part(call, path, spec) : TQ_OK;
    if (visit_members(call, path, 0, false) > 0 && !call->overwrite)
        return tq_fail(call, TQ_ERR_INPUT,
                       "a series %s exists; pass --force to replace it all, or number the files "
                       "by " TQ_SLICE_MARK " to put several ranges of slices into one folder",
                       path);
    return call->status;
}

/* Parts are named after their first file, so that several can be under way in one folder. A whole
 * series in a new folder appears with it. */
static tq_path place_of_series(tq_call *call, const char *path, const tq_array_spec *spec) {
    tq_path folder = tq_parent_of(path);
    if (series_of(path).is_part)
        return member(call, folder.text, series_of(path), spec, 0);
    return access(folder.text, F_OK) != 0 ? folder : tq_path_of(call, "%s", path);
}

/* ---- Writing a series ---------------------------------------------------------------------- */

#define MEMBERS "*.[tT][iI][fF]*"

static tq_status write_members(tq_writer *w, const char *folder) {
    tq_tiff_stack stack = stack_for(w);
    stack.spec.shape[0] = 1;
    if (mkdir(folder, 0777))
        return tq_fail_system(w->call, errno, "create", w->name.text);
    for (int64_t k = 0; k < w->spec.shape[0] && !w->call->status; k++) {
        tq_path path = member(w->call, folder, series_of(w->name.text), &w->spec, k);
        stack.spec.labels = w->spec.labels ? w->spec.labels + k : NULL;
        stack.file.fd = open(path.text, O_WRONLY | O_CREAT | O_CLOEXEC, 0666);
        if (stack.file.fd < 0 || (write_stack(w, stack, k) == TQ_OK && fsync(stack.file.fd)))
            tq_fail_system(w->call, errno, "write", w->name.text);
        if (stack.file.fd >= 0)
            close(stack.file.fd);
    }
    return w->call->status;
}

/* A folder that exists may hold other files, so the finished ones move in one by one. */
static tq_status move_members(tq_writer *w, const char *from) {
    tq_call *call = w->call;
    tq_path to = tq_parent_of(w->name.text);
    series s = series_of(w->name.text);
    TQ_TRY(check_series(call, w->name.text, &w->spec));
    for (int64_t k = 0; k < w->spec.shape[0]; k++)
        if (rename(member(call, from, s, &w->spec, k).text,
                   member(call, to.text, s, &w->spec, k).text))
            return tq_fail_system(call, errno, "create", w->name.text);
    if (!s.is_part)
        visit_members(call, w->name.text, w->spec.shape[0], true);
    return tq_sync_path(call, to.text);
}

static tq_status encode_series(tq_writer *w) {
    tq_path hidden = tq_hidden_path(w->call, w->values.path.text, "series");
    tq_path folder = tq_parent_of(w->name.text);
    tq_remove_folder(hidden.text, MEMBERS);
    write_members(w, hidden.text);
    if (access(folder.text, F_OK) != 0)
        return tq_publish_folder(w->call, hidden.text, folder.text, MEMBERS);
    if (w->call->status == TQ_OK)
        move_members(w, hidden.text);
    tq_remove_folder(hidden.text, MEMBERS);
    return w->call->status;
}

const tq_format_table tq_tiff_series_format = {.name = "tiff",
                                               .with_bits = &tq_tiff_series_format,
                                               .check = check_series,
                                               .place = place_of_series,
                                               .begin = begin_later,
                                               .encode = encode_series};
