#include "jobs/store/pixel_estimate.h"

#include "jobs/store/factor_kind.h"
#include "jobs/store/harmonic_kind.h"
#include "solvers/direct/tile_plan.h"

#include <math.h>

enum { LARGEST_PLANNED = 1024, SMALLEST_BOUNDED = 512, MINIATURE = 64 };

typedef struct estimate {
    unsigned group;
    int blocks;
    struct {
        const char *name;
        int parts;
        double rows, cols;
    } block[TQ_MOST_BLOCKS];
} estimate;

static bool is_on_pixels(const tq_problem *p) {
    return p->is_scanner && p->kind == &tq_pixel_kind;
}

bool tq_is_too_large_to_plan(const tq_problem *p) {
    return is_on_pixels(p) && p->geometry.size > LARGEST_PLANNED;
}

/* A small image of the same scanner has the same blocks. Each takes its dimension over the group's
 * order as its share of the rows and columns. */
static tq_status estimate_blocks(tq_problem *p, estimate *e) {
    tq_call *call = &p->context->call;
    tq_geometry small = p->geometry;
    tq_model *model = NULL;
    double pixels = (double)tq_pixel_count(&small) * (small.support == TQ_DISC ? M_PI / 4 : 1);
    double rows = (double)tq_ray_count(&small) + (double)p->options.penalty * pixels;
    small.pixel_size *= (double)small.size / MINIATURE;
    small.size = MINIATURE;
    unsigned allowed = p->options.symmetry == TQ_SYMMETRY_AUTO ? TQ_FULL_GROUP : TQ_TRIVIAL_GROUP;
    if (tq_model_create(call, &small, allowed, true, &model) == TQ_OK)
        *e = (estimate){model->symmetry.group, .blocks = model->blocks};
    for (int b = 0; b < e->blocks; b++) {
        double share = (double)model->block[b].irrep.dimension / tq_group_order(e->group);
        e->block[b].name = model->block[b].irrep.name;
        e->block[b].parts = model->block[b].irrep.parts;
        e->block[b].rows = share * rows;
        e->block[b].cols = share * pixels;
    }
    tq_model_free(call, model);
    return call->status;
}

/* That of QR is for a dense matrix, and so too high by the zeros that a plan would skip. */
static tq_cost cost_of(const estimate *e, bool gram) {
    tq_cost cost = {0};
    for (int b = 0; b < e->blocks; b++) {
        double n = e->block[b].cols, m = fmax(n, e->block[b].rows);
        cost.factor_flops += gram ? n * n * n / 3 : 2 * n * n * (m - n / 3);
        cost.solve_flops += e->block[b].parts * (gram ? 2 * n * n : 4 * m * n - n * n);
        cost.numbers += gram ? n * n / 2 : m * n;
    }
    return cost;
}

static double bytes_of(const tq_problem *p, tq_cost cost) {
    return cost.numbers * (double)tq_type_size(p->options.precision);
}

tq_status tq_require_least_disk(tq_problem *p, const char *place) {
    estimate e = {0};
    if (!is_on_pixels(p) || p->geometry.size <= SMALLEST_BOUNDED)
        return TQ_OK;
    TQ_TRY(estimate_blocks(p, &e));
    return tq_require_disk(&p->context->call, place, (int64_t)bytes_of(p, cost_of(&e, true)),
                           "a pixel factor (that of --method harmonic is far smaller)");
}

static json_t *blocks_of(const estimate *e, int64_t tile) {
    json_t *blocks = json_array();
    for (int b = 0; b < e->blocks; b++)
        json_array_append_new(
            blocks, json_pack("{s:s, s:I, s:I, s:i, s:I}", "name", e->block[b].name, "rows",
                              (json_int_t)e->block[b].rows, "columns", (json_int_t)e->block[b].cols,
                              "parts", e->block[b].parts, "tile", (json_int_t)tile));
    return blocks;
}

tq_status tq_report_estimate(tq_problem *p, tq_forecast *forecast) {
    enum { USUAL_TILE = 960, BYTES_PER_RAY = 24, BYTES_PER_PIXEL = 40 }; /* from planned sizes */
    tq_context *context = p->context;
    const tq_factor_options *o = &p->options;
    estimate e = {0};
    TQ_TRY(estimate_blocks(p, &e));
    TQ_TRY(tq_job_start_runtime(context));
    bool gram =
        o->form ? o->form == TQ_FORM_GRAM : o->penalty && tq_gram_is_safe(o->lambda, o->precision);
    tq_cost cost = cost_of(&e, gram);
    int64_t least = TQ_LEAST_MEMORY + BYTES_PER_RAY * tq_ray_count(&p->geometry) +
                    BYTES_PER_PIXEL * tq_pixel_count(&p->geometry);
    tq_note(&context->call, "above %d pixels a side, these figures are estimates%s",
            LARGEST_PLANNED, gram ? "" : ", and those of QR are on the high side");
    tq_problem_report_objective(p);
    tq_job_report(context, "form", json_string(gram ? "gram" : "qr"));
    tq_job_report(context, "group", json_string(tq_group_name(e.group)));
    tq_job_report(context, "blocks", blocks_of(&e, o->tile ? o->tile : USUAL_TILE));
    tq_job_report(context, "factor_flops", json_real(cost.factor_flops));
    tq_job_report(context, "solve_flops", json_real(cost.solve_flops));
    tq_job_report(context, "disk_bytes", json_integer((json_int_t)bytes_of(p, cost)));
    tq_job_report(context, "least_memory", json_integer(tq_round_up(least, TQ_MIB)));
    double rate = tq_measure_rate(context->runtime, o->precision, gram);
    *forecast = (tq_forecast){rate, cost.factor_flops / rate, cost.solve_flops / rate};
    return context->call.status;
}
