#include "jobs/problem/problem.h"

#include "formats/input.h"
#include "matgen/complete_geometry.h"
#include "solvers/direct/condition.h"
#include "solvers/direct/tile_plan.h"

#include <math.h>
#include <stdlib.h>

const char *const tq_precision_names[] = {"default", "single", "double", NULL};
const char *const tq_penalty_names[] = {"none", "identity", "gradient", NULL};
const char *const tq_form_names[] = {"auto", "qr", "gram", NULL};
const char *const tq_symmetry_names[] = {"auto", "off", NULL};

tq_status tq_take_scan_options(tq_call *call, const tq_scan_options *theirs, tq_scan_options *o) {
    tq_take_options(call, theirs, o, sizeof *o);
    const tq_range *z = &o->slices, *v = &o->views;
    tq_expect(
        call,
        (z->first | z->end | z->step | v->first | v->end | v->step | o->bin | o->image_size) >= 0 &&
            o->water >= 0,
        "ranges, --bin, --size and --water cannot be negative");
    return tq_expect(call, o->center_choice <= TQ_FROM_DATA && o->unit <= TQ_UNIT_M,
                     "unknown choice of centre or unit");
}

tq_status tq_take_factor_options(tq_call *call, const tq_factor_options *theirs, bool scanner,
                                 tq_factor_options *o) {
    tq_take_options(call, theirs, o, sizeof *o);
    tq_expect(call,
              o->precision <= TQ_FLOAT64 && o->penalty <= TQ_PENALTY_GRADIENT &&
                  o->form <= TQ_FORM_GRAM && o->symmetry <= TQ_SYMMETRY_OFF &&
                  o->lambda_choice <= TQ_FROM_DATA,
              "unknown precision, penalty, form or symmetry");
    tq_expect(call, o->tile >= 0 && o->tile <= TQ_LARGEST_TILE, "--tile must be from 1 to 4096");
    tq_expect(call, scanner || o->penalty != TQ_PENALTY_GRADIENT,
              "--penalty gradient needs an image, and so a geometry; use --penalty identity");
    if (o->lambda_choice != TQ_GIVEN)
        o->lambda = scanner || o->lambda_choice == TQ_FROM_DATA ? TQ_DEFAULT_LAMBDA : 0;
    tq_expect(call, o->lambda >= 0 && o->lambda <= 1e6, "--lambda must be from 0 to 1e6");
    tq_expect(call, o->lambda > 0 || o->form != TQ_FORM_GRAM,
              "--form gram squares the condition number, so it needs --lambda above 0");
    o->precision = o->precision ? o->precision : TQ_FLOAT64;
    o->penalty = o->lambda == 0 ? TQ_PENALTY_DEFAULT
                 : o->penalty   ? o->penalty
                 : scanner      ? TQ_PENALTY_GRADIENT
                                : TQ_PENALTY_IDENTITY;
    return call->status;
}

tq_status tq_problem_reset(tq_problem *p, unsigned allowed_group) {
    tq_call *call = &p->context->call;
    const tq_matrix *m = &p->matrix;
    if (!tq_job_runtime(p->context))
        return call->status;
    tq_system_free(p->context->runtime, &p->system);
    p->system = (tq_system){.name = p->name.text,
                            .rows = m->transposed ? m->cols : m->rows,
                            .cols = m->transposed ? m->rows : m->cols,
                            .transposed = m->transposed,
                            .type = p->options.precision,
                            .penalty = p->options.penalty,
                            .lambda = p->options.lambda};
    if (p->is_scanner)
        tq_system_of_geometry(call, &p->system, &p->geometry, allowed_group);
    else if (m->sparse)
        tq_system_of_sparse(&p->system, m->csr.call ? &m->csr.port : NULL);
    else
        tq_system_of_dense(&p->system, &m->port);
    return call->status;
}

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
        tq_geometry_copy(call, geometry, &p->geometry);
    else if (!tq_matrix_open(call, matrix, to_factor && !options->penalty, &p->matrix) &&
             !p->matrix.sparse)
        p->source = source_of(call, matrix);
    return call->status;
}

