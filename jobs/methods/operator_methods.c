/* The iterative methods that stream the sparse matrix, or project a volume. */
#include "jobs/methods/pixel_costs.h"
#include "jobs/methods/runs/iteration_run.h"
#include "jobs/methods/runs/volume_run.h"
#include "matgen/coverage.h"
#include "solvers/iterative/blur_inverse.h"

#include <math.h>

/* The direct method gives half weight to an end view that repeats the first, and to the first.
 * NULL if there is no such view. */
static double *twin_weights(tq_call *call, const tq_geometry *g) {
    tq_symmetry s;
    double *weight = NULL;
    if (tq_symmetry_find(call, g, TQ_TRIVIAL_GROUP, &s) == TQ_OK && s.view[0].share != 1)
        weight = tq_alloc(call, tq_ray_count(g), sizeof *weight);
    for (int64_t ray = 0; weight && ray < tq_ray_count(g); ray++)
        weight[ray] = sqrt(s.view[ray / g->detectors].share);
    tq_symmetry_free(call, &s);
    return weight;
}

static json_t *settings(const tq_recon_job *job) {
    static const char *const priors[] = {"quadratic", "huber"};
    const tq_iteration_options *o = &job->iteration;
    return json_pack("{s:s, s:I, s:f, s:I, s:f, s:f, s:s, s:f, s:b}", "name", job->method->name,
                     "iterations", (json_int_t)o->iterations, "tolerance", o->tolerance, "subsets",
                     (json_int_t)o->subsets, "relax", o->relax, "beta", o->beta, "prior",
                     priors[o->prior], "delta", o->delta, "nonnegative", o->nonnegative);
}

static tq_status load(tq_iteration_run *r, int64_t first) {
    return tq_move_vectors(r->job->call, &r->job->io.b, first, r->it.count, r->data);
}

static tq_status open_and_iterate(tq_iteration_run *r, const double *row_weight) {
    const tq_iteration_options *o = &r->it.options;
    const tq_slice_io *io = &r->job->io;
    const tq_problem *p = &r->job->problem;
    tq_sparse_config config = tq_operator_for(p, io->b.cols);
    config.bytes_per_slice = o->reference ? 8 * io->x.rows : 0;
    config.bytes_besides = 8 * io->partition.b.cols; /* for committing */
    TQ_TRY(tq_iteration_open(p->context->runtime, &r->it, config, row_weight));
    if (r->it.precondition)
        tq_learn_blur(&r->it);
    if (r->it.method->needs_positive_matrix && r->it.a.has_negative)
        return tq_fail(r->job->call, TQ_ERR_INPUT,
                       "%s has negative entries, which this method cannot take; use lsqr or art",
                       p->name.text);
    return tq_iterate_batches(r);
}

/* Elsewhere the blur differs from pixel to pixel, and the preconditioner only costs time. */
static bool blurs_evenly(tq_call *call, const tq_geometry *g) {
    bool dense = g->views >= g->size / 4 && 2 * tq_image_reach(g) < 1.05 * tq_field_of_view(g);
    return g->size >= TQ_LEAST_DEBLURRED_SIZE && dense && tq_measures_every_line(call, g);
}

/* Only a run to convergence can take another path and still give the same image. */
static bool suits_preconditioner(const tq_iteration_run *r) {
    const tq_iteration *it = &r->it;
    double converged = r->job->problem.options.precision == TQ_FLOAT32 ? 1e-5 : 1e-7;
    bool runs_to_the_end = it->options.tolerance > 0 && it->options.tolerance <= converged &&
                           it->options.iterations >= tq_lsqr.iterations && !it->options.log;
    bool well_posed = it->penalty == TQ_PENALTY_GRADIENT && it->lambda >= 1e-3;
    return it->method == &tq_lsqr && runs_to_the_end && well_posed &&
           !r->job->context->accelerator && blurs_evenly(r->job->call, it->geometry);
}

static tq_status iterate(tq_iteration_run *r) {
    const tq_problem *p = &r->job->problem;
    double *weight =
        p->is_scanner && r->it.method->is_krylov ? twin_weights(r->job->call, &p->geometry) : NULL;
    tq_blur_inverse preconditioner = {0};
    if (suits_preconditioner(r)) {
        tq_blur_inverse_open(r->job->call, &p->geometry, &preconditioner);
        r->it.method = &tq_conjugate_gradients;
        r->it.precondition = tq_undo_blur;
        r->it.model = &preconditioner;
    }
    tq_status status = open_and_iterate(r, weight);
    tq_iteration_close(&r->it);
    r->it.model = NULL;
    tq_blur_inverse_close(&preconditioner);
    tq_free(r->job->call, weight);
    return status;
}

