#include "jobs/store/harmonic_kind.h"

#include "base/text.h"
#include "solvers/harmonic/harmonic_factor.h"
#include "solvers/harmonic/harmonic_solve.h"
#include "tasks/low_rank/compress.h"

/* The manifest lists the size of each compressed tile, and must stay short enough to be read. */
enum { MOST_COMPRESSED_TILES = 1500000 };

static double tolerance_for(const tq_factor_options *o) {
    if (o->factor_tolerance_choice == TQ_GIVEN || o->precision == TQ_FLOAT64)
        return o->factor_tolerance;
    return TQ_DEFAULT_FACTOR_TOLERANCE;
}

void tq_use_harmonic_factor(tq_problem *p, tq_polar_model model, double lambda) {
    tq_harmonic_free(&p->context->call, &p->harmonic);
    p->kind = &tq_harmonic_kind;
    p->harmonic = (tq_harmonic){model, lambda, p->options.precision, tolerance_for(&p->options),
                                .height = tq_band_height(&model, p->options.tile)};
}

tq_label tq_harmonic_misfit(const tq_even_turn *turn) {
    tq_label reason = {""};
    if (turn->interpolated > TQ_MOST_INTERPOLATED)
        tq_format(
            reason.text, sizeof reason.text,
            "its views are uneven or leave a gap, so %.0f%% of the data would be interpolated",
            ceil(100 * fmin(1, turn->interpolated)));
    return reason;
}

void tq_note_interpolation(const tq_problem *p) {
    if (p->turn.interpolated >= 0.001)
        tq_note(&p->context->call,
                "the views of %s are brought onto %" PRId64
                " even ones in a turn, which interpolates %.1f%% of the data",
                p->name.text, p->turn.views, 100 * p->turn.interpolated);
}

tq_status tq_check_harmonic_options(tq_call *call, const tq_factor_options *o) {
    TQ_TRY(tq_expect(
        call, o->lambda >= TQ_LEAST_HARMONIC_LAMBDA,
        "--method harmonic needs a --lambda of 0.0001 or more; for less, use --method direct"));
    return tq_expect(
        call, !o->form && !o->symmetry,
        "--method harmonic takes no --form or --symmetry; remove that, or use --method direct");
}

static tq_harmonic_cost cost_of(const tq_harmonic *f) {
    return tq_cost_of_blocks(f, 0, tq_block_count(&f->model));
}

void tq_suggest_harmonic(const tq_problem *p, const tq_forecast *pixel) {
    const double hour = 3600;
    tq_call *call = &p->context->call;
    const tq_geometry *g = &p->geometry;
    tq_even_turn turn;
    if (p->kind == &tq_harmonic_kind || !p->is_scanner || pixel->factor_seconds <= hour)
        return;
    tq_find_even_turn(call, g, &turn);
    if (call->status || *tq_harmonic_misfit(&turn).text)
        return;
    tq_harmonic f = {tq_polar_model_of(g, &turn, TQ_PENALTY_GRADIENT, tq_sharp_lambda(g), false),
                     .type = TQ_FLOAT32, .tolerance = TQ_DEFAULT_FACTOR_TOLERANCE};
    f.height = tq_band_height(&f.model, 0);
    tq_harmonic_cost cost = cost_of(&f);
    double rate = pixel->flops_per_second * (p->options.precision == TQ_FLOAT64 ? 2 : 1);
    tq_note(call,
            "this factor would take about %.0f hours; that of --method harmonic takes %s and about "
            "%.0f min",
            ceil(pixel->factor_seconds / hour), tq_bytes_label((double)tq_harmonic_bytes(&f)).text,
            ceil(cost.factor_work / rate / 60));
}

/* ---- The entry ----------------------------------------------------------------------------- */

static tq_status place_tiles(tq_problem *p) {
    tq_call *call = &p->context->call;
    tq_harmonic planned = p->harmonic;
    tq_harmonic_free(call, &p->harmonic);
    p->harmonic = (tq_harmonic){planned.model,     planned.lambda, planned.type,
                                planned.tolerance, planned.height, .committed = planned.committed};
    TQ_TRY(tq_job_start_runtime(p->context));
    return tq_harmonic_place_tiles(call, &p->harmonic);
}

static bool has_too_many_tiles(const tq_harmonic *f) {
    int64_t tiles = 0;
    for (int64_t q = 0; tq_is_compressed(f) && q < tq_block_count(&f->model); q++)
        tiles += tq_block_tile_count(f, q);
    return tiles > MOST_COMPRESSED_TILES;
}

