#include "runtime/trace.h"

#include "base/output.h"

#include <errno.h>
#include <stdio.h>
#include <unistd.h>

struct tq_trace {
    tq_call *call;
    tq_output output;
    FILE *file;
    double origin;
    int64_t transfers;
};

tq_status tq_trace_begin(tq_call *call, const char *path, tq_trace **result) {
    tq_trace *trace = *result = tq_alloc(call, 1, sizeof *trace);
    if (!trace)
        return call->status;
    trace->call = call;
    trace->origin = tq_seconds();
    if (tq_output_begin(call, &trace->output, path, 0))
        return call->status;
    trace->file = fopen(trace->output.temporary.text, "we");
    if (!trace->file)
        return tq_fail_system(call, errno, "create", path);
    fputs("{\"traceEvents\":[\n"
          "{\"name\":\"thread_name\",\"ph\":\"M\",\"pid\":1,\"tid\":0,"
          "\"args\":{\"name\":\"caller\"}}",
          trace->file);
    return TQ_OK;
}

tq_status tq_trace_finish(tq_trace *trace) {
    if (!trace)
        return TQ_OK;
    tq_call *call = trace->call;
    if (trace->file) {
        fputs("\n]}\n", trace->file);
        bool failed = ferror(trace->file);
        if (fclose(trace->file) || failed)
            tq_fail_system(call, failed ? EIO : errno, "write", trace->output.path.text);
    }
    tq_output_finish(call, &trace->output);
    tq_free(call, trace);
    return call->status;
}

static int64_t microseconds(const tq_trace *trace, double time) {
    return (int64_t)((time - trace->origin) * 1e6);
}

void tq_trace_task(tq_trace *trace, const char *name, int lane, double began, double ended) {
    int64_t start = microseconds(trace, began);
    fprintf(trace->file,
            ",\n{\"name\":\"%s\",\"cat\":\"task\",\"ph\":\"X\",\"pid\":1,\"tid\":%d,\"ts\":%" PRId64
            ",\"dur\":%" PRId64 "}",
            name, lane, start, microseconds(trace, ended) - start);
}

/* Transfers overlap, so they are asynchronous spans rather than slices of one lane. */
void tq_trace_transfer(tq_trace *trace, bool write, int64_t bytes, double began, double ended) {
    trace->transfers++;
    for (int end = 0; end < 2; end++)
        fprintf(trace->file,
                ",\n{\"name\":\"%s\",\"cat\":\"disk\",\"ph\":\"%c\",\"pid\":1,\"tid\":0,"
                "\"id\":%" PRId64 ",\"ts\":%" PRId64 ",\"args\":{\"bytes\":%" PRId64 "}}",
                write ? "write" : "read", end ? 'e' : 'b', trace->transfers,
                microseconds(trace, end ? ended : began), bytes);
}
