#include "base/call.h"

#include <errno.h>
#include <malloc.h>
#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>

tq_status tq_fail(tq_call *call, tq_status status, const char *format, ...) {
    tq_status first = TQ_OK;
    if (!atomic_compare_exchange_strong(&call->status, &first, status))
        return first;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(call->message, sizeof call->message, format, arguments);
    va_end(arguments);
    return status;
}

tq_status tq_fail_system(tq_call *call, int error, const char *action, const char *path) {
    char buffer[128];
    const char *cause = strerror_r(error, buffer, sizeof buffer);
    if (error == ENOSPC || error == EDQUOT || error == EFBIG)
        return tq_fail(call, TQ_ERR_DISK, "cannot %s %s: %s; free some space or use another disk",
                       action, path, cause);
    return tq_fail(call, error == ENOMEM ? TQ_ERR_MEMORY : TQ_ERR_IO, "cannot %s %s: %s%s", action,
                   path, cause, error == ENOENT ? "; check the path" : "");
}

void tq_forgive(tq_call *call) {
    call->status = TQ_OK;
    call->message[0] = '\0';
}

void tq_note(tq_call *call, const char *format, ...) {
    if (!call->note)
        return;
    char text[TQ_MESSAGE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    call->note(call->user, text);
}

static void report_finding(tq_call *call, const char *kind, bool corrected, const char *format,
                           va_list arguments) {
    char text[TQ_MESSAGE];
    vsnprintf(text, sizeof text, format, arguments);
    if (call->finding)
        call->finding(call->user, kind, corrected, text);
}

void tq_corrected(tq_call *call, const char *kind, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    report_finding(call, kind, true, format, arguments);
    va_end(arguments);
}

void tq_warn(tq_call *call, const char *kind, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    report_finding(call, kind, false, format, arguments);
    va_end(arguments);
}

void tq_expect_stages_of(tq_call *call, const tq_expected_stage *stages, int count) {
    memset(call->expected, 0, sizeof call->expected);
    memcpy(call->expected, stages, (size_t)tq_min(count, TQ_MOST_EXPECTED) * sizeof *stages);
    call->span = call->covers_job ? call->span : 0;
    call->covers_job = true;
}

/* An expected stage has its own cost, and those ahead of it will not come any more. */
static double share_of_stage(tq_call *call, const char *name, double cost) {
    double later = 0;
    for (int k = 0; k < TQ_MOST_EXPECTED && call->expected[k].name; k++) {
        later += call->expected[k].cost;
        if (call->expected[k].cost == 0 || strcmp(call->expected[k].name, name) != 0)
            continue;
        cost = call->expected[k].cost;
        later = 0;
        for (int earlier = 0; earlier <= k; earlier++)
            call->expected[earlier].cost = 0;
    }
    return cost > 0 ? cost / (cost + later) : 0;
}

static void begin_stage(tq_call *call, const char *name, double work, bool in_flops) {
    const double flops_a_nanosecond = 50;
    double cost = in_flops ? work / flops_a_nanosecond : 0;
    call->from = call->covers_job ? call->from + call->span : 0;
    call->span = call->covers_job ? (1 - call->from) * share_of_stage(call, name, cost) : 1;
    call->stage = name;
    call->work = work;
    call->in_flops = in_flops;
    call->done = call->reported_at = 0;
    tq_advance(call, 0);
}

void tq_stage(tq_call *call, const char *name, double work) {
    begin_stage(call, name, work, false);
}

void tq_stage_of_flops(tq_call *call, const char *name, double flops) {
    begin_stage(call, name, flops, true);
}

tq_status tq_advance(tq_call *call, double work) {
    const double interval = 0.05;
    call->done += work;
    if (call->listen)
        call->listen(call);
    if (!call->progress || !call->stage || call->status)
        return call->status;
    double now = tq_seconds();
    if (now - call->reported_at < interval)
        return TQ_OK;
    call->reported_at = now;
    double fraction = call->done < call->work ? call->done / call->work : call->work > 0;
    if (call->progress(call->user, call->stage, fmin(1, call->from + call->span * fraction)))
        tq_fail(call, TQ_ERR_CANCELLED, "cancelled");
    return call->status;
}

static tq_status refuse_memory(tq_call *call, int64_t needed) {
    return tq_fail(call, TQ_ERR_MEMORY,
                   "too little memory: this job needs at least %" PRId64
                   "M and the budget is %s; raise --memory",
                   tq_ceil_div(needed, TQ_MIB), tq_bytes_label((double)call->budget).text);
}

tq_status tq_require_memory(tq_call *call, int64_t bytes) {
    return bytes > tq_available(call) ? refuse_memory(call, call->held + bytes) : call->status;
}

tq_status tq_charge(tq_call *call, int64_t bytes) {
    TQ_TRY(tq_require_memory(call, bytes));
    int64_t held = atomic_fetch_add(&call->held, bytes) + bytes;
    if (held <= call->budget)
        return TQ_OK;
    call->held -= bytes; /* another thread came in between */
    return refuse_memory(call, held);
}

void tq_refund(tq_call *call, int64_t bytes) {
    call->held -= bytes;
}

int64_t tq_available(const tq_call *call) {
    return call->budget - call->held;
}

int64_t tq_room_for_copy(const tq_call *call, int64_t views, int64_t detectors) {
    const int64_t bytes_for_a_value = 128, tables = 48 * TQ_MIB;
    int64_t for_slice =
        tq_product(tq_product(tq_max(views, detectors), detectors), bytes_for_a_value);
    int64_t beside_tables = tq_available(call) - tables;
    return for_slice >= beside_tables ? 0
                                      : tq_min(tq_available(call) / 3, beside_tables - for_slice);
}

/* The first touch of a huge page costs a fraction of that of its small ones. */
static void ask_for_huge_pages(char *memory, int64_t bytes) {
    const int64_t huge = 2 * TQ_MIB;
    int64_t skipped = huge - (int64_t)((uintptr_t)memory % (uintptr_t)huge);
    if (memory && bytes >= 2 * huge)
        madvise(memory + skipped, (size_t)((bytes - skipped) / huge * huge), MADV_HUGEPAGE);
}

void *tq_alloc(tq_call *call, int64_t count, int64_t size) {
    int64_t bytes = tq_max(1, tq_product(count, size));
    if (tq_charge(call, bytes))
        return NULL;
    void *memory = calloc(1, (size_t)bytes);
    /* The allocator's own figure is the one that tq_free() can find again. */
    call->held += (int64_t)malloc_usable_size(memory) - bytes;
    call->peak = tq_max(call->peak, call->held);
    ask_for_huge_pages(memory, bytes);
    if (!memory)
        tq_fail(call, TQ_ERR_MEMORY, "the machine refused %s of memory; lower --memory",
                tq_bytes_label((double)bytes).text);
    return memory;
}

void tq_free(tq_call *call, void *memory) {
    tq_refund(call, (int64_t)malloc_usable_size(memory));
    free(memory);
}

double tq_seconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

tq_label tq_bytes_label(double bytes) {
    static const char *const units[] = {"bytes", "KiB", "MiB", "GiB", "TiB", "PiB"};
    int unit = 0;
    for (; bytes >= 1024 && unit + 1 < TQ_COUNT(units); unit++)
        bytes /= 1024;
    tq_label label;
    snprintf(label.text, sizeof label.text, "%.4g %s", bytes, units[unit]);
    return label;
}
