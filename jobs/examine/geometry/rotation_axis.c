/* Where the axis is, and whether it is so far aside that the image must grow. */
#include "imaging/air.h"
#include "imaging/statistics.h"
#include "jobs/examine/examination.h"
#include "jobs/examine/fit/fine_center.h"
#include "matgen/coverage.h"
#include "matgen/even_turn.h"

#include <math.h>

/* ---- The centre ---------------------------------------------------------------------------- */

static void take_center(tq_examination *e, tq_center found) {
    double middle = 0.5 * (double)(e->scan->facts.detectors - 1);
    e->has_found_center = true;
    e->options.center_choice = isnan(found.index) ? TQ_DEFAULT : TQ_GIVEN;
    e->options.center = fabs(found.index - middle) < 0.05 ? middle : round(100 * found.index) / 100;
    tq_job_report(e->context, "center_confidence", json_real(round(100 * found.confidence) / 100));
    if (isnan(found.index)) {
        tq_warn(e->call, "center",
                "%s does not show its centre; taking %s (see --center, and check the angles)",
                e->name,
                isnan(e->described->center) ? "the middle of the detector"
                                            : "the one that is described");
        return;
    }
    e->rays.center = e->options.center - (double)e->scan->corrections.left_margin;
    tq_note(e->call, "found the centre at %.2f", e->options.center);
    if (found.confidence < TQ_POOR_CONFIDENCE)
        tq_warn(e->call, "center",
                "%s: the centre has a confidence of only %.2f, as opposite views match badly; "
                "check the angles, and if edges look doubled, give --center",
                e->name, found.confidence);
}

static bool shows_an_object(const tq_examination *e) {
    double noise = e->noise.deviation[TQ_NOISE_LEVELS / 2];
    return tq_variance(e->sample.values, tq_stack_rows(&e->sample) * e->sample.detectors) >
           25 * noise * noise;
}

static void compare_center(const tq_examination *e, tq_center found) {
    double used = e->rays.center + (double)e->scan->corrections.left_margin;
    if (found.confidence >= TQ_SURE_CONFIDENCE &&
        fabs(found.index - used) > 1.5 * tq_visible_shift(e->rays.detectors))
        tq_warn(e->call, "center", "%s shows its centre at %.2f, but %.2f is used; %s", e->name,
                found.index, used,
                e->has_fixed_rays ? "factor a geometry with that centre"
                                  : "if edges look doubled, try --center auto");
    if (found.confidence < TQ_POOR_CONFIDENCE / 2 && tq_goes_all_round(e->call, &e->rays) &&
        shows_an_object(e))
        tq_warn(e->call, "angles",
                "%s: views that should be opposite match at no centre; check the angles, their "
                "unit and their sense",
                e->name);
}

/* Under a leaning beam, a point moves from row to row as it turns. But the sum of the rows is an
 * ordinary sinogram: that of the object, flattened along its axis. */
static tq_status find_leaning_center(tq_examination *e) {
    enum { MOST_ROWS = 256 };
    const tq_sinograms *s = e->scan;
    double middle = tq_middle_row(s);
    double half = fmin(MOST_ROWS / 2.0,
                       fmin(middle - (double)s->rows.first, (double)(s->rows.end - 1) - middle));
    int64_t first = llround(middle - half), last = llround(middle + half);
    int64_t rays = e->sample.views * e->sample.detectors;
    tq_stack flat = {tq_alloc(e->call, rays, sizeof(double)), 1, e->sample.views,
                     e->sample.detectors};
    for (int64_t row = first; row <= last && flat.values && !tq_read_sample_slice(e, 0, row); row++)
        for (int64_t k = 0; k < rays; k++)
            flat.values[k] += e->sample.values[k] / (double)(last - first + 1);
    if (!e->call->status)
        take_center(e, tq_center_of_sample(e, &flat));
    tq_free(e->call, flat.values);
    return e->call->status ? e->call->status : tq_read_sample(e);
}

tq_status tq_look_for_center(tq_examination *e) {
    if (e->sample.values && tq_has_sinograms(e->scan))
        e->shown = tq_center_of_sample(e, &e->sample);
    return e->call->status;
}

