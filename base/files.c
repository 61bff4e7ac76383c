#include "base/files.h"

#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

tq_path tq_path_of(tq_call *call, const char *format, ...) {
    tq_path path;
    va_list arguments;
    va_start(arguments, format);
    int length = vsnprintf(path.text, sizeof path.text, format, arguments);
    va_end(arguments);
    if (length >= (int)sizeof path.text) {
        tq_fail(call, TQ_ERR_USAGE, "the path %.80s... is too long; use a shorter one", path.text);
        path.text[0] = '\0';
    }
    return path;
}

tq_path tq_parent_of(const char *path) {
    tq_path parent = {"."};
    int end = (int)strlen(path);
    while (end > 1 && path[end - 1] == '/')
        end--;
    while (end > 0 && path[end - 1] != '/')
        end--;
    if (end > 0)
        snprintf(parent.text, sizeof parent.text, "%.*s", end > 1 ? end - 1 : 1, path);
    return parent;
}

tq_path tq_nearest_existing(const char *path) {
    tq_path place;
    struct stat found;
    snprintf(place.text, sizeof place.text, "%s", path);
    while (stat(place.text, &found) && strcmp(place.text, ".") != 0 && strcmp(place.text, "/") != 0)
        place = tq_parent_of(place.text);
    return place;
}

bool tq_ends_with(const char *text, const char *suffix) {
    size_t length = strlen(text), tail = strlen(suffix);
    return length >= tail && strcasecmp(text + length - tail, suffix) == 0;
}

int tq_transfer_all(int fd, bool write, void *buffer, int64_t bytes, int64_t offset) {
    for (int64_t done = 0; done < bytes;) {
        char *at = (char *)buffer + done;
        size_t left = (size_t)(bytes - done);
        ssize_t moved =
            write ? pwrite(fd, at, left, offset + done) : pread(fd, at, left, offset + done);
        if (moved == 0)
            return write ? EIO : ENODATA;
        if (moved < 0 && errno != EINTR)
            return errno;
        done += tq_max(moved, 0);
    }
    return 0;
}

tq_status tq_read_at(tq_call *call, int fd, const char *path, void *buffer, int64_t bytes,
                     int64_t offset) {
    int error = tq_transfer_all(fd, false, buffer, bytes, offset);
    if (error == ENODATA)
        return tq_fail(call, TQ_ERR_INPUT, "%s is truncated; copy or make it again", path);
    return error ? tq_fail_system(call, error, "read", path) : TQ_OK;
}

tq_status tq_write_at(tq_call *call, int fd, const char *path, const void *buffer, int64_t bytes,
                      int64_t offset) {
    int error = tq_transfer_all(fd, true, (void *)buffer, bytes, offset);
    return error ? tq_fail_system(call, error, "write", path) : TQ_OK;
}

tq_status tq_write_file(tq_call *call, const char *path, const void *bytes, int64_t count) {
    int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0666);
    if (fd < 0)
        return tq_fail_system(call, errno, "create", path);
    if (!tq_write_at(call, fd, path, bytes, count, 0) && fsync(fd))
        tq_fail_system(call, errno, "sync", path);
    close(fd);
    return call->status;
}

tq_status tq_sync_path(tq_call *call, const char *path) {
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return errno == EACCES ? TQ_OK : tq_fail_system(call, errno, "open", path);
    if (fsync(fd) && errno != EINVAL) /* some file systems cannot sync a directory */
        tq_fail_system(call, errno, "sync", path);
    close(fd);
    return call->status;
}

int tq_open_scratch(tq_call *call) {
    tq_path path = tq_path_of(call, "%s/.tomoqr-XXXXXX", call->scratch);
    int fd = mkostemp(path.text, O_CLOEXEC);
    if (fd < 0)
        tq_fail_system(call, errno, "make a scratch file (see --scratch) in", call->scratch);
    else
        unlink(path.text);
    return fd;
}

tq_status tq_require_disk(tq_call *call, const char *directory, int64_t bytes, const char *what) {
    struct statvfs disk;
    if (statvfs(directory, &disk))
        return tq_fail_system(call, errno, "write in", directory);
    double room = (double)disk.f_bavail * (double)disk.f_frsize;
    if (disk.f_blocks > 0 && room < (double)bytes) /* some network file systems report nothing */
        return tq_fail(call, TQ_ERR_DISK,
                       "too little disk space: %s needs %s and %s has %s free; free some space or "
                       "use another disk",
                       what, tq_bytes_label((double)bytes).text, directory,
                       tq_bytes_label(room).text);
    return TQ_OK;
}