static tq_status plan(tq_problem *p, tq_form form) {
    (void)form;
    if (!tq_polar_model_is_valid(&p->harmonic.model))
        return tq_fail(&p->context->call, TQ_ERR_INPUT,
                       "%s is too wide for a harmonic factor, whose limit is 32768 rings from the "
                       "axis to the end of the detector; use --bin or a larger pixel",
                       p->name.text);
    if (has_too_many_tiles(&p->harmonic))
        return tq_fail(
            &p->context->call, TQ_ERR_INPUT,
            "the compressed factor of %s would pass the limit of %d tiles; raise --tile, "
            "or use --bin",
            p->name.text, MOST_COMPRESSED_TILES);
    p->harmonic.committed = 0;
    return place_tiles(p);
}

static int parts(const tq_problem *p) {
    (void)p;
    return 1;
}

static tq_factor_part part(tq_problem *p, int k) {
    (void)k;
    tq_harmonic *f = &p->harmonic;
    return (tq_factor_part){&f->store, f->end, &f->committed, tq_block_count(&f->model)};
}

static int64_t disk(const tq_problem *p) {
    return tq_harmonic_bytes(&p->harmonic);
}

static double flops(const tq_problem *p) {
    return cost_of(&p->harmonic).factor_flops;
}

static tq_needs needs(const tq_problem *p) {
    return tq_harmonic_factor_needs(&p->harmonic);
}

static tq_needs solve_needs(const tq_problem *p, const tq_solve_job *job) {
    (void)job;
    return tq_harmonic_solve_needs(p->context->runtime, &p->harmonic, &p->geometry);
}

static tq_status forecast(const tq_problem *p, tq_forecast *result) {
    enum { MANY_SLICES = 1 << 16 };
    tq_runtime *runtime = p->context->runtime;
    tq_call *call = &p->context->call;
    const tq_harmonic *f = &p->harmonic;
    double rate = tq_measure_rate(runtime, TQ_FLOAT32, true);
    double solving = tq_harmonic_solve_work(runtime, f, &p->geometry, MANY_SLICES) / MANY_SLICES;
    *result = (tq_forecast){rate, cost_of(f).factor_work / rate, solving / rate};
    return call->status;
}

static json_t *model(const tq_problem *p) {
    const tq_polar_model *m = &p->harmonic.model;
    return json_pack("{s:I, s:I, s:f, s:f, s:b, s:I, s:I, s:I, s:f}", "views", (json_int_t)m->views,
                     "bins", (json_int_t)m->bins, "spacing", m->spacing, "source", m->source,
                     "curved", m->curved, "rings", (json_int_t)m->rings, "shown_rings",
                     (json_int_t)m->shown_rings, "top_order", (json_int_t)m->top, "weight",
                     m->weight);
}

static int version(const tq_problem *p) {
    return tq_is_compressed(&p->harmonic) ? 3 : 2;
}

static json_t *identity(const tq_problem *p) {
    const tq_harmonic *f = &p->harmonic;
    return json_pack("{s:o, s:f, s:o*}", "model", model(p), "lambda", f->lambda, "factor_tolerance",
                     tq_is_compressed(f) ? json_real(f->tolerance) : NULL);
}

static void report(const tq_problem *p) {
    tq_context *context = p->context;
    tq_harmonic_cost cost = cost_of(&p->harmonic);
    tq_job_report(context, "method", json_string("harmonic"));
    tq_problem_report_objective(p);
    tq_job_report(context, "model", model(p));
    tq_job_report(context, "factor_flops", json_real(cost.factor_flops));
    tq_job_report(context, "solve_flops", json_real(tq_harmonic_solve_flops(&p->harmonic)));
    tq_job_report(context, "factor_tolerance", json_real(p->harmonic.tolerance));
    tq_job_report(context, "disk_bytes", json_integer(disk(p)));
}

static json_t *save(const tq_problem *p) {
    const tq_harmonic *f = &p->harmonic;
    json_t *members = json_pack("{s:I, s:I}", "height", (json_int_t)f->height, "committed",
                                (json_int_t)f->committed);
    if (!tq_is_compressed(f))
        return members;
    json_t *sizes = json_array();
    int failed = 0;
    for (int64_t k = 0; k < f->first_tile[f->committed]; k++)
        failed |= json_array_append_new(sizes, json_integer(f->tile[k].bytes));
    if (json_object_set_new(members, "sizes", sizes) || failed) {
        json_decref(members);
        return NULL;
    }
    return members;
}

