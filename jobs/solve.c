#include "jobs/solve.h"

#include "jobs/factor_files.h"
#include "solvers/lstsq.h"
#include "solvers/solve.h"

tq_status tq_take_solve_options(tq_call *call, const tq_solve_options *theirs,
                                tq_solve_options *o) {
    tq_take_options(call, theirs, o, sizeof *o);
    return tq_expect(call, o->refine >= 0 && o->refine <= 100, "--refine must be from 0 to 100");
}

static tq_solve_job job_of(tq_study *study, int64_t refine) {
    return (tq_solve_job){&study->b,       &study->x,       refine, tq_study_done(study),
                          study->residual, tq_study_commit, study};
}

tq_status tq_admit_solve(const tq_problem *p, tq_study *study, int64_t refine) {
    tq_solve_job job = job_of(study, refine);
    return tq_require_memory(
        &p->context->call, tq_runtime_least(p->context->runtime, tq_solve_needs(&p->system, &job)));
}

json_t *tq_direct_settings(const tq_solve_options *options) {
    return json_pack("{s:s, s:I}", "name", "direct", "refine", (json_int_t)options->refine);
}

tq_status tq_solve_study(tq_problem *p, tq_study *study, const tq_solve_options *options) {
    tq_solve_job job = job_of(study, options->refine);
    if (tq_needs_matrix(&p->system, options->refine) && tq_factor_attach_matrix(p, options->matrix))
        return p->context->call.status;
    tq_job_report(p->context, "refine", json_integer(options->refine));
    return tq_solve_system(p->context->runtime, &p->system, &job);
}

tq_status tq_solve(tq_context *context, const tq_factor *factor, const tq_data *b, const tq_data *x,
                   const tq_solve_options *theirs) {
    tq_call *call = tq_job_begin_for(context, x);
    tq_solve_options options;
    tq_scan_options scan;
    tq_problem p = {0};
    tq_study study = {0};
    if (tq_expect(call, factor && b && x, "solving needs a factor, an input and an output") ||
        tq_take_solve_options(call, theirs, &options) ||
        tq_take_scan_options(call, options.scan, &scan) || tq_protect_input(call, b, x) ||
        tq_protect_input(call, options.matrix, x) || tq_writer_check(call, x) ||
        tq_factor_load(context, factor->directory.text, &p))
        goto done;
    tq_problem_report(&p);
    if (p.is_scanner ? tq_study_of_scan(context, b, &scan, &p.geometry, &study) ||
                           tq_study_match(&study, &p.geometry)
                     : tq_study_of_columns(context, b, p.matrix.rows, &study))
        goto done;
    if (!tq_study_check(&study) &&
        !tq_study_output(&study, x, &p, tq_direct_settings(&options), true))
        tq_solve_study(&p, &study, &options);
done:
    tq_study_finish(&study);
    tq_problem_free(&p);
    return tq_job_end(context);
}
