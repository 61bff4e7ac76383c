#include "jobs/examine/fit/kept_calibration.h"

#include "base/communicator.h"
#include "jobs/context/json.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

enum { LISTS = 3 };

/* Only the same build reads it again, and so it is stored as it lies in memory. The revision's
 * lists follow it. */
typedef struct record {
    uint64_t checksum; /* of all that follows, with the key as its seed */
    tq_history history;
    tq_revision revision;
    int64_t bytes[LISTS];
} record;

static uint64_t with_text(uint64_t key, const char *text) {
    return XXH3_64bits_withSeed(text, text ? strlen(text) : 0, key + 1);
}

uint64_t tq_calibration_key(const tq_sinograms *s, const tq_geometry *described, bool fixed) {
    tq_scan_options o = s->opened_with.options;
    const char **texts[] = {&o.axes, &o.flats,  &o.darks,      &o.angles,
                            &o.keys, &o.shifts, &o.skip_views, &o.save_shifts};
    if (!*s->calibration_file.text || !tq_is_file(s->opened_with.data) || o.flats_array ||
        o.darks_array || o.angles_array)
        return 0;
    const uint64_t facts[] = {s->call->input_stamps, sizeof(record), fixed, s->keeps_beam,
                              s->keeps_stripes};
    uint64_t key = with_text(XXH3_64bits(facts, sizeof facts), tq_version());
    key = with_text(key, s->opened_with.data->name.text);
    for (int k = 0; k < TQ_COUNT(texts); k++) {
        key = with_text(key, *texts[k]);
        *texts[k] = NULL;
    }
    json_t *geometry = described ? tq_json_geometry(described, described->angle) : NULL;
    char *description = json_dumps(geometry, 0);
    key = with_text(key, description);
    free(description);
    json_decref(geometry);
    return XXH3_64bits_withSeed(&o, sizeof o, key) | 1;
}

static uint64_t checksum_of(const record *r, int64_t bytes, uint64_t key) {
    return XXH3_64bits_withSeed(&r->history, (size_t)bytes - offsetof(record, history), key);
}

static void take_record(tq_sinograms *s, const record *r, tq_history *history) {
    void *list[LISTS];
    const char *next = (const char *)(r + 1);
    for (int k = 0; k < LISTS; k++) {
        list[k] = r->bytes[k] ? tq_alloc(s->call, r->bytes[k], 1) : NULL;
        if (list[k])
            memcpy(list[k], next, (size_t)r->bytes[k]);
        next += r->bytes[k];
    }
    *history = r->history;
    s->revision = r->revision;
    s->revision.shift = list[0];
    s->revision.patterns.weight = list[1];
    s->revision.pattern_amount = list[2];
}

tq_status tq_recall_calibration(tq_sinograms *s, uint64_t key, tq_history *history) {
    struct stat file;
    int fd = key ? open(s->calibration_file.text, O_RDONLY | O_NOFOLLOW | O_CLOEXEC) : -1;
    if (fd < 0)
        return TQ_OK;
    bool may_be_ours =
        fstat(fd, &file) == 0 && tq_within(file.st_size, sizeof(record), tq_available(s->call) / 2);
    record *r = may_be_ours ? tq_alloc(s->call, file.st_size, 1) : NULL;
    if (r && tq_transfer_all(fd, false, r, file.st_size, 0) == 0 &&
        r->checksum == checksum_of(r, file.st_size, key))
        take_record(s, r, history);
    tq_free(s->call, r);
    close(fd);
    return s->call->status;
}

tq_status tq_keep_calibration(const tq_sinograms *s, uint64_t key, const tq_history *history) {
    const tq_revision *found = &s->revision;
    const void *list[LISTS] = {found->shift, found->patterns.weight, found->pattern_amount};
    const int64_t doubles[LISTS] = {2 * s->views, found->patterns.count * found->patterns.flats,
                                    TQ_MOST_FLAT_PATTERNS * s->views};
    if (!key || tq_rank_info_of(s->call->communicator).rank > 0)
        return TQ_OK;
    int64_t used = sizeof(record);
    record *r = tq_alloc(s->call, used + 8 * (doubles[0] + doubles[1] + doubles[2]), 1);
    TQ_TRY(s->call->status);
    r->history = *history;
    r->revision = *found;
    for (int k = 0; k < LISTS; k++) {
        r->bytes[k] = list[k] ? 8 * doubles[k] : 0;
        if (list[k])
            memcpy((char *)r + used, list[k], (size_t)r->bytes[k]);
        used += r->bytes[k];
    }
    r->checksum = checksum_of(r, used, key);
    unlink(s->calibration_file.text);
    tq_write_file(&(tq_call){0}, s->calibration_file.text, r, used);
    tq_free(s->call, r);
    return TQ_OK;
}
