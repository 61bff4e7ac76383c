/* The pixel factor: tiled QR or Cholesky of a scanner's matrix, or of any other. */
#include "jobs/store/factor_kind.h"
#include "jobs/store/pixel_files.h"
#include "jobs/store/pixel_manifest.h"
#include "solvers/direct/batch_size.h"
#include "solvers/direct/batch_solve.h"
#include "solvers/direct/condition.h"
#include "solvers/direct/factoring.h"
#include "solvers/direct/lstsq.h"
#include "solvers/direct/random_check.h"
#include "solvers/direct/tile_plan.h"

#include <math.h>

/* An expected error above this leaves no trustworthy digit; a singular matrix rounds to it. */
#define HOPELESS 0.02

static int parts(const tq_problem *p) {
    return p->system.blocks;
}

static tq_factor_part part(tq_problem *p, int k) {
    tq_block *block = &p->system.block[k];
    return (tq_factor_part){&block->store, block->factor.end, &block->committed,
                            tq_col_tiles(&block->layout)};
}

static int64_t disk(const tq_problem *p) {
    const tq_user_matrix *m = &p->matrix;
    int64_t bytes = 0;
    for (int b = 0; b < p->system.blocks; b++)
        bytes += p->system.block[b].factor.end;
    if (m->sparse && m->csr.call)
        bytes += tq_csr_bytes(&m->csr);
    if (m->reader && p->system.gram)
        bytes += tq_volume(m->reader->shape) * tq_type_size(tq_exact_type(m->reader->element));
    return bytes;
}

static double flops(const tq_problem *p) {
    return tq_system_cost(&p->system).factor_flops;
}

static tq_needs needs(const tq_problem *p) {
    return tq_factor_needs(&p->system);
}

static tq_needs solve_needs(const tq_problem *p, const tq_solve_job *job) {
    return tq_solve_needs(&p->system, job);
}

static tq_status forecast(const tq_problem *p, tq_forecast *result) {
    return tq_forecast_system(p->context->runtime, &p->system, result);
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

static void report(const tq_problem *p) {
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
    tq_job_report(context, "disk_bytes", json_integer(disk(p)));
    if (system->penalty && system->sigma > 0)
        tq_job_report(context, "sigma", json_real(system->sigma));
    if (system->block[system->blocks - 1].inverse > 0)
        tq_job_report(context, "condition", tq_json_real(tq_condition(system)));
}

static tq_status prepare(tq_problem *p) {
    return tq_measure_system(p->context->runtime, &p->system);
}

/* Half of the digits are the line between a result to trust and one to warn of. */
static double trusted_error(const tq_system *system) {
    return sqrt(tq_type_epsilon(system->type));
}

static tq_status compute(tq_problem *p, tq_commit_fn *commit) {
    bool gram_is_a_guess = p->system.gram && p->options.form == TQ_FORM_AUTO;
    tq_factoring job = {p->context->runtime, &p->system,
                        gram_is_a_guess ? trusted_error(&p->system) : HOPELESS, commit, p};
    return p->context->call.communicator ? tq_factor_together(&job) : tq_factor_alone(&job);
}

static void warn(const tq_problem *p) {
    const tq_system *system = &p->system;
    if (tq_expected_error(system) > trusted_error(system))
        tq_note(&p->context->call,
                "%s is ill-conditioned (condition number about %.0e): expect relative errors near "
                "%.0e; %s%s",
                system->name, tq_condition(system), tq_expected_error(system),
                system->type == TQ_FLOAT32 || system->gram ? "solve with --refine 1, or " : "",
                tq_rank_remedy(system));
}

static tq_status solve(tq_problem *p, const tq_solve_job *job, const tq_data *matrix) {
    if (tq_needs_matrix(&p->system, job->refine))
        TQ_TRY(tq_factor_attach_matrix(p, matrix));
    return tq_solve_system(p->context->runtime, &p->system, job);
}

static tq_status scan(tq_problem *p, int k, int64_t *records) {
    tq_block *block = &p->system.block[k];
    const tq_layout *l = &block->layout;
    for (int64_t j = 0; j < tq_col_tiles(l); j++) {
        const tq_tile *top = &block->factor.tile[block->factor.origin[j] + tq_col_top(l, j)];
        tq_status status = tq_scan_tiles(top, tq_col_bottom(l, j) + 1 - tq_col_top(l, j), records);
        if (status == TQ_ERR_CORRUPT) {
            block->committed = j;
            block->inverse = block->sensitivity = 0;
        }
        TQ_TRY(status);
    }
    return TQ_OK;
}

static tq_status check(const tq_problem *p, bool with_matrix, double *error, double *expected) {
    const tq_system *system = &p->system;
    *expected = fmax(with_matrix ? tq_expected_error(system) : 0, tq_type_epsilon(system->type));
    return tq_check_with_random_vectors(p->context->runtime, system, with_matrix, error);
}

static int version(const tq_problem *p) {
    (void)p;
    return 1;
}

const tq_factor_kind tq_pixel_kind = {.name = "direct",
                                      .version = version,
                                      .unit = "tile columns",
                                      .plan = tq_pixel_plan,
                                      .parts = parts,
                                      .part = part,
                                      .disk = disk,
                                      .flops = flops,
                                      .needs = needs,
                                      .solve_needs = solve_needs,
                                      .forecast = forecast,
                                      .report = report,
                                      .save = tq_pixel_save,
                                      .load = tq_pixel_load,
                                      .after_create = tq_pixel_files_create,
                                      .after_open = tq_pixel_files_read,
                                      .prepare = prepare,
                                      .compute = compute,
                                      .warn = warn,
                                      .solve = solve,
                                      .scan = scan,
                                      .check = check};
