/* The context, and the frame around every public call: tq_job_begin() ... tq_job_end(). */
#ifndef TQ_JOBS_CONTEXT_JOB_H
#define TQ_JOBS_CONTEXT_JOB_H

#include "formats/array/reader.h"
#include "jobs/context/json.h"
#include "jobs/context/options.h"
#include "runtime/runtime.h"

#define TQ_LEAST_MEMORY (64 * TQ_MIB)

struct tq_context {
    tq_context_options options;
    tq_path scratch, trace_path;
    char *report_text;
    json_t *last_report;       /* the same, which holds the texts of: */
    tq_finding *last_findings; /* from malloc() */
    struct tq_communicator *communicator;

    /* The call under way. */
    tq_call call;
    json_t *report, *notes, *findings;
    struct {
        bool is_open;
        size_t notes, findings; /* that came before it */
    } draft;
    tq_runtime *runtime;
    struct tq_accelerator *accelerator;
    tq_trace *trace;
    int blas_threads;
    double began;
};

/* `output` is the file or directory that the call will make, or NULL. */
tq_call *tq_job_begin(tq_context *context, const char *output);
tq_call *tq_job_begin_for(tq_context *context, const tq_data *output);

/* Makes it a call of all ranks, if the context has joined any. */
void tq_job_together(tq_context *context, const char *command);

/* Opens the GPU that the options ask for, if any. It must come before the runtime. */
tq_status tq_job_use_device(tq_context *context);

/* Sets context->runtime and starts its workers, unless that has been done. */
tq_status tq_job_start_runtime(tq_context *context);
tq_status tq_job_end(tq_context *context);

/* Frees what the last call has left for its caller. */
void tq_forget_report(tq_context *context);

/* Adds to the report, and takes the reference. */
void tq_job_report(tq_context *context, const char *key, json_t *value);

/* Puts the findings, those to come too, into the report. */
void tq_job_report_findings(tq_context *context);

/* Notes and findings are held back from the first call until the second, which tells them or drops
 * them. */
void tq_job_begin_draft(tq_context *context);
void tq_job_end_draft(tq_context *context, bool keeps);

bool tq_job_has_warned_of(const tq_context *context, const char *kind);

/* For --strict: fails with the first warning so far, if there is one. */
tq_status tq_job_refuse_warnings(tq_context *context);

/* Zeroed memory outside the budget, for what the caller keeps. NULL after a failure. */
void *tq_new_handle(tq_call *call, size_t size);

/* Keep outputs from replacing the files of a geometry, which an earlier call has read, or an input
 * that is opened only after the outputs. Readers claim all other inputs. Either may be NULL. */
tq_status tq_claim_geometry(tq_call *call, const tq_geometry *geometry);
tq_status tq_claim_data(tq_call *call, const tq_data *input);

/* Fails now if the trace could not be written later. */
tq_status tq_job_check_trace(tq_context *context);

#endif
