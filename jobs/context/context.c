/* The context, and the option structs that callers pass. */
#include "base/communicator.h"
#include "jobs/context/job.h"
#include "jobs/context/machine.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

const char *tq_version(void) {
    return TQ_VERSION;
}

static tq_status set_up(tq_context *context, const tq_context_options *theirs) {
    tq_call *call = &context->call;
    tq_context_options *o = &context->options;
    TQ_TRY(tq_take_options(call, theirs, o, sizeof *o));
    bool positive =
        o->memory >= 0 && o->threads >= 0 && o->device_memory >= 0 && o->device_index >= 0;
    bool known =
        o->io <= TQ_IO_BUFFERED && o->eviction <= TQ_EVICT_LRU && o->device <= TQ_DEVICE_CUDA;
    TQ_TRY(tq_expect(call, positive, "memory, threads and the device's index cannot be negative"));
    TQ_TRY(tq_expect(call, known, "unknown I/O mode, eviction policy or device"));
    context->scratch = tq_path_of(call, "%s", o->scratch ? o->scratch : "");
    context->trace_path = tq_path_of(call, "%s", o->trace ? o->trace : "");
    TQ_TRY(call->status);
    if (o->mpi)
        TQ_TRY(tq_communicator_join(call, &context->communicator));
    return TQ_OK;
}

tq_status tq_context_create(const tq_context_options *options, tq_context **result) {
    tq_context *context = *result = calloc(1, sizeof *context);
    if (!context)
        return TQ_ERR_MEMORY;
    tq_status status = set_up(context, options);
    tq_context_options *o = &context->options;
    tq_rank_info place = tq_rank_info_of(context->communicator);
    o->scratch = o->trace = NULL; /* the caller's strings need not outlive this call */
    o->threads = o->threads ? o->threads : tq_default_threads(place.local_ranks);
    o->memory = o->memory ? o->memory : tq_default_memory(place.local_ranks, o->threads);
    if (place.rank > 0)
        *context->trace_path.text = '\0';
    return status;
}

void tq_context_free(tq_context *context) {
    if (!context)
        return;
    tq_communicator_leave(context->communicator, context->call.message);
    tq_forget_report(context);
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

static const json_t *reported(const tq_context *context, const char *key) {
    return context ? json_object_get(context->last_report, key) : NULL;
}

const tq_finding *tq_finding_at(const tq_context *context, int index) {
    bool exists = index >= 0 && (size_t)index < json_array_size(reported(context, "findings"));
    return exists && context->last_findings ? &context->last_findings[index] : NULL;
}

static double reported_number(const tq_context *context, const char *key) {
    return json_is_number(reported(context, key)) ? json_number_value(reported(context, key)) : NAN;
}

double tq_center_used(const tq_context *context) {
    return reported_number(context, "center");
}

double tq_center_confidence(const tq_context *context) {
    return reported_number(context, "center_confidence");
}