tq_status tq_problem_from_user(tq_context *context, const tq_geometry *geometry,
                               const tq_data *matrix, const tq_factor_options *options,
                               tq_problem *p) {
    tq_call *call = &context->call;
    tq_factor_options ours;
    tq_scan_options scan;
    tq_geometry complete = {0};
    *p = (tq_problem){.context = context};
    if (!tq_expect(call, !geometry != !matrix, "give either a geometry or a matrix") &&
        !tq_take_factor_options(call, options, geometry != NULL, &ours) &&
        !tq_take_scan_options(call, ours.scan, &scan) &&
        !tq_expect(
            call, ours.lambda_choice != TQ_FROM_DATA && scan.center_choice != TQ_FROM_DATA,
            "'auto' needs data, so only recon takes it; give the number that recon reports") &&
        !(geometry && tq_geometry_complete(call, geometry, NULL, &scan, &complete)))
        tq_problem_define(context, geometry ? &complete : NULL, matrix, true, &ours, p);
    tq_geometry_clear(&complete);
    return call->status;
}

tq_status tq_problem_plan(tq_problem *p, tq_form form) {
    tq_call *call = &p->context->call;
    bool symmetric = p->options.symmetry == TQ_SYMMETRY_AUTO;
    if (tq_problem_reset(p, symmetric ? TQ_FULL_GROUP : TQ_TRIVIAL_GROUP))
        return call->status;
    if (p->is_scanner && symmetric)
        tq_suggest_symmetry(call, &p->geometry, p->system.model->symmetry.group);
    tq_stage(call, "plan", 0);
    if (!tq_plan_system(p->context->runtime, &p->system, form, p->options.tile))
        tq_place_tiles(call, &p->system);
    return call->status;
}

void tq_problem_free(tq_problem *p) {
    if (p->context && p->context->runtime)
        tq_system_free(p->context->runtime, &p->system);
    tq_matrix_close(&p->matrix);
    tq_geometry_clear(&p->geometry);
}

int64_t tq_problem_disk(const tq_problem *p) {
    const tq_matrix *m = &p->matrix;
    int64_t bytes = 0;
    for (int b = 0; b < p->system.blocks; b++)
        bytes += p->system.block[b].factor.end;
    if (m->sparse && m->csr.call)
        bytes += tq_csr_bytes(&m->csr);
    if (m->reader && p->system.gram)
        bytes += tq_volume(m->reader->shape) * tq_type_size(tq_exact_type(m->reader->element));
    return bytes;
}

static json_t *blocks_of(const tq_system *system) {
    json_t *blocks = json_array();
    for (const tq_block *b = system->block; b < system->block + system->blocks; b++)
        json_array_append_new(blocks, json_pack("{s:s, s:I, s:I, s:i, s:I}", "name", b->name,
                                                "rows", (json_int_t)b->layout.rows, "columns",
                                                (json_int_t)b->layout.cols, "parts", b->parts,
                                                "tile", (json_int_t)b->layout.tile));
    return blocks;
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

void tq_problem_report(const tq_problem *p) {
    tq_context *context = p->context;
    const tq_system *system = &p->system;
    tq_cost cost = tq_system_cost(system);
    tq_problem_report_objective(p);
    tq_job_report(context, "form", json_string(system->gram ? "gram" : "qr"));
    tq_job_report(context, "group",
                  json_string(tq_group_name(p->is_scanner ? system->model->symmetry.group
                                                          : TQ_TRIVIAL_GROUP)));
    tq_job_report(context, "blocks", blocks_of(system));
    tq_job_report(context, "factor_flops", json_real(cost.factor_flops));
    tq_job_report(context, "solve_flops", json_real(cost.solve_flops));
    tq_job_report(context, "disk_bytes", json_integer(tq_problem_disk(p)));
    if (system->penalty && system->sigma > 0)
        tq_job_report(context, "sigma", json_real(system->sigma));
    if (system->block[system->blocks - 1].inverse > 0)
        tq_job_report(context, "condition", tq_json_real(tq_condition(system)));
}
