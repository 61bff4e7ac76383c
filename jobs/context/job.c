#include "jobs/context/job.h"

#include "base/communicator.h"
#include "base/output.h"
#include "formats/input.h"
#include "jobs/context/device_check.h"
#include "jobs/context/machine.h"
#include "matgen/geometry.h"
#include "runtime/accelerator.h"
#include "tasks/cpu/cpu.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* Resident memory that no allocation of ours accounts for: code, libraries, stacks and reports. */
#define PROGRAM_BYTES (28 * TQ_MIB)
#define MPI_BYTES (16 * TQ_MIB)
#define LEAST_MEMORY_WITH_CUDA (1024 * TQ_MIB)

/* A worker with its buffers and the tiles it works on. */
#define BYTES_PER_THREAD (32 * TQ_MIB)

/* A step that is repeated need not repeat itself. Returns whether the text is new. */
static bool keep_text(tq_context *context, const char *text, tq_note_fn *tell) {
    json_t *note = tq_json_text(text), *earlier;
    size_t k;
    json_array_foreach(context->notes, k, earlier) {
        if (json_equal(note, earlier)) {
            json_decref(note);
            return false;
        }
    }
    json_array_append_new(context->notes, note);
    if (tell && !context->draft.is_open)
        tell(context->options.user, text);
    return true;
}

static void keep_note(void *self, const char *text) {
    tq_context *context = self;
    keep_text(context, text, context->options.note);
}

static void keep_finding(void *self, const char *kind, bool corrected, const char *text) {
    tq_context *context = self;
    const tq_context_options *o = &context->options;
    if (!keep_text(context, text, o->warning && !corrected ? o->warning : o->note))
        return;
    json_array_append_new(context->findings, json_pack("{s:s, s:s, s:o}", "kind", kind, "action",
                                                       corrected ? "corrected" : "warned", "text",
                                                       tq_json_text(text)));
}

static const char *member(const json_t *finding, const char *key) {
    return json_string_value(json_object_get(finding, key));
}

/* The first warning whose member has this value, or with NULL the first of all. */
static const json_t *find_warning(const tq_context *context, const char *key, const char *value) {
    json_t *finding;
    size_t k;
    json_array_foreach(context->findings, k, finding) {
        if (strcmp(member(finding, "action"), "warned") == 0 &&
            (!key || strcmp(member(finding, key), value) == 0))
            return finding;
    }
    return NULL;
}

bool tq_job_has_warned_of(const tq_context *context, const char *kind) {
    return find_warning(context, "kind", kind);
}

void tq_job_begin_draft(tq_context *context) {
    context->draft.is_open = true;
    context->draft.notes = json_array_size(context->notes);
    context->draft.findings = json_array_size(context->findings);
}

static void cut_list(json_t *list, size_t length) {
    while (json_array_size(list) > length)
        json_array_remove(list, length);
}

void tq_job_end_draft(tq_context *context, bool keeps) {
    const tq_context_options *o = &context->options;
    context->draft.is_open = false;
    if (!keeps) {
        cut_list(context->notes, context->draft.notes);
        cut_list(context->findings, context->draft.findings);
    }
    for (size_t k = context->draft.notes; k < json_array_size(context->notes); k++) {
        const char *text = json_string_value(json_array_get(context->notes, k));
        tq_note_fn *tell = o->warning && find_warning(context, "text", text) ? o->warning : o->note;
        if (tell)
            tell(o->user, text);
    }
}

static int pass_progress(void *self, const char *stage, double fraction) {
    const tq_context *context = self;
    return context->options.progress(context->options.user, stage, fraction);
}

/* /var/tmp comes before /tmp, which is often memory. */
static tq_path scratch_for(tq_context *context, const char *output) {
    if (*context->scratch.text)
        return context->scratch;
    tq_path beside = tq_nearest_existing(tq_parent_of(output ? output : "").text);
    if (output && access(beside.text, W_OK) == 0)
        return beside;
    const char *named = secure_getenv("TMPDIR");
    return tq_path_of(&context->call, "%s",
                      named && *named            ? named
                      : access("/var/tmp", W_OK) ? "/tmp"
                                                 : "/var/tmp");
}

