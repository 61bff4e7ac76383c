#include "jobs/store/factor_cache.h"

#include "base/output.h"
#include "jobs/store/factor_build.h"
#include "jobs/store/factor_directory.h"
#include "jobs/store/factor_files.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#define DEFAULT_LIMIT (32768 * TQ_MIB)

/* The key, and a number that tells apart lists of angles, which are compared with a tolerance. */
#define ENTRY_FORMAT "%s/factor-%016" PRIx64 "-%d"
#define ENTRY_PATTERN                                                                              \
    "factor-????????????????"                                                                      \
    "-[0-9]*" /* in two, or it would hold a trigraph */

static tq_path root_of(tq_call *call, const char *directory) {
    const char *xdg = secure_getenv("XDG_CACHE_HOME"), *home = secure_getenv("HOME");
    if (directory)
        return tq_path_of(call, "%s", directory);
    if (xdg && *xdg == '/')
        return tq_path_of(call, "%s/tomoqr", xdg);
    return tq_path_of(call, "%s/.cache/tomoqr", home && *home ? home : "/nonexistent");
}

/* The finished record if there is one, or else the unfinished; NULL if neither can be read. */
static json_t *record_of(const char *entry, bool *finished) {
    tq_call quiet = {.budget = INT64_MAX};
    json_t *record = NULL;
    tq_manifest_read(&quiet, entry, TQ_MANIFEST, &record);
    *finished = record != NULL;
    if (!record && !quiet.status)
        tq_manifest_read(&quiet, entry, TQ_PROGRESS, &record);
    return record;
}

/* Returns whether it was removed: one that is being written stays. */
static bool evict(const char *entry) {
    tq_call quiet = {0};
    tq_factor_lock lock;
    if (tq_lock_factor(&quiet, entry, false, &lock))
        return false;
    tq_remove_factor(entry);
    tq_unlock_factor(&lock);
    rmdir(entry); /* unless it holds other files */
    return true;
}

tq_status tq_factor_cache_find(const tq_problem *p, const char *directory, int64_t limit,
                               tq_factor_cache *cache) {
    enum { MOST_ANGLE_LISTS = 64 };
    tq_call *call = &p->context->call;
    uint64_t key = tq_problem_key(p);
    int vacant = -1;
    *cache = (tq_factor_cache){root_of(call, directory), .limit = limit ? limit : DEFAULT_LIMIT};
    for (int k = 0; k < MOST_ANGLE_LISTS && !cache->holds; k++) {
        bool finished;
        cache->entry = tq_path_of(call, ENTRY_FORMAT, cache->root.text, key, k);
        json_t *record = record_of(cache->entry.text, &finished);
        cache->holds = record && tq_manifest_matches(record, p);
        vacant = vacant < 0 && !tq_is_factor(cache->entry.text) ? k : vacant;
        json_decref(record);
    }
    if (!cache->holds && vacant < 0)
        evict(cache->entry.text);
    else if (!cache->holds)
        cache->entry = tq_path_of(call, ENTRY_FORMAT, cache->root.text, key, vacant);
    return call->status;
}

static bool can_hold_factors(const char *root) {
    tq_call quiet = {0};
    bool is_there = tq_make_folder(&quiet, root) == TQ_OK;
    tq_settle_new_folders(&quiet);
    return is_there && access(root, W_OK) == 0;
}

tq_status tq_factor_cache_prepare(tq_call *call, tq_factor_cache *cache) {
    if (cache->holds || (cache->limit > 0 && can_hold_factors(cache->root.text)))
        return TQ_OK;
    if (cache->limit > 0)
        tq_note(call, "cannot write to the cache %s, so the factor will not be kept (see --cache)",
                cache->root.text);
    cache->limit = -1;
    cache->passing = true;
    cache->entry = tq_path_of(call, "%s/.tomoqr-factor-XXXXXX", call->scratch);
    return mkdtemp(cache->entry.text)
               ? TQ_OK
               : tq_fail_system(call, errno, "make a temporary factor in", call->scratch);
}

typedef struct entry {
    tq_path path;
    int64_t bytes;
    struct timespec used;
} entry;

