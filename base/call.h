/* The state of one library call: its first failure, its memory budget, notes and progress. */
#ifndef TQ_BASE_CALL_H
#define TQ_BASE_CALL_H

#include "base/sizes.h"
#include "tomoqr.h"

#include <inttypes.h>
#include <stdatomic.h>
#include <stdbool.h>

#define TQ_PRINTF(index) __attribute__((format(printf, index, (index) + 1)))

enum { TQ_MESSAGE = 1536, TQ_PATH = 4096 };

/* A stage that a job expects, and about how many nanoseconds it will take one core. */
typedef struct tq_expected_stage {
    const char *name;
    double cost;
} tq_expected_stage;

enum { TQ_MOST_EXPECTED = 12 };

typedef struct tq_call {
    _Atomic tq_status status;
    char message[TQ_MESSAGE];

    int64_t budget; /* bytes */
    _Atomic int64_t held, peak;
    const struct tq_team *team; /* NULL until a runtime lends its workers */
    bool has_gdcm;              /* and has been charged for it */
    char scratch[TQ_PATH];
    bool overwrite;
    bool keeps_claims; /* on files: see claims.h */
    void *claims;
    uint64_t input_stamps; /* a sum over the sizes and times of the files claimed as inputs */
    struct tq_new_folder *new_folders; /* made for its outputs: see output.h */

    tq_progress_fn *progress;
    tq_note_fn *note;
    void (*finding)(void *user, const char *kind, bool corrected, const char *text);
    void *user;
    const char *stage;
    double work, done; /* of the stage, in any one unit */
    bool in_flops;     /* then the runtime counts what is done */
    double reported_at;
    tq_expected_stage
        expected[TQ_MOST_EXPECTED]; /* those still to come, up to one without a name */
    bool covers_job;                /* progress does, and not each stage anew */
    double from, span;              /* the stage's part of the whole */

    struct tq_communicator *communicator; /* NULL unless the call is made on several ranks */
    void (*listen)(struct tq_call *call); /* for those ranks, whenever work advances */
} tq_call;

/* Records a failure unless one came before, and returns the first. Any thread may fail. */
tq_status tq_fail(tq_call *call, tq_status status, const char *format, ...) TQ_PRINTF(3);

/* The same for "cannot <action> <path>" with the cause in `error`, an errno value. */
tq_status tq_fail_system(tq_call *call, int error, const char *action, const char *path);

/* One step of a function that owns nothing: a failure ends it with that status. What needs freeing
 * belongs to a caller, which runs the steps as one function and then cleans up. */
#define TQ_TRY(step)                                                                               \
    do {                                                                                           \
        tq_status tq_step_status = (step);                                                         \
        if (tq_step_status)                                                                        \
            return tq_step_status;                                                                 \
    } while (0)

/* Fails, with the budget that would do, unless this much is free. Charging also takes it. */
tq_status tq_require_memory(tq_call *call, int64_t bytes);
tq_status tq_charge(tq_call *call, int64_t bytes);
void tq_refund(tq_call *call, int64_t bytes);
int64_t tq_available(const tq_call *call);

/* What a copy of a whole scan may keep in memory. The rest is for the work on it, and is enough for
 * any method on one slice of so many views and detectors. */
int64_t tq_room_for_copy(const tq_call *call, int64_t views, int64_t detectors);

/* Zeroed memory inside the budget; NULL if this or anything before it failed. */
void *tq_alloc(tq_call *call, int64_t count, int64_t size);
void tq_free(tq_call *call, void *memory);

/* The rest is for the calling thread only. */

/* Clears a failure that the caller has a way around. No task may be under way. */
void tq_forgive(tq_call *call);

void tq_note(tq_call *call, const char *format, ...) TQ_PRINTF(2);

/* A note on something wrong with the input, which is either put right or not. docs/findings.md
 * lists the kinds. The text gives the evidence, and the option that overrides it. */
void tq_corrected(tq_call *call, const char *kind, const char *format, ...) TQ_PRINTF(3);
void tq_warn(tq_call *call, const char *kind, const char *format, ...) TQ_PRINTF(3);

/* From now on, progress runs once over the whole job. A stage gets its share of what is left, and
 * one that is not in the list gets none, unless it counts flops. The list can be replaced at any
 * time. */
void tq_expect_stages_of(tq_call *call, const tq_expected_stage *stages, int count);

void tq_stage(tq_call *call, const char *name, double work);
void tq_stage_of_flops(tq_call *call, const char *name, double flops);

/* Adds finished work, and gives the user the chance to cancel. Returns the call's status. */
tq_status tq_advance(tq_call *call, double work);

double tq_seconds(void);

/* Short text by value, for use inside a message. */
typedef struct tq_label {
    char text[96];
} tq_label;

tq_label tq_bytes_label(double bytes);

#endif
