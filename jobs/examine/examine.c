#include "jobs/examine/examine.h"

#include "jobs/examine/examination.h"
#include "jobs/examine/fit/kept_calibration.h"
#include "matgen/complete_geometry.h"
#include "matgen/even_turn.h"

#include <math.h>

/* Smaller sinograms have too few values to tell a fault from the object. */
enum { LEAST_VIEWS = 12, LEAST_DETECTORS = 24 };

/* ---- The steps between the checks ---------------------------------------------------------- */

static tq_status read_as_integrals(tq_examination *e) {
    if (tq_sinograms_are_corrected(e->scan))
        TQ_TRY(tq_read_sample(e));
    return tq_measure_noise(e->call, &e->sample, &e->noise);
}

static tq_status note_assumptions(tq_examination *e) {
    const tq_sinograms *s = e->scan;
    if (s->values == TQ_VALUES_COUNTS && !tq_has_open_beam(&s->scan))
        tq_note(e->call,
                "%s has intensities but no flats; taking the air at the detector's ends instead "
                "(see --flats)",
                e->name);
    if (s->values == TQ_VALUES_INTEGRALS && !s->scan.plain && !s->options.values)
        tq_note(
            e->call,
            "%s has no flats; reading its values as line integrals (--raw if they are intensities)",
            e->name);
    if (!e->has_geometry && s->options.unit && s->options.pixel_pitch + s->scan.optics.pixel == 0)
        tq_note(e->call,
                "%s does not give the size of its pixels, so --unit makes each 1 long; give it "
                "with --pixel-pitch",
                e->name);
    if (!e->has_geometry && !s->helical && !s->facts.angle)
        tq_note(e->call,
                "%s has no angles; taking %" PRId64
                " even views over %d degrees (see --arc, --angles and --geometry)",
                e->name, s->facts.views, e->described->needs_whole_turn ? 360 : 180);
    return TQ_OK;
}

static tq_status settle_rays(tq_examination *e) {
    const tq_sinograms *s = e->scan;
    const tq_corrections *c = &s->corrections;
    tq_scan_options unbinned = {.views = s->options.views, .image_size = 1};
    TQ_TRY(tq_geometry_complete(e->call, e->described, &s->facts, &unbinned, &e->rays));
    TQ_TRY(tq_check_stored_angles(e));
    tq_drop_useless_angles(s, &e->rays);
    e->rays.detectors -= c->left_margin + c->right_margin;
    e->rays.center = (e->options.center_choice == TQ_GIVEN ? e->options.center : e->rays.center) -
                     (double)c->left_margin;
    return c->useless ? tq_read_sample(e) : TQ_OK;
}

static tq_status read_for_center(tq_examination *e) {
    return e->sample.views == 0 && e->sample.slices ? tq_read_sample(e) : TQ_OK;
}

static tq_status finish_geometry(tq_examination *e) {
    tq_sinograms *s = e->scan;
    tq_geometry *g = e->geometry;
    TQ_TRY(tq_geometry_complete(e->call, e->described, &s->facts, &e->options, g));
    if (s->cone && s->revision.source_distance > 0 && !e->options.image_size)
        g->size = g->detectors; /* as it would have been for parallel rays */
    double bin = (double)tq_max(1, e->options.bin);
    double center =
        e->options.center_choice == TQ_GIVEN ? e->options.center : g->center * bin + (bin - 1) / 2;
    tq_job_report(e->context, "center", json_real(center));
    if (s->helical)
        s->helical->geometry.center = center;
    s->bins_in_a_pixel =
        llround(fmin(1e6, g->pixel_size * (double)g->detectors / tq_field_of_view(g)));
    return TQ_OK;
}

/* ---- The list ------------------------------------------------------------------------------ */

