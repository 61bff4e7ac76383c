/* A factor's directory: its lock, and which of its files are ours to remove. */
#ifndef TQ_JOBS_STORE_FACTOR_DIRECTORY_H
#define TQ_JOBS_STORE_FACTOR_DIRECTORY_H

#include "base/files.h"

/* The writer's lock, which ends with the process at the latest. It is on a file in the directory,
 * and for the first release's sake on the directory too. */
typedef struct tq_factor_lock {
    bool held;
    int directory, file;
} tq_factor_lock;

tq_status tq_lock_factor(tq_call *call, const char *directory, bool wait, tq_factor_lock *lock);
void tq_unlock_factor(tq_factor_lock *lock);

/* `name` is TQ_MANIFEST or TQ_PROGRESS. */
bool tq_holds_record(const char *directory, const char *name);
/* Whether a directory holds a factor, finished or not. */
bool tq_is_factor(const char *directory);

/* Removes a factor's files, finished or not. */
void tq_remove_factor(const char *directory);

/* Removes the tile and matrix files of every factor but *keep, and nothing that is not ours. */
void tq_sweep_factors(const char *directory, const uint64_t *keep);

bool tq_holds_tiles(const char *directory);
bool tq_holds_foreign_files(const char *directory);

/* Claims the files of a factor with tq_claim_input() or tq_claim_output(). */
tq_status tq_claim_factor(tq_call *call, const char *directory,
                          tq_status (*claim)(tq_call *call, const char *path));

#endif
