#include "jobs/store/factor_request.h"

#include "jobs/problem/smoothness.h"
#include "jobs/store/harmonic_kind.h"
#include "matgen/complete_geometry.h"
#include "matgen/cone.h"

static tq_status make_harmonic(tq_problem *p, const tq_factor_options *given) {
    tq_call *call = &p->context->call;
    tq_factor_options *o = &p->options;
    TQ_TRY(tq_check_harmonic_options(call, o));
    TQ_TRY(tq_find_even_turn(call, &p->geometry, &p->turn));
    tq_label misfit = tq_harmonic_misfit(&p->turn);
    if (*misfit.text)
        return tq_fail(
            call, TQ_ERR_INPUT,
            "%s does not suit a harmonic factor: %s; use --method direct, or recon, which iterates",
            p->name.text, misfit.text);
    o->precision = given->precision ? given->precision : TQ_FLOAT32;
    o->lambda = o->lambda_choice == TQ_GIVEN ? o->lambda : tq_sharp_lambda(&p->geometry);
    tq_use_harmonic_factor(
        p, tq_polar_model_of(&p->geometry, &p->turn, o->penalty, o->lambda, false), o->lambda);
    return TQ_OK;
}

static tq_status require_narrow(tq_call *call, const tq_geometry *described, const tq_geometry *fan,
                                int64_t bin) {
    tq_geometry cone;
    TQ_TRY(tq_cone_complete(call, described, fan, 0, bin, &cone));
    return tq_require_narrow_cone(call, &cone, (tq_range){0, cone.helix.slices, 1}, "a factor");
}

static tq_status define(tq_problem *p, const tq_geometry *geometry, const tq_data *matrix,
                        const tq_factor_options *theirs, tq_geometry *complete) {
    tq_call *call = &p->context->call;
    tq_factor_options given, options;
    tq_scan_options scan;
    TQ_TRY(tq_expect(call, !geometry != !matrix, "give either a geometry or a matrix"));
    TQ_TRY(tq_take_factor_request(call, theirs, &given));
    TQ_TRY(tq_take_factor_options(call, theirs, geometry != NULL, &options));
    TQ_TRY(tq_take_scan_options(call, options.scan, &scan));
    bool harmonic = given.method == TQ_METHOD_HARMONIC;
    bool needs_data = options.lambda_choice == TQ_FROM_DATA || scan.center_choice == TQ_FROM_DATA;
    TQ_TRY(tq_expect(call, harmonic || given.method <= TQ_METHOD_DIRECT,
                     "only --method direct and harmonic have a factor; recon takes the others"));
    TQ_TRY(tq_expect(call, geometry || !harmonic,
                     "--method harmonic takes no --matrix; remove that, or use --method direct"));
    TQ_TRY(
        tq_expect(call, !needs_data,
                  "'auto' needs data, so only recon takes it; give the number that recon reports"));
    TQ_TRY(tq_expect(call, harmonic || !given.factor_tolerance_choice,
                     "--factor-tolerance is for --method harmonic; add that, or remove it"));
    TQ_TRY(tq_expect(call, scan.smooth == 0 || !given.lambda_choice,
                     "--smooth takes the place of --lambda; give only one of them"));
    if (geometry)
        TQ_TRY(tq_geometry_complete(call, geometry, NULL, &scan, complete));
    if (geometry)
        TQ_TRY(tq_expect(call, !tq_has_region(complete),
                         "a factor is for the whole image; remove the region, and give --region "
                         "to solve"));
    TQ_TRY(tq_expect(call, scan.lean == 0, "laminography has no factor; use recon with --lean"));
    if (geometry && tq_is_volume(geometry))
        TQ_TRY(require_narrow(call, geometry, complete, scan.bin));
    TQ_TRY(tq_problem_define(p->context, geometry ? complete : NULL, matrix, true, &options, p));
    TQ_TRY(tq_set_smoothness(p, scan.smooth));
    p->kind = &tq_pixel_kind;
    return harmonic ? make_harmonic(p, &given) : TQ_OK;
}

tq_status tq_problem_from_user(tq_context *context, const tq_geometry *geometry,
                               const tq_data *matrix, const tq_factor_options *options,
                               tq_problem *p) {
    tq_geometry complete = {0};
    *p = (tq_problem){.context = context};
    tq_status status = define(p, geometry, matrix, options, &complete);
    tq_geometry_clear(&complete);
    return status;
}
