#include "jobs/factor.h"
#include "jobs/factor_files.h"
#include "jobs/solve.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

typedef struct recon {
    tq_context *context;
    tq_scan_options scan;
    tq_factor_options factor;
    tq_solve_options solve;
    tq_study study;
    tq_problem problem;
} recon;

static tq_status open_scan(recon *r, const tq_geometry *described, const tq_data *scan) {
    tq_call *call = &r->context->call;
    tq_geometry blank = tq_geometry_blank(scan->name.text), complete = {0};
    if (!tq_study_of_scan(r->context, scan, &r->scan, described, &r->study) &&
        !tq_geometry_complete(call, described ? described : &blank, &r->study.sinograms.facts,
                              &r->scan, &complete))
        tq_problem_define(r->context, &complete, NULL, &r->factor, &r->problem);
    tq_geometry_clear(&complete);
    return call->status;
}

static tq_status admit(void *self, tq_problem *problem) {
    recon *r = self;
    return tq_admit_solve(problem, &r->study, r->solve.refine);
}

static void reconstruct_directly(recon *r) {
    tq_call *call = &r->context->call;
    tq_path directory = tq_path_of(call, "%s/.tomoqr-factor-XXXXXX", call->scratch);
    if (!mkdtemp(directory.text)) {
        tq_fail_system(call, errno, "make a temporary factor in", call->scratch);
        return;
    }
    if (!tq_make_factor(&r->problem, directory.text, &(tq_factor_job){.admit = admit, .self = r})) {
        tq_problem_report(&r->problem);
        tq_solve_study(&r->problem, &r->study, &r->solve);
    }
    unlink(tq_path_of(call, "%s/" TQ_MANIFEST, directory.text).text);
    unlink(tq_path_of(call, "%s/" TQ_PROGRESS, directory.text).text);
    tq_factor_files_sweep(directory.text, NULL, 0);
    rmdir(directory.text);
}

tq_status tq_recon(tq_context *context, const tq_geometry *geometry, const tq_data *matrix,
                   const tq_data *scan, const tq_data *images, const tq_recon_options *theirs) {
    tq_call *call = tq_job_begin_for(context, images);
    tq_recon_options options;
    recon r = {.context = context};
    if (tq_expect(
            call, scan && images && !(geometry && matrix),
            "a reconstruction needs a scan, an output, and not both a geometry and a matrix") ||
        tq_take_options(call, theirs, &options, sizeof options) ||
        tq_take_scan_options(call, options.scan, &r.scan) ||
        tq_take_factor_options(call, options.factor, !matrix, &r.factor) ||
        tq_take_solve_options(call, options.solve, &r.solve) ||
        tq_protect_input(call, scan, images))
        goto done;
    if (matrix ? tq_problem_define(context, NULL, matrix, &r.factor, &r.problem) ||
                     tq_study_of_columns(context, scan, r.problem.matrix.rows, &r.study)
               : open_scan(&r, geometry, scan))
        goto done;
    tq_job_report(context, "method", json_string("direct"));
    if (!tq_study_output(&r.study, images, matrix ? NULL : &r.problem.geometry,
                         r.problem.matrix.cols) &&
        !tq_study_check(&r.study))
        reconstruct_directly(&r);
done:
    tq_study_finish(&r.study);
    tq_problem_free(&r.problem);
    return tq_job_end(context);
}
