/* The task runtime. An algorithm is a sequential loop that submits tasks, each naming the tiles it
 * reads and writes. The result is as if they ran in that order; the runtime runs independent ones
 * at once, and moves tiles between disk and memory ahead of them.
 *
 * After a failure, submitting does nothing, so loops need no checks: tq_wait() reports it. */
#ifndef TQ_RUNTIME_RUNTIME_H
#define TQ_RUNTIME_RUNTIME_H

#include "runtime/config.h"
#include "runtime/task.h"

tq_status tq_runtime_create(tq_call *call, const tq_runtime_config *config, tq_runtime **runtime);
void tq_runtime_free(tq_runtime *runtime);

tq_call *tq_runtime_call(const tq_runtime *runtime);
int tq_runtime_threads(const tq_runtime *runtime);
bool tq_runtime_direct(const tq_runtime *runtime);
struct tq_accelerator *tq_runtime_accelerator(const tq_runtime *runtime);
tq_runtime_counts tq_runtime_totals(tq_runtime *runtime);

/* Adds to those what a task has written past the cache. */
void tq_count_written(tq_runtime *runtime, int64_t bytes);

/* What a phase of work asks of the budget, in bytes. */
typedef struct tq_needs {
    int64_t tiles;     /* the least cache that runs every task: see tq_room_for() */
    int64_t workspace; /* of each worker */
    int64_t hidden;    /* what libraries allocate on each worker */
    int64_t later;     /* what the caller will still allocate */
    int64_t device_tiles, device_later; /* the same on a device, for the tasks that run there */
    int64_t enough; /* if not 0, a larger cache would only cost the time to clear its pages */
} tq_needs;

static inline tq_needs tq_needs_max(tq_needs a, tq_needs b) {
    return (tq_needs){tq_max(a.tiles, b.tiles),
                      tq_max(a.workspace, b.workspace),
                      tq_max(a.hidden, b.hidden),
                      tq_max(a.later, b.later),
                      tq_max(a.device_tiles, b.device_tiles),
                      .device_later = tq_max(a.device_later, b.device_later)};
}

/* The cache in which a task with tiles of these sizes finds room however they lie. */
int64_t tq_room_for(int64_t a, int64_t b, int64_t c);

/* The bytes that these needs take from the budget. */
int64_t tq_runtime_least(const tq_runtime *runtime, tq_needs needs);

/* Whether the device, if there is one, has room for these needs. */
bool tq_device_holds(const tq_runtime *runtime, tq_needs needs);

/* Begins a phase: the cache gets all of the budget that the other needs leave, or none if
 * needs.tiles is 0. Ending it waits for the tasks, forgets all tiles, and returns the memory. */
tq_status tq_phase_begin(tq_runtime *runtime, tq_needs needs);
tq_status tq_phase_end(tq_runtime *runtime);

/* The bytes of cache that an algorithm can fill with the tiles it wants to keep, leaving room for
 * those that stream past. Valid before tq_phase_begin() too. */
int64_t tq_runtime_keepable(const tq_runtime *runtime, tq_needs needs);

void tq_submit(tq_runtime *runtime, const tq_task *task);

/* Like tq_split(), for parts that need the phase's workspace. A worker that calls it runs some of
 * them, and so must keep nothing where they write. */
typedef void tq_worker_part_fn(void *self, int64_t part, void *workspace);
void tq_share_out(tq_runtime *runtime, int64_t parts, tq_worker_part_fn *run, void *self);

/* Calls `side` each time that another `flops` have been submitted, until this is called with NULL.
 * What it submits, tasks without flops, then runs beside those instead of holding them up. */
void tq_interleave(tq_runtime *runtime, double flops, void (*side)(void *self), void *self);

/* After the tasks so far: write this tile to its store; or forget what it holds. */
void tq_save(tq_runtime *runtime, tq_tile *tile);
void tq_drop(tq_runtime *runtime, tq_tile *tile);

/* Waits for every task and transfer, and returns the call's status. */
tq_status tq_wait(tq_runtime *runtime);

/* Waits, and forgets tiles so that their structs can be freed. */
void tq_retire(tq_runtime *runtime, tq_tile *tiles, int64_t count);

static inline tq_operand tq_as(tq_access access, tq_operand a) {
    a.access = access;
    return a;
}

static inline tq_operand tq_operand_part(tq_operand a, int64_t row, int64_t col, int64_t rows,
                                         int64_t cols) {
    a.offset += tq_index(a.matrix, row, col) * tq_type_size(a.matrix.type);
    a.matrix.rows = rows;
    a.matrix.cols = cols;
    return a;
}

static inline tq_operand tq_top(tq_operand a, int64_t rows) {
    return tq_operand_part(a, 0, 0, rows, a.matrix.cols);
}

#endif