tq_call *tq_job_begin(tq_context *context, const char *output) {
    const tq_context_options *o = &context->options;
    tq_call *call = &context->call;
    *call = (tq_call){.budget = o->memory,
                      .held = PROGRAM_BYTES + (context->communicator ? MPI_BYTES : 0),
                      .overwrite = o->overwrite,
                      .keeps_claims = true,
                      .progress = o->progress ? pass_progress : NULL,
                      .note = keep_note,
                      .finding = keep_finding,
                      .user = context};
    memcpy(call->scratch, scratch_for(context, output).text, sizeof call->scratch);
    tq_forget_report(context);
    context->report = json_object();
    context->notes = json_array();
    context->findings = json_array();
    context->began = tq_seconds();
    if (!context->report || !context->notes || !context->findings)
        tq_fail(call, TQ_ERR_MEMORY, "out of memory");
    if (o->memory < TQ_LEAST_MEMORY)
        tq_fail(call, TQ_ERR_MEMORY,
                "too little memory: no job runs in %s; raise --memory to 64M or more",
                tq_bytes_label((double)o->memory).text);
    return call;
}

tq_call *tq_job_begin_for(tq_context *context, const tq_data *output) {
    return tq_job_begin(
        context, output && tq_is_file(output) ? tq_locate(output->name.text).file.text : NULL);
}

void tq_job_together(tq_context *context, const char *command) {
    int ranks = tq_rank_info_of(context->communicator).ranks;
    tq_communicator_begin(&context->call, ranks > 1 ? context->communicator : NULL, command);
    if (!context->communicator)
        return;
    tq_job_report(context, "ranks", json_integer(ranks));
    int sharers = tq_rank_info_of(context->communicator).local_ranks;
    if (tq_is_bound_too_tightly(sharers, context->options.threads))
        tq_note(&context->call,
                "this rank is bound to %d of the machine's cores; to use more, start it with "
                "`mpirun --bind-to none`, or `srun --cpus-per-task`",
                tq_allowed_cores());
}

/* Loading CUDA's libraries takes a while and much memory, so `auto` first looks for a driver. */
tq_status tq_job_use_device(tq_context *context) {
    const tq_context_options *o = &context->options;
    tq_call *call = &context->call;
    bool optional = o->device == TQ_DEVICE_AUTO;
    if (call->status || o->device == TQ_DEVICE_CPU ||
        (optional && !(tq_has_nvidia_driver() && o->memory >= LEAST_MEMORY_WITH_CUDA)))
        return call->status;
    tq_rank_info place = tq_rank_info_of(context->communicator);
    tq_gpu_config config = {o->device_choice == TQ_GIVEN ? o->device_index : -1, place.local_rank,
                            place.local_ranks, .budget = o->device_memory};
    if (tq_accelerator_open(call, config, &context->accelerator) == TQ_OK)
        tq_check_device(context->accelerator);
    if (call->status && optional) {
        tq_accelerator_close(context->accelerator);
        context->accelerator = NULL;
        tq_note(call, "computing on the CPU: %s", call->message);
        tq_forgive(call);
    }
    return call->status;
}

tq_status tq_job_start_runtime(tq_context *context) {
    const tq_context_options *o = &context->options;
    tq_call *call = &context->call;
    if (call->status || context->runtime)
        return call->status;
    if (*context->trace_path.text)
        TQ_TRY(tq_trace_begin(call, context->trace_path.text, &context->trace));
    int64_t affordable = o->memory / BYTES_PER_THREAD;
    tq_runtime_config config = {.threads = (int)tq_clamp(o->threads, 1, affordable),
                                .io = o->io,
                                .eviction = o->eviction,
                                .backend = tq_cpu_backend(),
                                .begin_thread = tq_cpu_keep_blas_on_thread,
                                .trace = context->trace,
                                .accelerator = context->accelerator};
    context->blas_threads = tq_cpu_blas_threads(1);
    return tq_runtime_create(call, &config, &context->runtime);
}

void tq_job_report(tq_context *context, const char *key, json_t *value) {
    json_object_set_new(context->report, key, value);
}

void tq_job_report_findings(tq_context *context) {
    tq_job_report(context, "findings", json_incref(context->findings));
}

