#include "formats/pictures/tiff_series.h"

#include "base/claims.h"
#include "base/team.h"
#include "formats/array/deflate.h"
#include "formats/pictures/tiff_pages.h"

#include <ctype.h>
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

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

typedef struct members {
    tq_tiff_pages pages;
    const char *folder;
} members;

static void write_member(void *self, int64_t k, void *lane) {
    const members *all = self;
    const tq_writer *w = all->pages.writer;
    tq_path path = member(w->call, all->folder, series_of(w->name.text), &w->spec, k);
    int fd = open(path.text, O_WRONLY | O_CREAT | O_CLOEXEC, 0666);
    if (fd < 0 || (tq_tiff_write_alone(&all->pages, k, fd, lane) == TQ_OK && fsync(fd)))
        tq_fail_system(w->call, errno, "write", w->name.text);
    if (fd >= 0)
        close(fd);
}

static tq_status write_members(tq_writer *w, const char *folder) {
    members all = {tq_tiff_pages_of(w), folder};
    if (mkdir(folder, 0777))
        return tq_fail_system(w->call, errno, "create", w->name.text);
    return tq_run_stream(w->call, &(tq_stream){"write", w->spec.shape[0], all.pages.lane_bytes,
                                               TQ_DEFLATE_STATE, .work = 1, .self = &all,
                                               .run = write_member});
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
                                               .has_bits = true,
                                               .compresses = true,
                                               .check = check_series,
                                               .place = place_of_series,
                                               .begin = tq_tiff_begin_later,
                                               .encode = encode_series};