/* Places the committed tiles of a compressed factor. False if no such factor has these sizes. */
static bool load_sizes(const json_t *sizes, tq_harmonic *f) {
    if ((int64_t)json_array_size(sizes) != f->first_tile[f->committed])
        return false;
    for (int64_t q = 0; q < f->committed; q++)
        for (int64_t k = 0; k < tq_block_tile_count(f, q); k++) {
            tq_operand a = tq_nth_block_tile(f, q, k);
            int64_t bytes = json_integer_value(json_array_get(sizes, (size_t)(a.tile - f->tile)));
            if (a.matrix.cols
                    ? !tq_within(bytes, 1, tq_most_band_bytes(a.matrix.rows, a.matrix.cols))
                    : bytes != 0)
                return false;
            tq_append_tile(f, a.tile, bytes);
        }
    return true;
}

/* The stored rings must reach as far as the stored geometry's image. */
static bool fits_geometry(const tq_polar_model *m, const tq_geometry *g) {
    return (m->source > 0) == (g->beam != TQ_PARALLEL) &&
           (double)m->shown_rings >= tq_image_reach(g) / tq_ring_width(g) + 1.99;
}

static tq_status load(const json_t *manifest, tq_problem *p) {
    tq_call *call = &p->context->call;
    const json_t *problem = json_object_get(manifest, "problem"),
                 *o = json_object_get(problem, "model");
    tq_harmonic *f = &p->harmonic;
    f->model = (tq_polar_model){tq_json_integer_at(o, "views"),
                                tq_json_integer_at(o, "bins"),
                                tq_json_real_at(o, "spacing"),
                                tq_json_real_at(o, "source"),
                                json_is_true(json_object_get(o, "curved")),
                                tq_json_integer_at(o, "rings"),
                                tq_json_integer_at(o, "shown_rings"),
                                tq_json_integer_at(o, "top_order"),
                                p->options.penalty,
                                tq_json_real_at(o, "weight")};
    f->lambda = tq_json_real_at(problem, "lambda");
    f->type = p->options.precision;
    f->tolerance = tq_json_real_at(problem, "factor_tolerance");
    f->height = tq_json_integer_at(manifest, "height");
    f->committed = tq_json_integer_at(manifest, "committed");
    bool valid = p->is_scanner && tq_polar_model_is_valid(&f->model) &&
                 fits_geometry(&f->model, &p->geometry) &&
                 tq_within(f->height, 2, TQ_LARGEST_TILE) && f->height % 2 == 0 &&
                 tq_within(f->committed, 0, tq_block_count(&f->model));
    valid = valid && tq_json_integer_at(manifest, "version") == version(p) && f->lambda > 0 &&
            !(tq_is_compressed(f) && f->type != TQ_FLOAT32) && !has_too_many_tiles(f);
    if (valid)
        TQ_TRY(place_tiles(p));
    if (!valid || (tq_is_compressed(f) && !load_sizes(json_object_get(manifest, "sizes"), f)))
        return tq_fail_damaged(call, p->directory.text, "its manifest does not fit its problem");
    return TQ_OK;
}

static tq_status compute(tq_problem *p, tq_commit_fn *commit) {
    return tq_harmonic_factor(
        &(tq_harmonic_factoring){p->context->runtime, &p->harmonic, commit, p});
}

static tq_status solve(tq_problem *p, const tq_solve_job *job, const tq_data *matrix) {
    (void)matrix;
    return tq_harmonic_solve(p->context->runtime, &p->harmonic, p->lasting,
                             (tq_harmonic_scan){&p->geometry, &p->turn, p->options.lambda}, job);
}

static tq_status scan(tq_problem *p, int k, int64_t *records) {
    (void)k;
    tq_harmonic *f = &p->harmonic;
    for (int64_t q = 0; q < tq_block_count(&f->model); q++) {
        tq_status status = tq_scan_tiles(f->tile + f->first_tile[q],
                                         f->first_tile[q + 1] - f->first_tile[q], records);
        if (status == TQ_ERR_CORRUPT)
            f->committed = q;
        TQ_TRY(status);
    }
    return TQ_OK;
}

static tq_status check(const tq_problem *p, bool with_matrix, double *error, double *expected) {
    (void)with_matrix;
    return tq_harmonic_check(p->context->runtime, &p->harmonic, error, expected);
}

const tq_factor_kind tq_harmonic_kind = {.name = "harmonic",
                                         .unit = "blocks",
                                         .plan = plan,
                                         .parts = parts,
                                         .part = part,
                                         .disk = disk,
                                         .flops = flops,
                                         .needs = needs,
                                         .solve_needs = solve_needs,
                                         .forecast = forecast,
                                         .report = report,
                                         .version = version,
                                         .identity = identity,
                                         .save = save,
                                         .load = load,
                                         .compute = compute,
                                         .solve = solve,
                                         .scan = scan,
                                         .check = check};