static tq_status run(tq_recon_job *job) {
    tq_iteration_driver driver = {settings, tq_is_whole_cone(job) ? tq_iterate_volume : iterate,
                                  load};
    return tq_run_iterations(job, &driver);
}

static double lsqr_cost(tq_recon_job *job, double to_beat) {
    (void)to_beat;
    return tq_lsqr_cost(&job->problem, job->io.b.cols);
}

const tq_method_entry tq_lsqr_method = {.id = TQ_METHOD_LSQR,
                                        .name = "lsqr",
                                        .summary = "the same image as direct, by iterating",
                                        .takes =
                                            TQ_TAKES_ITERATIONS | TQ_TAKES_LAMBDA | TQ_TAKES_MATRIX,
                                        .wants_symmetry = true,
                                        .iterative = &tq_lsqr,
                                        .takes_volume = true,
                                        .volume_iterations = 50,
                                        .cost = lsqr_cost,
                                        .run = run};

const tq_method_entry tq_mlem_method = {.id = TQ_METHOD_MLEM,
                                        .name = "mlem",
                                        .summary = "maximum likelihood for counts",
                                        .takes = TQ_TAKES_ITERATIONS | TQ_TAKES_NONNEGATIVE |
                                                 TQ_TAKES_MATRIX,
                                        .iterative = &tq_mlem,
                                        .takes_volume = true,
                                        .run = run};

const tq_method_entry tq_osem_method = {.id = TQ_METHOD_OSEM,
                                        .name = "osem",
                                        .summary = "mlem on ordered subsets of the views",
                                        .takes = TQ_TAKES_ITERATIONS | TQ_TAKES_SUBSETS |
                                                 TQ_TAKES_NONNEGATIVE | TQ_TAKES_MATRIX,
                                        .iterative = &tq_osem,
                                        .takes_volume = true,
                                        .run = run};

const tq_method_entry tq_mapem_method = {.id = TQ_METHOD_MAPEM,
                                         .name = "mapem",
                                         .summary = "mlem with a smoothing prior",
                                         .takes = TQ_TAKES_ITERATIONS | TQ_TAKES_SUBSETS |
                                                  TQ_TAKES_BETA | TQ_TAKES_PRIOR |
                                                  TQ_TAKES_NONNEGATIVE,
                                         .iterative = &tq_mapem,
                                         .takes_volume = true,
                                         .run = run};

const tq_method_entry tq_art_method = {.id = TQ_METHOD_ART,
                                       .name = "art",
                                       .summary = "algebraic, ray by ray",
                                       .takes = TQ_TAKES_ITERATIONS | TQ_TAKES_RELAX |
                                                TQ_TAKES_NONNEGATIVE | TQ_TAKES_MATRIX,
                                       .cpu_only = true,
                                       .iterative = &tq_art,
                                       .run = run};

const tq_method_entry tq_sart_method = {.id = TQ_METHOD_SART,
                                        .name = "sart",
                                        .summary = "algebraic, on subsets of the views",
                                        .takes = TQ_TAKES_ITERATIONS | TQ_TAKES_SUBSETS |
                                                 TQ_TAKES_RELAX | TQ_TAKES_NONNEGATIVE |
                                                 TQ_TAKES_MATRIX,
                                        .iterative = &tq_sart,
                                        .takes_volume = true,
                                        .run = run};

const tq_method_entry tq_sirt_method = {.id = TQ_METHOD_SIRT,
                                        .name = "sirt",
                                        .summary = "algebraic, on all rays at once",
                                        .takes = TQ_TAKES_ITERATIONS | TQ_TAKES_RELAX |
                                                 TQ_TAKES_NONNEGATIVE | TQ_TAKES_MATRIX,
                                        .iterative = &tq_sirt,
                                        .takes_volume = true,
                                        .volume_iterations = 30,
                                        .run = run};

const tq_method_entry tq_asd_pocs_method = {.id = TQ_METHOD_ASD_POCS,
                                            .name = "asd-pocs",
                                            .summary = "total variation, for very few views",
                                            .takes = TQ_TAKES_ITERATIONS | TQ_TAKES_SUBSETS |
                                                     TQ_TAKES_RELAX | TQ_TAKES_BETA |
                                                     TQ_TAKES_NONNEGATIVE,
                                            .nonnegative = true,
                                            .iterative = &tq_asd_pocs,
                                            .takes_volume = true,
                                            .run = run};
