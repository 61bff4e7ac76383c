#include "base/output.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <stdio.h>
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

/* Returns the number of entries that do not match, after removing those that do if asked. Folders
 * that match are entered. */
static int visit_folder(const char *folder, const char *pattern, bool remove) {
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
        bool is_folder =
            fstatat(dirfd(listing), name, &kind, AT_SYMLINK_NOFOLLOW) == 0 && S_ISDIR(kind.st_mode);
        if (is_folder)
            others +=
                visit_folder(tq_path_of(&ignored, "%s/%s", folder, name).text, pattern, remove);
        if (remove)
            unlinkat(dirfd(listing), name, is_folder ? AT_REMOVEDIR : 0);
    }
    if (listing)
        closedir(listing);
    return others;
}

void tq_remove_folder(const char *folder, const char *pattern) {
    visit_folder(folder, pattern, true);
    rmdir(folder);
}

tq_status tq_output_check(tq_call *call, const char *path, const char *pattern) {
    struct stat target;
    if (stat(path, &target))
        return call->status;
    if (!S_ISREG(target.st_mode) && !(pattern && visit_folder(path, pattern, false) == 0))
        return tq_fail(call, TQ_ERR_INPUT,
                       "%s is a folder with other files, or a device; choose another name", path);
    if (!call->overwrite)
        return tq_fail(call, TQ_ERR_INPUT, "%s exists; pass --force to replace it", path);
    return call->status;
}

tq_status tq_output_open(tq_call *call, tq_output *output, const char *path, const char *suffix) {
    struct stat opened, named;
    *output =
        (tq_output){tq_path_of(call, "%s", path), .temporary = tq_hidden_path(call, path, suffix)};
    if (call->status)
        return call->status;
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
