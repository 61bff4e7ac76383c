/* The files that a call reads, and those that it replaces or removes. No file may be both. Files
 * are known by their identity, so links and other spellings of a path make no difference. */
#ifndef TQ_BASE_CLAIMS_H
#define TQ_BASE_CLAIMS_H

#include "base/call.h"

/* A file system gives a removed file's inode to a new one, which the time of birth tells apart. */
typedef struct tq_file_id {
    uint64_t device, inode; /* both 0 if there is no such file */
    int64_t birth;          /* in nanoseconds; 0 if the file system does not keep it */
} tq_file_id;

/* Follows symbolic links. */
tq_file_id tq_id_of_file(const char *path);

/* Whoever opens an input or replaces an output says so first. The second of two conflicting claims
 * fails the call. A file that does not exist needs none. For the calling thread only. */
tq_status tq_claim_input(tq_call *call, const char *path);
tq_status tq_claim_output(tq_call *call, const char *path);

/* For an input that an earlier call has read. `name` is for the message. */
tq_status tq_claim_earlier_input(tq_call *call, tq_file_id id, const char *name);

void tq_release_claims(tq_call *call);

#endif