static const struct {
    tq_check_fn *run;
    enum {
        ALWAYS, /* also on a helical scan, or one too small to examine */
        ON_FRAMES,
        ON_SINOGRAMS /* each row must be that of one slice, as it is not in laminography */
    } when;
} steps[] = {
    // clang-format off
    {tq_doubt_axes, ALWAYS},
    {tq_sample_lit_rows, ON_FRAMES},
    {tq_read_stored_sample, ON_FRAMES},
    {tq_check_references, ON_FRAMES},
    {tq_check_values, ON_FRAMES},
    {tq_check_dead_rows, ON_FRAMES},
    {tq_check_lit_rows, ON_FRAMES},
    {tq_check_saturation, ON_FRAMES},
    {tq_check_margins, ON_FRAMES},
    {tq_check_dark_corners, ON_FRAMES},
    {tq_check_views, ON_FRAMES},
    {read_as_integrals, ON_FRAMES},
    {tq_check_filled_slices, ON_SINOGRAMS},
    {tq_check_flat_groups, ON_FRAMES},
    {tq_check_air, ON_SINOGRAMS},
    {tq_check_missing_air, ON_SINOGRAMS},
    {tq_check_sign, ON_FRAMES},
    {tq_check_zingers, ON_FRAMES},
    {tq_check_arc, ON_SINOGRAMS},
    {note_assumptions, ALWAYS},
    {settle_rays, ALWAYS},
    {read_for_center, ALWAYS},
    {tq_check_uneven_air, ON_SINOGRAMS},
    {tq_check_central_row, ON_SINOGRAMS},
    {tq_check_sense, ON_SINOGRAMS},
    {tq_check_tilt, ON_SINOGRAMS},
    {tq_look_for_center, ALWAYS},
    {tq_check_rings, ON_FRAMES},
    {tq_check_center, ALWAYS},
    {finish_geometry, ALWAYS},
    {tq_check_offset_axis, ON_FRAMES},
    {tq_check_truncation, ON_FRAMES},
    {tq_seek_rings, ON_FRAMES},
    {tq_calibrate, ON_SINOGRAMS},
    {tq_settle_rings, ALWAYS},
    // clang-format on
};

static bool can_examine(const tq_examination *e) {
    const tq_sinograms *s = e->scan;
    int64_t live = s->facts.detectors - s->corrections.left_margin - s->corrections.right_margin;
    if (s->helical || s->views < LEAST_VIEWS || live < LEAST_DETECTORS)
        return false;
    int64_t bytes = 10 * s->views * s->facts.detectors + 2 * TQ_MIB + 2048 * s->facts.detectors;
    if (bytes > tq_available(e->call))
        tq_note(e->call, "%s was not examined for faults, for lack of memory; raise --memory",
                e->name);
    return bytes <= tq_available(e->call);
}

static tq_status make_sample(tq_examination *e) {
    const tq_sinograms *s = e->scan;
    int64_t n = s->facts.detectors, rays = s->views * n;
    int64_t slices =
        tq_clamp(tq_available(e->call) / (16 * rays), 1,
                 tq_min(s->cone ? s->rows.end - s->rows.first : s->slices, TQ_SAMPLE_SLICES));
    e->sample = (tq_stack){tq_alloc(e->call, slices * rays, sizeof(double)), slices, 0, n};
    tq_spread_sample(e);
    e->open_beam = tq_alloc(e->call, n, sizeof(double));
    e->dark = tq_alloc(e->call, n, sizeof(double));
    return e->call->status;
}

static tq_status run_steps(tq_examination *e) {
    bool thorough = can_examine(e);
    bool has_sinograms = tq_has_sinograms(e->scan);
    tq_stage(e->call, "examine", 0);
    if (thorough || tq_center_is_open(e))
        TQ_TRY(make_sample(e));
    e->sample.views = thorough ? e->scan->views : 0;
    for (int k = 0; k < TQ_COUNT(steps) && !e->history->is_revised; k++)
        if (steps[k].when == ALWAYS || (thorough && (steps[k].when == ON_FRAMES || has_sinograms)))
            TQ_TRY(steps[k].run(e));
    tq_sinograms_report(e->scan);
    return TQ_OK;
}

/* Line integrals that come with their geometry are a problem to solve, not a scan to interpret. */
static const char *hindrance_of(const tq_sinograms *s, bool has_geometry) {
    bool plain_floats = s->scan.plain && s->scan.projections.reader->element.kind == 'f';
    if (s->options.as_is)
        return "because of --as-is";
    if (plain_floats && has_geometry && s->values == TQ_VALUES_INTEGRALS)
        return "since a plain array with a geometry is taken as it is; prepare it first, or say "
               "what it is by the options";
    return NULL;
}

