#include "base/output.h"

#include "base/claims.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

tq_path tq_hidden_path(tq_call *call, const char *path, const char *suffix) {
    const char *slash = strrchr(path, '/'), *name = slash ? slash + 1 : path;
    return tq_path_of(call, "%s/.tomoqr-%016" PRIx64 ".%s", tq_parent_of(path).text,
                      (uint64_t)XXH3_64bits(name, strlen(name)), suffix);
}

/* Returns the number of entries that do not match. Those that do are claimed as outputs of `call`,
 * or without a call removed. Folders that match are entered. */
static int visit_folder(tq_call *call, const char *folder, const char *pattern) {
    DIR *listing = opendir(folder);
    int others = !listing;
    for (const struct dirent *entry; listing && (entry = readdir(listing)) != NULL;) {
        const char *name = entry->d_name;
        struct stat kind;
        tq_call ignored = {0};
        if (fnmatch(pattern, name, FNM_EXTMATCH) != 0) {
            others += strcmp(name, ".") != 0 && strcmp(name, "..") != 0;
            continue;
        }
        tq_path path = tq_path_of(&ignored, "%s/%s", folder, name);
        bool is_folder = lstat(path.text, &kind) == 0 && S_ISDIR(kind.st_mode);
        if (is_folder)
            others += visit_folder(call, path.text, pattern);
        if (!call)
            unlinkat(dirfd(listing), name, is_folder ? AT_REMOVEDIR : 0);
        else if (!is_folder)
            tq_claim_output(call, path.text);
    }
    if (listing)
        closedir(listing);
    return others;
}

void tq_remove_folder(const char *folder, const char *pattern) {
    visit_folder(NULL, folder, pattern);
    rmdir(folder);
}

typedef struct tq_new_folder {
    struct tq_new_folder *earlier;
    tq_path path;
} tq_new_folder;

tq_status tq_make_folder(tq_call *call, const char *folder) {
    if (call->status || strcmp(tq_nearest_existing(folder).text, folder) == 0)
        return call->status;
    tq_path parent = tq_parent_of(folder);
    TQ_TRY(tq_make_folder(call, parent.text));
    if (mkdir(folder, 0777))
        return errno == EEXIST ? TQ_OK : tq_fail_system(call, errno, "make the folder", folder);
    tq_new_folder *made = malloc(sizeof *made);
    if (made) {
        *made = (tq_new_folder){call->new_folders, tq_path_of(call, "%s", folder)};
        call->new_folders = made;
    }
    return tq_sync_path(call, parent.text);
}

void tq_settle_new_folders(tq_call *call) {
    for (tq_new_folder *made; (made = call->new_folders) != NULL; free(made)) {
        call->new_folders = made->earlier;
        if (call->status)
            rmdir(made->path.text);
    }
}

tq_status tq_require_place_for(tq_call *call, const char *path) {
    tq_path place = tq_nearest_existing(tq_parent_of(path).text);
    struct stat found;
    if (stat(place.text, &found) == 0 && !S_ISDIR(found.st_mode))
        return tq_fail(call, TQ_ERR_INPUT, "cannot create %s: %s is no folder; choose another name",
                       path, place.text);
    if (access(place.text, W_OK))
        return tq_fail_system(call, errno, "create", path);
    return call->status;
}

tq_status tq_output_check(tq_call *call, const char *path, const char *pattern) {
    struct stat target;
    if (stat(path, &target))
        return tq_require_place_for(call, path);
    if (!S_ISREG(target.st_mode) && !(pattern && visit_folder(call, path, pattern) == 0))
        return tq_fail(call, TQ_ERR_INPUT,
                       "%s is a folder with other files, or a device; choose another name", path);
    TQ_TRY(tq_claim_output(call, path));
    if (!call->overwrite)
        return tq_fail(call, TQ_ERR_INPUT, "%s exists; pass --force to replace it", path);
    return TQ_OK;
}

tq_status tq_output_open(tq_call *call, tq_output *output, const char *path, const char *suffix) {
    struct stat opened, named;
    *output =
        (tq_output){tq_path_of(call, "%s", path), .temporary = tq_hidden_path(call, path, suffix)};
    TQ_TRY(tq_make_folder(call, tq_parent_of(path).text));
    output->fd = open(output->temporary.text, O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0666);
    if (output->fd < 0)
        return tq_fail_system(call, errno, "create", path);
    /* The lock's last holder may have published this very file since it was opened. */
    output->open = !(flock(output->fd, LOCK_EX | LOCK_NB) && errno == EWOULDBLOCK) &&
                   fstat(output->fd, &opened) == 0 && stat(output->temporary.text, &named) == 0 &&
                   opened.st_ino == named.st_ino;
    if (output->open)
        return TQ_OK;
    close(output->fd);
    return tq_fail(call, TQ_ERR_INPUT,
                   "another job is writing %s; wait for it, or choose another name", path);
}

tq_status tq_output_begin(tq_call *call, tq_output *output, const char *path, int64_t bytes) {
    if (!tq_output_check(call, path, NULL) && !tq_output_open(call, output, path, "partial") &&
        ftruncate(output->fd, 0))
        tq_fail_system(call, errno, "create", path);
    return call->status ? call->status
                        : tq_require_disk(call, tq_parent_of(path).text, bytes, path);
}

void tq_output_close(tq_output *output, bool keep) {
    if (output->open && !keep)
        unlink(output->temporary.text);
    if (output->open)
        close(output->fd);
    output->open = false;
}

tq_status tq_output_finish(tq_call *call, tq_output *output) {
    const char *path = output->path.text;
    if (!output->open)
        return call->status;
    if (!call->status && fsync(output->fd))
        tq_fail_system(call, errno, "sync", path);
    if (!tq_output_check(call, path, NULL) && rename(output->temporary.text, path))
        tq_fail_system(call, errno, "create", path);
    tq_output_close(output, !call->status);
    return call->status ? call->status : tq_sync_path(call, tq_parent_of(path).text);
}

tq_status tq_publish_folder(tq_call *call, const char *folder, const char *path,
                            const char *pattern) {
    tq_path old = tq_hidden_path(call, path, "old");
    tq_remove_folder(old.text, pattern);
    if (!call->status && !tq_sync_path(call, folder) && !tq_output_check(call, path, pattern)) {
        bool replacing = rename(path, old.text) == 0;
        if (rename(folder, path))
            tq_fail_system(call, errno, "create", path);
        if (call->status && replacing)
            rename(old.text, path);
        unlink(old.text);
        tq_remove_folder(old.text, pattern);
    }
    tq_remove_folder(folder, pattern);
    return call->status ? call->status : tq_sync_path(call, tq_parent_of(path).text);
}
