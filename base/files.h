/* Plain files: whole transfers, scratch files, and outputs that appear whole or not at all. */
#ifndef TQ_BASE_FILES_H
#define TQ_BASE_FILES_H

#include "base/call.h"

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "tomoqr moves little-endian files straight into memory"
#endif

typedef struct tq_path {
    char text[TQ_PATH];
} tq_path;

/* Formats a path, and fails the call if it is too long. */
tq_path tq_path_of(tq_call *call, const char *format, ...) TQ_PRINTF(2);
tq_path tq_parent_of(const char *path);

/* The path itself if it exists, and else the nearest folder above it that does. */
tq_path tq_nearest_existing(const char *path);

/* Ignores letter case. */
bool tq_ends_with(const char *text, const char *suffix);

/* Moves all the bytes. Returns 0, or an errno value: ENODATA if the file ends early. */
int tq_transfer_all(int fd, bool write, void *buffer, int64_t bytes, int64_t offset);

tq_status tq_read_at(tq_call *call, int fd, const char *path, void *buffer, int64_t bytes,
                     int64_t offset);
tq_status tq_write_at(tq_call *call, int fd, const char *path, const void *buffer, int64_t bytes,
                      int64_t offset);

/* Makes a file that holds these bytes, and syncs it. */
tq_status tq_write_file(tq_call *call, const char *path, const void *bytes, int64_t count);

/* Syncs a file or a directory. */
tq_status tq_sync_path(tq_call *call, const char *path);

/* A file without a name in the call's scratch directory; -1 on failure. */
int tq_open_scratch(tq_call *call);

/* Fails unless the disk that holds `directory` has room for `what`. */
tq_status tq_require_disk(tq_call *call, const char *directory, int64_t bytes, const char *what);

#endif