tq_status tq_job_refuse_warnings(tq_context *context) {
    const json_t *warning = find_warning(context, NULL, NULL);
    return warning ? tq_fail(&context->call, TQ_ERR_INPUT, "--strict stops at this warning: %s",
                             member(warning, "text"))
                   : context->call.status;
}

static void report_runtime(tq_context *context) {
    tq_runtime_counts counts = tq_runtime_totals(context->runtime);
    json_object_update_missing_new(
        context->report,
        json_pack("{s:f, s:I, s:I, s:I, s:I, s:f, s:I, s:i, s:s}", "flops", counts.flops,
                  "bytes_read", (json_int_t)counts.cache.bytes_read, "bytes_written",
                  (json_int_t)counts.cache.bytes_written, "cache_hits",
                  (json_int_t)counts.cache.hits, "cache_misses", (json_int_t)counts.cache.misses,
                  "stall_seconds", counts.stalled, "memory", (json_int_t)context->call.budget,
                  "threads", tq_runtime_threads(context->runtime), "io", counts.engine));
    const tq_accelerator *a = context->accelerator;
    tq_job_report(context, "device", json_string(a ? a->name.text : "cpu"));
    if (a) {
        tq_job_report(context, "device_memory", json_integer(a->budget));
        tq_job_report(context, "bytes_uploaded", json_integer(a->uploaded));
        tq_job_report(context, "bytes_downloaded", json_integer(a->downloaded));
    }
}

void tq_forget_report(tq_context *context) {
    free(context->report_text);
    free(context->last_findings);
    json_decref(context->last_report);
    context->report_text = NULL;
    context->last_findings = NULL;
    context->last_report = NULL;
}

static void keep_report(tq_context *context) {
    const json_t *findings = json_object_get(context->report, "findings");
    size_t count = json_array_size(findings);
    context->report_text = json_dumps(context->report, 0);
    context->last_report = json_incref(context->report);
    context->last_findings = count ? calloc(count, sizeof *context->last_findings) : NULL;
    for (size_t k = 0; context->last_findings && k < count; k++) {
        const json_t *one = json_array_get(findings, k);
        const char *action = json_string_value(json_object_get(one, "action"));
        context->last_findings[k] = (tq_finding){json_string_value(json_object_get(one, "kind")),
                                                 json_string_value(json_object_get(one, "text")),
                                                 action && strcmp(action, "corrected") == 0};
    }
}

tq_status tq_job_end(tq_context *context) {
    tq_call *call = &context->call;
    if (context->runtime && !call->status)
        report_runtime(context);
    tq_runtime_free(context->runtime);
    tq_accelerator_close(context->accelerator);
    tq_trace_finish(context->trace);
    tq_communicator_end(call);
    tq_release_claims(call);
    tq_settle_new_folders(call);
    if (context->blas_threads)
        tq_cpu_blas_threads(context->blas_threads);
    tq_job_report(context, "seconds", json_real(tq_seconds() - context->began));
    tq_job_report(context, "notes", context->notes);
    if (!call->status)
        keep_report(context);
    json_decref(context->report);
    json_decref(context->findings);
    context->runtime = NULL;
    context->accelerator = NULL;
    context->trace = NULL;
    context->blas_threads = 0;
    return call->status;
}

tq_status tq_claim_geometry(tq_call *call, const tq_geometry *geometry) {
    for (int k = 0; geometry && k < TQ_COUNT(geometry->source); k++)
        TQ_TRY(tq_claim_earlier_input(call, geometry->source[k], geometry->name));
    return call->status;
}

tq_status tq_claim_data(tq_call *call, const tq_data *input) {
    if (!input || !tq_is_file(input))
        return call->status;
    return tq_claim_input(call, tq_locate(input->name.text).file.text);
}

tq_status tq_job_check_trace(tq_context *context) {
    const char *path = context->trace_path.text;
    return *path ? tq_output_check(&context->call, path, NULL) : context->call.status;
}

void *tq_new_handle(tq_call *call, size_t size) {
    void *handle = call->status ? NULL : calloc(1, size);
    if (!handle)
        tq_fail(call, TQ_ERR_MEMORY, "out of memory");
    return handle;
}