static tq_status examine_once(tq_context *context, tq_sinograms *s, const tq_geometry *described,
                              bool fixed, tq_history *history, tq_geometry *g) {
    tq_geometry own = tq_geometry_of_scan(&s->facts);
    if (s->helical && !(described && !fixed && tq_is_fan_of(s->helical, described)))
        described = &s->helical->fan;
    bool has_geometry = described;
    if (s->cone && (!described || tq_is_volume(described) || s->options.lean != 0))
        described = &s->cone->fan;
    tq_examination e = {.context = context,
                        .call = s->call,
                        .scan = s,
                        .name = s->facts.name,
                        .described = described ? described : &own,
                        .has_geometry = has_geometry,
                        .has_fixed_rays = fixed,
                        .hindrance = hindrance_of(s, has_geometry),
                        .history = history,
                        .air = NAN,
                        .shown = {.index = NAN},
                        .options = s->options,
                        .geometry = g};
    e.options.center_choice = fixed ? TQ_DEFAULT : e.options.center_choice;
    tq_status status = run_steps(&e);
    tq_geometry_clear(&e.rays);
    tq_free(e.call, e.sample.values);
    tq_free(e.call, e.open_beam);
    tq_free(e.call, e.dark);
    tq_free(e.call, e.row_signal);
    return status;
}

static void report_revisions(tq_context *context, const tq_sinograms *s, const tq_history *h) {
    json_object_del(context->report, "tilt");
    for (int k = 0; k < TQ_CANDIDATES; k++)
        if (*h->finding[k].kind.text)
            tq_corrected(s->call, h->finding[k].kind.text, "%s", h->finding[k].text);
    if (s->cone && s->corrections.tilt != 0)
        tq_job_report(context, "tilt", json_real(atan(s->corrections.tilt) * 180 / M_PI));
}

/* What a round has found before a revision was found in a scan that was read wrongly. */
tq_status tq_examine_scan(tq_context *context, tq_sinograms *s, const tq_geometry *described,
                          bool fixed, tq_geometry *g) {
    tq_history history = {0}, before_round;
    uint64_t key = tq_calibration_key(s, described, fixed);
    TQ_TRY(tq_check_saved_shifts(s));
    TQ_TRY(tq_recall_calibration(s, key, &history));
    if (history.is_revised)
        tq_note(s->call, "taking the calibration of %s from an interrupted run", s->facts.name);
    do {
        before_round = history;
        if (history.is_revised) {
            tq_geometry_clear(g);
            TQ_TRY(tq_sinograms_reopen(context, s));
        }
        history.is_revised = false;
        tq_job_begin_draft(context);
        report_revisions(context, s, &history);
        examine_once(context, s, described, fixed, &history, g);
        tq_job_end_draft(context, s->call->status || !history.is_revised);
        TQ_TRY(s->call->status);
    } while (history.is_revised);
    if (before_round.is_revised)
        TQ_TRY(tq_keep_calibration(s, key, &before_round));
    return s->options.strict ? tq_job_refuse_warnings(context) : TQ_OK;
}

/* What fills a margin is a fair guess, except beside an axis near the edge: the object goes on
 * there, and the opposite rays have measured it. */
void tq_leave_out_useless(tq_sinograms *s, tq_geometry *g) {
    tq_corrections *c = &s->corrections;
    tq_drop_useless_angles(s, g);
    c->drops_useless = c->useless;
    s->kept_views = g->views;
    if (g->pose || !tq_is_far_off_centre(g))
        return;
    bool left_is_inner = tq_axis_offset(g) < 0;
    int64_t margin =
        tq_ceil_div(left_is_inner ? c->left_margin : c->right_margin, tq_max(1, s->options.bin));
    double room = left_is_inner ? g->center : (double)(g->detectors - 1) - g->center;
    if ((double)margin > room)
        return;
    s->bins = g->detectors -= margin;
    s->shift = left_is_inner ? (double)margin : 0;
    g->center -= s->shift;
}
