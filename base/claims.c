#include "base/claims.h"

#include <fcntl.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <xxhash.h>

typedef struct claim {
    tq_file_id id;
    bool is_output;
} claim;

tq_file_id tq_id_of_file(const char *path) {
    struct stat file;
    struct statx times;
    if (stat(path, &file))
        return (tq_file_id){0};
    tq_file_id id = {file.st_dev, file.st_ino, .birth = 0};
    if (statx(AT_FDCWD, path, 0, STATX_BTIME, &times) == 0 && times.stx_mask & STATX_BTIME)
        id.birth = times.stx_btime.tv_sec * 1000000000 + times.stx_btime.tv_nsec;
    return id;
}

static int by_id(const void *a, const void *b) {
    return memcmp(&((const claim *)a)->id, &((const claim *)b)->id, sizeof(tq_file_id));
}

static tq_status stake(tq_call *call, claim wanted, const char *name) {
    if (!call->keeps_claims || (wanted.id.device == 0 && wanted.id.inode == 0))
        return call->status;
    claim *const *earlier = tfind(&wanted, &call->claims, by_id);
    if (earlier && (*earlier)->is_output != wanted.is_output)
        return tq_fail(
            call, TQ_ERR_INPUT,
            "%s is both an input and the output, and would be lost; give the output another name",
            name);
    if (earlier)
        return call->status;
    claim *kept = malloc(sizeof *kept);
    if (kept)
        *kept = wanted;
    if (kept && tsearch(kept, &call->claims, by_id))
        return call->status;
    free(kept);
    return tq_fail(call, TQ_ERR_MEMORY, "out of memory");
}

static uint64_t stamp_of(const char *path) {
    struct stat file;
    if (stat(path, &file))
        return 0;
    const int64_t facts[] = {file.st_size, file.st_mtim.tv_sec, file.st_mtim.tv_nsec,
                             (int64_t)file.st_ino};
    return XXH3_64bits(facts, sizeof facts);
}

tq_status tq_claim_input(tq_call *call, const char *path) {
    call->input_stamps += stamp_of(path);
    return stake(call, (claim){tq_id_of_file(path), .is_output = false}, path);
}

tq_status tq_claim_output(tq_call *call, const char *path) {
    return stake(call, (claim){tq_id_of_file(path), .is_output = true}, path);
}

tq_status tq_claim_earlier_input(tq_call *call, tq_file_id id, const char *name) {
    return stake(call, (claim){id, .is_output = false}, name);
}

void tq_release_claims(tq_call *call) {
    tdestroy(call->claims, free);
    call->claims = NULL;
}