static bool next_entry(tq_call *call, const char *root, DIR *listing, entry *e) {
    const struct dirent *found;
    struct stat file;
    while ((found = listing ? readdir(listing) : NULL) != NULL) {
        *e = (entry){.path = tq_path_of(call, "%s/%s", root, found->d_name)};
        if (fnmatch(ENTRY_PATTERN, found->d_name, 0) == 0 && lstat(e->path.text, &file) == 0 &&
            S_ISDIR(file.st_mode))
            break;
    }
    DIR *inside = found ? opendir(e->path.text) : NULL;
    if (found)
        e->used = file.st_mtim;
    for (const struct dirent *part; inside && (part = readdir(inside)) != NULL;)
        e->bytes += fstatat(dirfd(inside), part->d_name, &file, 0) == 0 && S_ISREG(file.st_mode)
                        ? file.st_size
                        : 0;
    if (inside)
        closedir(inside);
    return found != NULL;
}

static bool is_before(struct timespec a, struct timespec b) {
    return a.tv_sec != b.tv_sec ? a.tv_sec < b.tv_sec : a.tv_nsec < b.tv_nsec;
}

void tq_factor_cache_make_room(tq_call *call, tq_factor_cache *cache, int64_t bytes) {
    if (bytes > cache->limit && !cache->passing)
        tq_note(call, "the factor exceeds the cache's limit, so it will be removed after use (see "
                      "--cache-limit)");
    cache->passing = bytes > cache->limit;
    for (struct timespec tried = {0}; !cache->passing;) {
        DIR *listing = opendir(cache->root.text);
        entry e, oldest = {.bytes = -1};
        int64_t total = bytes;
        while (next_entry(call, cache->root.text, listing, &e)) {
            bool other = strcmp(e.path.text, cache->entry.text) != 0;
            total += other ? e.bytes : 0;
            if (other && !is_before(e.used, tried) &&
                (oldest.bytes < 0 || is_before(e.used, oldest.used)))
                oldest = e;
        }
        if (listing)
            closedir(listing);
        if (total <= cache->limit || oldest.bytes < 0)
            return;
        bool had = tq_is_factor(oldest.path.text);
        if (had && evict(oldest.path.text) && !tq_is_factor(oldest.path.text))
            tq_note(call, "removed %s from the cache to make room", oldest.path.text);
        else
            tried = (struct timespec){oldest.used.tv_sec, oldest.used.tv_nsec + 1};
    }
}

void tq_factor_cache_leave(tq_call *call, const tq_factor_cache *cache) {
    /* An interrupted factor in the cache stays, to be resumed, even if it is passing. */
    if (call->status == TQ_ERR_CORRUPT || (cache->passing && (!call->status || cache->limit < 0)))
        evict(cache->entry.text);
    else
        utimensat(AT_FDCWD, cache->entry.text, NULL, 0);
}

static json_t *describe_entry(const entry *e) {
    bool finished;
    char used[32] = "";
    struct tm date;
    json_t *record = record_of(e->path.text, &finished),
           *problem = json_object_get(record, "problem");
    json_object_del(json_object_get(problem, "geometry"), "angles");
    if (gmtime_r(&e->used.tv_sec, &date))
        strftime(used, sizeof used, "%Y-%m-%dT%H:%M:%SZ", &date);
    json_t *description =
        json_pack("{s:o, s:I, s:s, s:b, s:O?}", "path", tq_json_text(e->path.text), "disk_bytes",
                  (json_int_t)e->bytes, "used", used, "finished", finished, "problem", problem);
    json_decref(record);
    return description;
}

static tq_status visit(tq_context *context, const char *directory, bool clear) {
    tq_call *call = tq_job_begin(context, NULL);
    tq_path root = root_of(call, directory);
    DIR *listing = opendir(root.text);
    json_t *factors = json_array();
    int64_t kept = 0, freed = 0;
    if (!listing && errno != ENOENT)
        tq_fail_system(call, errno, "read", root.text);
    for (entry e; next_entry(call, root.text, listing, &e);) {
        bool removed = clear && evict(e.path.text);
        *(removed ? &freed : &kept) += e.bytes;
        if (!removed)
            json_array_append_new(factors, describe_entry(&e));
    }
    if (listing)
        closedir(listing);
    tq_job_report(context, "cache", tq_json_text(root.text));
    tq_job_report(context, "factors", factors);
    tq_job_report(context, "disk_bytes", json_integer(kept));
    if (clear)
        tq_job_report(context, "freed_bytes", json_integer(freed));
    return tq_job_end(context);
}

tq_status tq_cached_factors(tq_context *context, const char *directory) {
    return visit(context, directory, false);
}

tq_status tq_clear_cached_factors(tq_context *context, const char *directory) {
    return visit(context, directory, true);
}
