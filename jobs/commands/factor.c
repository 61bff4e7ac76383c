/* Makes a factor in a directory, and opens one for solving. */
#include "jobs/store/factor_build.h"
#include "jobs/store/factor_directory.h"
#include "jobs/store/factor_files.h"
#include "jobs/store/factor_request.h"

#include "jobs/problem/smoothness.h"
#include <stdlib.h>

static tq_status create(tq_context *context, const tq_geometry *geometry, const tq_data *matrix,
                        const char *directory, const tq_factor_options *options,
                        tq_problem *problem) {
    tq_factor_job job = {.replace = context->call.overwrite};
    TQ_TRY(tq_job_use_device(context));
    TQ_TRY(tq_expect(&context->call, directory && *directory, "a factor needs a directory"));
    TQ_TRY(tq_claim_geometry(&context->call, geometry));
    TQ_TRY(tq_problem_from_user(context, geometry, matrix, options, problem));
    if (job.replace)
        TQ_TRY(tq_claim_factor(&context->call, directory, tq_claim_output));
    TQ_TRY(tq_make_factor(problem, directory, &job));
    tq_job_report(context, "factor", tq_json_text(directory));
    tq_job_report(context, "reused", json_boolean(job.reused));
    problem->kind->report(problem);
    tq_report_smoothness(problem);
    return TQ_OK;
}

tq_status tq_factor_create(tq_context *context, const tq_geometry *geometry, const tq_data *matrix,
                           const char *directory, const tq_factor_options *options) {
    tq_problem problem = {0};
    tq_job_begin(context, directory);
    tq_job_together(context, "factor");
    create(context, geometry, matrix, directory, options, &problem);
    tq_problem_free(&problem);
    return tq_job_end(context);
}

static tq_status open_factor(tq_context *context, const char *directory, tq_problem *problem,
                             tq_factor **factor) {
    tq_call *call = &context->call;
    json_t *manifest = NULL;
    TQ_TRY(tq_expect(call, directory != NULL, "a factor needs a directory"));
    TQ_TRY(tq_manifest_read(call, directory, TQ_MANIFEST, &manifest));
    bool has_manifest = manifest != NULL;
    json_decref(manifest);
    if (!has_manifest) /* describing it says what is wrong */
        TQ_TRY(tq_factor_describe(context, directory, problem));
    *factor = tq_new_handle(call, sizeof **factor);
    if (*factor && !realpath(directory, (*factor)->directory.text))
        (*factor)->directory = tq_path_of(call, "%s", directory);
    return call->status;
}

tq_status tq_factor_open(tq_context *context, const char *directory, tq_factor **factor) {
    tq_problem problem = {0};
    tq_job_begin(context, NULL);
    *factor = NULL;
    open_factor(context, directory, &problem, factor);
    tq_problem_free(&problem);
    return tq_job_end(context);
}

void tq_factor_free(tq_factor *factor) {
    if (factor)
        tq_kept_free(&factor->kept);
    free(factor);
}
