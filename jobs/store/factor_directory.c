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
#include <sys/stat.h>
#include <unistd.h>

/* The first release takes a file of this name for litter, and so does not refuse its directory. */
#define LOCK_FILE ".tomoqr-lock.partial"

/* A file system without locks gives another error, and then has no protection. */
static bool is_held_elsewhere(int fd) {
    return flock(fd, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK;
}

/* On NFS only a regular file's lock reaches other machines. Its holder removes it in the end, so a
 * lock counts only if the file still has its name. A directory that we cannot write needs none. */
static bool try_lock(tq_factor_lock *lock) {
    struct stat locked, named;
    if (is_held_elsewhere(lock->directory))
        return false;
    lock->file = openat(lock->directory, LOCK_FILE, O_RDWR | O_CREAT | O_CLOEXEC, 0666);
    if (lock->file < 0)
        return true;
    bool taken = !is_held_elsewhere(lock->file) && fstat(lock->file, &locked) == 0 &&
                 fstatat(lock->directory, LOCK_FILE, &named, 0) == 0 &&
                 named.st_ino == locked.st_ino;
    if (!taken)
        close(lock->file);
    return taken;
}

tq_status tq_lock_factor(tq_call *call, const char *directory, bool wait, tq_factor_lock *lock) {
    *lock = (tq_factor_lock){.directory = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC)};
    if (lock->directory < 0)
        return tq_fail_system(call, errno, "use as a factor directory", directory);
    for (int tries = 0; !call->status && !(lock->held = try_lock(lock)); tries++) {
        if (!wait)
            tq_fail(call, TQ_ERR_INPUT, "another process is writing %s; wait for it to end",
                    directory);
        else if (tries == 0)
            tq_note(call, "waiting for another process that is writing %s", directory);
        tq_stage(call, "wait", 0);
        usleep(wait ? 100000 : 0);
    }
    if (!lock->held)
        close(lock->directory);
    return lock->held ? TQ_OK : call->status;
}

void tq_unlock_factor(tq_factor_lock *lock) {
    if (lock->held && lock->file >= 0) {
        unlinkat(lock->directory, LOCK_FILE, 0);
        close(lock->file);
    }
    if (lock->held)
        close(lock->directory);
    lock->held = false;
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
    if (strcmp(name, LOCK_FILE) == 0)
        return RECORD;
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

tq_status tq_claim_factor(tq_call *call, const char *directory,
                          tq_status (*claim)(tq_call *call, const char *path)) {
    DIR *listing = opendir(directory);
    for (const struct dirent *entry; listing && (entry = readdir(listing)) != NULL;)
        if (*entry->d_name != '.' && kind_of(entry->d_name) != FOREIGN)
            claim(call, tq_path_of(call, "%s/%s", directory, entry->d_name).text);
    if (listing)
        closedir(listing);
    return call->status;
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
}
