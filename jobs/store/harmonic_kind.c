#include "jobs/store/harmonic_kind.h"

#include "base/text.h"
#include "solvers/harmonic/harmonic_factor.h"
#include "solvers/harmonic/harmonic_solve.h"

void tq_use_harmonic_factor(tq_problem *p, tq_polar_model model) {
    tq_harmonic_free(&p->context->call, &p->harmonic);
    p->kind = &tq_harmonic_kind;
    p->harmonic = (tq_harmonic){model, p->options.precision,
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
                     .type = TQ_FLOAT32};
    tq_harmonic_cost cost = cost_of(&f);
    double rate = pixel->flops_per_second * (p->options.precision == TQ_FLOAT64 ? 2 : 1);
    tq_note(call,
            "this factor would take about %.0f hours; that of --method harmonic takes %s and about "
            "%.0f min",
            ceil(pixel->factor_seconds / hour), tq_bytes_label(4 * cost.numbers).text,
            ceil(cost.factor_work / rate / 60));
}

/* ---- The entry ----------------------------------------------------------------------------- */

static tq_status place_tiles(tq_problem *p) {
    tq_call *call = &p->context->call;
    tq_harmonic planned = p->harmonic;
    tq_harmonic_free(call, &p->harmonic);
    p->harmonic =
        (tq_harmonic){planned.model, planned.type, planned.height, .committed = planned.committed};
    TQ_TRY(tq_job_start_runtime(p->context));
    return tq_harmonic_place_tiles(call, &p->harmonic);
}

static tq_status plan(tq_problem *p, tq_form form) {
    (void)form;
    if (!tq_polar_model_is_valid(&p->harmonic.model))
        return tq_fail(&p->context->call, TQ_ERR_INPUT,
                       "%s is too wide for a harmonic factor, whose limit is 32768 rings from the "
                       "axis to the end of the detector; use --bin or a larger pixel",
                       p->name.text);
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
    return p->harmonic.end;
}

static double flops(const tq_problem *p) {
    return cost_of(&p->harmonic).factor_flops;
}

static tq_needs needs(const tq_problem *p) {
    return tq_harmonic_factor_needs(&p->harmonic);
}

static tq_needs solve_needs(const tq_problem *p, const tq_solve_job *job) {
    (void)job;
    return tq_harmonic_solve_needs(&p->harmonic, &p->geometry);
}

static tq_status forecast(const tq_problem *p, tq_forecast *result) {
    enum { MANY_SLICES = 1 << 16 };
    tq_runtime *runtime = p->context->runtime;
    tq_call *call = &p->context->call;
    const tq_harmonic *f = &p->harmonic;
    double rate = tq_measure_rate(runtime, TQ_FLOAT32, true);
    int64_t batch = tq_harmonic_batch(runtime, f, &p->geometry, MANY_SLICES, tq_available(call));
    *result = (tq_forecast){rate, cost_of(f).factor_work / rate,
                            tq_harmonic_slice_work(f, &p->geometry, batch) / rate};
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

static void report(const tq_problem *p) {
    tq_context *context = p->context;
    tq_harmonic_cost cost = cost_of(&p->harmonic);
    tq_job_report(context, "method", json_string("harmonic"));
    tq_problem_report_objective(p);
    tq_job_report(context, "model", model(p));
    tq_job_report(context, "factor_flops", json_real(cost.factor_flops));
    tq_job_report(context, "solve_flops", json_real(4 * cost.numbers));
    tq_job_report(context, "disk_bytes", json_integer(disk(p)));
}

static json_t *save(const tq_problem *p) {
    return json_pack("{s:I, s:I}", "height", (json_int_t)p->harmonic.height, "committed",
                     (json_int_t)p->harmonic.committed);
}

/* The stored rings must reach as far as the stored geometry's image. */
static bool fits_geometry(const tq_polar_model *m, const tq_geometry *g) {
    return (m->source > 0) == (g->beam != TQ_PARALLEL) &&
           (double)m->shown_rings >= tq_image_reach(g) / tq_ring_width(g) + 1.99;
}

static tq_status load(const json_t *manifest, tq_problem *p) {
    tq_call *call = &p->context->call;
    const json_t *o = json_object_get(json_object_get(manifest, "problem"), "model");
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
    f->type = p->options.precision;
    f->height = tq_json_integer_at(manifest, "height");
    f->committed = tq_json_integer_at(manifest, "committed");
    bool valid = p->is_scanner && tq_polar_model_is_valid(&f->model) &&
                 fits_geometry(&f->model, &p->geometry) &&
                 tq_within(f->height, 2, TQ_LARGEST_TILE) && f->height % 2 == 0 &&
                 tq_within(f->committed, 0, tq_block_count(&f->model));
    if (!valid)
        return tq_fail_damaged(call, p->directory.text, "its manifest does not fit its problem");
    return place_tiles(p);
}

static tq_status compute(tq_problem *p, tq_commit_fn *commit) {
    return tq_harmonic_factor(
        &(tq_harmonic_factoring){p->context->runtime, &p->harmonic, commit, p});
}

static tq_status solve(tq_problem *p, const tq_solve_job *job, const tq_data *matrix) {
    (void)matrix;
    return tq_harmonic_solve(p->context->runtime, &p->harmonic,
                             (tq_harmonic_scan){&p->geometry, &p->turn}, job);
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
                                         .version = 2,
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
                                         .model = model,
                                         .save = save,
                                         .load = load,
                                         .compute = compute,
                                         .solve = solve,
                                         .scan = scan,
                                         .check = check};
