#include "jobs/store/factor_directory.h"

#include "jobs/store/manifest.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

int tq_lock_factor(tq_call *call, const char *directory, bool wait) {
    int fd = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0)
        tq_fail_system(call, errno, "use as a factor directory", directory);
    /* A file system without locks gives another error, and then has no protection. */
    for (int tries = 0; !call->status && flock(fd, LOCK_EX | LOCK_NB) && errno == EWOULDBLOCK;
         tries++) {
        if (!wait)
            tq_fail(call, TQ_ERR_INPUT, "another process is writing %s; wait for it to end",
                    directory);
        else if (tries == 0)
            tq_note(call, "waiting for another process that is writing %s", directory);
        tq_stage(call, "wait", 0);
        usleep(wait ? 100000 : 0);
    }
    if (call->status && fd >= 0)
        close(fd);
    return call->status ? -1 : fd;
}

bool tq_holds_record(const char *directory, const char *name) {
    char path[TQ_PATH + 32];
    snprintf(path, sizeof path, "%s/%s", directory, name);
    return access(path, F_OK) == 0;
}

bool tq_is_factor(const char *directory) {
    return tq_holds_record(directory, TQ_MANIFEST) || tq_holds_record(directory, TQ_PROGRESS);
}

static bool matches_any(const char *name, const char *const *patterns) {
    while (*patterns && fnmatch(*patterns, name, 0) != 0)
        patterns++;
    return *patterns != NULL;
}

typedef enum kind { FOREIGN, RECORD, LITTER, DATA } kind;

static kind kind_of(const char *name) {
    static const char *const data[] = {".block-[0-4].tiles", ".matrix.csr", ".matrix.npy", NULL};
    static const char *const litter[] = {TQ_MANIFEST ".new", TQ_PROGRESS ".new",
                                         ".tomoqr-*.partial", NULL};
    static const char *const records[] = {".", "..", "lost+found", TQ_MANIFEST, TQ_PROGRESS, NULL};
    if (strspn(name, "0123456789abcdef") == 16 && matches_any(name + 16, data))
        return DATA;
    return matches_any(name, litter) ? LITTER : matches_any(name, records) ? RECORD : FOREIGN;
}

static bool holds_kind(const char *directory, kind wanted) {
    DIR *listing = opendir(directory);
    bool found = false;
    for (const struct dirent *entry; listing && !found && (entry = readdir(listing)) != NULL;)
        found = kind_of(entry->d_name) == wanted;
    if (listing)
        closedir(listing);
    return found;
}

bool tq_holds_tiles(const char *directory) {
    return holds_kind(directory, DATA);
}

bool tq_holds_foreign_files(const char *directory) {
    return holds_kind(directory, FOREIGN);
}

void tq_sweep_factors(const char *directory, const uint64_t *keep) {
    DIR *listing = opendir(directory);
    for (const struct dirent *entry; listing && (entry = readdir(listing)) != NULL;) {
        const char *name = entry->d_name;
        if (kind_of(name) == LITTER ||
            (kind_of(name) == DATA && !(keep && strtoull(name, NULL, 16) == *keep)))
            unlinkat(dirfd(listing), name, 0);
    }
    if (listing)
        closedir(listing);
}

void tq_remove_factor(const char *directory) {
    tq_call unlimited = {0};
    unlink(tq_path_of(&unlimited, "%s/" TQ_MANIFEST, directory).text);
    unlink(tq_path_of(&unlimited, "%s/" TQ_PROGRESS, directory).text);
    tq_sweep_factors(directory, NULL);
    rmdir(directory);
}
