/* A factor's directory: its lock, and which of its files are ours to remove. */
#ifndef TQ_JOBS_STORE_FACTOR_DIRECTORY_H
#define TQ_JOBS_STORE_FACTOR_DIRECTORY_H

#include "base/files.h"

/* Takes the writer's lock, which ends with the descriptor, and so with the process. -1 on failure.
 */
int tq_lock_factor(tq_call *call, const char *directory, bool wait);

/* `name` is TQ_MANIFEST or TQ_PROGRESS. */
bool tq_holds_record(const char *directory, const char *name);
/* Whether a directory holds a factor, finished or not. */
bool tq_is_factor(const char *directory);

/* Removes a factor, finished or not, and its directory unless that holds other files. */
void tq_remove_factor(const char *directory);

/* Removes the tile and matrix files of every factor but *keep, and nothing that is not ours. */
void tq_sweep_factors(const char *directory, const uint64_t *keep);

bool tq_holds_tiles(const char *directory);
bool tq_holds_foreign_files(const char *directory);

#endif
