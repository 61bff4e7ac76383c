/* The context, and the option structs that callers pass. */
#include "base/communicator.h"
#include "jobs/context/job.h"
#include "jobs/context/machine.h"

#include <stdlib.h>
#include <string.h>

const char *tq_version(void) {
    return TQ_VERSION;
}

tq_status tq_expect(tq_call *call, bool condition, const char *message) {
    return condition ? call->status : tq_fail(call, TQ_ERR_USAGE, "%s", message);
}

/* A struct's last padding may hold anything, so a new field must start beyond its old size. */
tq_status tq_take_options(tq_call *call, const void *theirs, void *ours, size_t size) {
    size_t given = theirs ? *(const size_t *)theirs : size;
    memset(ours, 0, size);
    if (tq_expect(call, given >= sizeof given && given < 4096,
                  "an option struct must start with its size: {.size = sizeof options}"))
        return call->status;
    for (size_t k = size; k < given; k++)
        tq_expect(call, ((const char *)theirs)[k] == 0,
                  "an option comes from a newer tomoqr; upgrade the library");
    if (theirs)
        memcpy(ours, theirs, given < size ? given : size);
    return call->status;
}

tq_status tq_context_create(const tq_context_options *options, tq_context **result) {
    tq_context *context = *result = calloc(1, sizeof *context);
    if (!context)
        return TQ_ERR_MEMORY;
    tq_call *call = &context->call;
    tq_context_options *o = &context->options;
    tq_take_options(call, options, o, sizeof *o);
    tq_expect(call,
              o->memory >= 0 && o->threads >= 0 && o->device_memory >= 0 && o->device_index >= 0,
              "memory, threads and the device's index cannot be negative");
    tq_expect(call,
              o->io <= TQ_IO_BUFFERED && o->eviction <= TQ_EVICT_LRU && o->device <= TQ_DEVICE_CUDA,
              "unknown I/O mode, eviction policy or device");
    context->scratch = tq_path_of(call, "%s", o->scratch ? o->scratch : "");
    context->trace_path = tq_path_of(call, "%s", o->trace ? o->trace : "");
    o->scratch = o->trace = NULL; /* the caller's strings need not outlive this call */
    if (o->mpi && !call->status)
        tq_communicator_join(call, &context->communicator);
    tq_rank_info place = tq_rank_info_of(context->communicator);
    o->memory = o->memory ? o->memory : tq_default_memory(place.local_ranks);
    o->threads = o->threads ? o->threads : tq_default_threads(place.local_ranks);
    if (place.rank > 0)
        *context->trace_path.text = '\0';
    return call->status;
}

void tq_context_free(tq_context *context) {
    if (!context)
        return;
    tq_communicator_leave(context->communicator, context->call.message);
    free(context->report_text);
    free(context);
}

int tq_rank(const tq_context *context) {
    return context ? tq_rank_info_of(context->communicator).rank : 0;
}

const char *tq_message(const tq_context *context) {
    return context ? context->call.message : "out of memory";
}

const char *tq_report(const tq_context *context) {
    return context && context->report_text ? context->report_text : "{}";
}
