/* A timeline in the Chrome trace format, which Perfetto opens. */
#ifndef TQ_RUNTIME_TRACE_H
#define TQ_RUNTIME_TRACE_H

#include "base/call.h"

typedef struct tq_trace tq_trace;

tq_status tq_trace_begin(tq_call *call, const char *path, tq_trace **trace);
tq_status tq_trace_finish(tq_trace *trace);

/* Callers take turns. Names are literals that need no escaping; times are from tq_seconds().
 * Lane 0 is the calling thread and the others are workers. */
void tq_trace_task(tq_trace *trace, const char *name, int lane, double began, double ended);
void tq_trace_transfer(tq_trace *trace, bool write, int64_t bytes, double began, double ended);

#endif