tq_status tq_check_center(tq_examination *e) {
    const tq_cone_scan *volume = e->scan->cone;
    if (!e->sample.values || e->described->pose)
        return TQ_OK;
    if (volume && volume->whole.helix.lean != 0)
        return tq_center_is_open(e) ? find_leaning_center(e) : TQ_OK;
    tq_center found = e->shown = tq_refine_center(e, e->shown);
    TQ_TRY(e->call->status);
    if (tq_center_is_open(e))
        take_center(e, found);
    else
        compare_center(e, found);
    return e->call->status;
}

/* ---- An axis near the edge ----------------------------------------------------------------- */

/* The largest mean of a band of columns that the image leaves out. */
static double height_beyond(const tq_examination *e, double reach) {
    const tq_stack *s = &e->sample;
    int64_t width = 2 * tq_end_width(s->detectors);
    double highest = 0;
    for (int64_t from_end = 0; from_end + width <= s->detectors; from_end += width) {
        int64_t k = tq_axis_offset(&e->rays) > 0 ? from_end : s->detectors - width - from_end;
        if (fabs(tq_ray_line(&e->rays, 0, (double)k + 0.5 * (double)(width - 1)).s) < reach)
            continue;
        for (int64_t row = 0; row < tq_stack_rows(s); row++)
            highest = fmax(highest, tq_mean(tq_stack_row(s, 0, row) + k, width));
    }
    return highest;
}

/* An object counts if it lies well past the nearer end, and stands above both the noise and what an
 * uneven beam leaves in the air. These are margins of judgement, and were not fitted. */
#define WELL_BEYOND 1.5  /* times the distance of that end */
#define OBJECT_SHARE 0.2 /* of the mean line integral */
#define OBJECT_DEVIATIONS 4.0

/* Beyond the nearer end, a line is measured from one side only, and so needs the whole turn. */
static void warn_of_short_turn(const tq_examination *e) {
    const tq_geometry *g = &e->rays;
    const tq_stack *s = &e->sample;
    tq_circle circle = {0};
    double nearer =
        fmin(-tq_ray_line(g, 0, -0.5).s, tq_ray_line(g, 0, (double)g->detectors - 0.5).s);
    double mean = tq_mean(s->values, tq_stack_rows(s) * s->detectors);
    bool object_is_beyond = height_beyond(e, WELL_BEYOND * nearer) >
                            OBJECT_SHARE * mean + OBJECT_DEVIATIONS * tq_noise_of_air(e);
    if (5 * fabs(tq_axis_offset(g)) > (double)g->detectors && object_is_beyond &&
        tq_circle_of(e->call, g, &circle) == TQ_OK && !circle.closed)
        tq_warn(
            e->call, "offset_axis",
            "%s: its axis is near the detector's edge, which needs a full turn, and the views "
            "cover %.0f degrees; beyond %.0f columns from the axis the image lacks rays, and will "
            "be wrong. Check the centre and the angles, or keep to the middle with --region",
            e->name, circle.to - circle.from, nearer / tq_ray_width(g));
    tq_free(e->call, circle.view);
}

tq_status tq_check_offset_axis(tq_examination *e) {
    warn_of_short_turn(e);
    tq_geometry *g = e->geometry;
    const tq_stack *s = &e->sample;
    bool size_is_open = !e->described->size && !e->options.image_size;
    if (!size_is_open || 32 * fabs(tq_axis_offset(g)) <= (double)g->detectors ||
        !tq_goes_all_round(e->call, &e->rays))
        return e->call->status;
    double seen = fmax(-tq_ray_line(g, 0, -0.5).s, tq_ray_line(g, 0, (double)g->detectors - 0.5).s);
    int64_t size = g->size + 2 * (int64_t)ceil(seen / g->pixel_size - 0.5 * (double)g->size - 1e-6);
    double mean = tq_mean(s->values, tq_stack_rows(s) * s->detectors);
    bool object_is_beyond =
        height_beyond(e, tq_image_reach(g)) > 0.2 * mean + 4 * tq_noise_of_air(e);
    bool on_purpose = 5 * fabs(tq_axis_offset(g)) > (double)g->detectors;
    if (size <= g->size || !(object_is_beyond || on_purpose))
        return TQ_OK;
    if (!tq_may_correct(
            e, "offset_axis", "growing the image to that", "--size",
            "with its axis off the middle, the full turn sees a width of %" PRId64 " pixels", size))
        return TQ_OK;
    g->size = size;
    return tq_geometry_check(e->call, g);
}
