#include "jobs/problem/problem.h"

#include "formats/input.h"
#include "matgen/complete_geometry.h"

#include <math.h>
#include <stdlib.h>

/* An absolute name, so that refinement finds the matrix from any directory. */
static tq_path source_of(tq_call *call, const tq_data *matrix) {
    tq_location at = tq_locate(matrix->name.text);
    tq_path file;
    if (!tq_is_file(matrix) || !realpath(at.file.text, file.text))
        return (tq_path){""};
    return tq_path_of(call, "%s%s%s", file.text, at.inside ? ":" : "", at.inside ? at.inside : "");
}

tq_status tq_problem_define(tq_context *context, const tq_geometry *geometry, const tq_data *matrix,
                            bool to_factor, const tq_factor_options *options, tq_problem *p) {
    tq_call *call = &context->call;
    *p = (tq_problem){context, *options, .is_scanner = geometry != NULL};
    p->name = tq_path_of(call, "%s", geometry ? geometry->name : matrix->name.text);
    if (geometry)
        return tq_geometry_copy(call, geometry, &p->geometry);
    TQ_TRY(tq_user_matrix_open(call, matrix, to_factor && !options->penalty, &p->matrix));
    if (!p->matrix.sparse)
        p->source = source_of(call, matrix);
    return call->status;
}

void tq_problem_free(tq_problem *p) {
    if (p->context && p->context->runtime)
        tq_system_free(p->context->runtime, &p->system);
    if (p->context)
        tq_harmonic_free(&p->context->call, &p->harmonic);
    tq_user_matrix_close(&p->matrix);
    tq_geometry_clear(&p->geometry);
}

void tq_problem_report_objective(const tq_problem *p) {
    tq_context *context = p->context;
    if (p->is_scanner)
        tq_job_report(context, "geometry", tq_json_geometry(&p->geometry, false));
    tq_job_report(context, "rows",
                  json_integer(p->is_scanner ? tq_ray_count(&p->geometry) : p->matrix.rows));
    tq_job_report(context, "columns",
                  json_integer(p->is_scanner ? tq_pixel_count(&p->geometry) : p->matrix.cols));
    tq_job_report(context, "precision", json_string(tq_precision_names[p->options.precision]));
    tq_job_report(context, "lambda", json_real(p->options.lambda));
    tq_job_report(context, "penalty", json_string(tq_penalty_names[p->options.penalty]));
}

json_t *tq_problem_description(const tq_problem *p, bool with_angles) {
    const tq_factor_options *o = &p->options;
    const tq_user_matrix *m = &p->matrix;
    json_t *source = p->is_scanner ? tq_json_geometry(&p->geometry, with_angles)
                                   : json_pack("{s:b, s:I, s:I, s:o}", "sparse", m->sparse, "rows",
                                               (json_int_t)m->rows, "columns", (json_int_t)m->cols,
                                               "hash", tq_json_hash(m->hash));
    return json_pack("{s:s, s:f, s:s, s:s, s:s, s:I, s:o}", "precision",
                     tq_precision_names[o->precision], "lambda", o->lambda, "penalty",
                     tq_penalty_names[o->penalty], "form", tq_form_names[o->form], "symmetry",
                     tq_symmetry_names[o->symmetry], "tile", (json_int_t)o->tile,
                     p->is_scanner ? "geometry" : "matrix", source);
}
