/* Stripes, which every real scan has. This decides whether they are removed, and reports their
 * size.
 */
#include "imaging/air.h"
#include "jobs/examine/examination.h"
#include "matgen/even_turn.h"

/* Larger stripes than these are a finding: a share of the object's peak, and deviations of the
 * noise. The noise of the flats alone stays far below both. */
#define STRONG_SHARE 0.05
#define STRONG_DEVIATIONS 4.0

typedef struct stripe_sizes {
    double size, largest;
    int64_t bad_pixels;
} stripe_sizes;

enum { LEAST_VIEWS = 48 }; /* the mean of fewer holds too much of the object */

/* A stated centre serves unless it is wrong, so that the result does not depend on the sample. */
static double center_of(const tq_examination *e) {
    double shown = e->shown.index - (double)e->scan->corrections.left_margin;
    bool is_wrong = e->shown.confidence >= TQ_SURE_CONFIDENCE && fabs(shown - e->rays.center) > 1;
    bool is_to_come = tq_center_is_open(e) && !e->has_found_center && !isnan(shown);
    return is_wrong || is_to_come ? shown : e->rays.center;
}

/* In the sample's columns, plus `margin`. */
static tq_stripe_search search_of(const tq_examination *e, int64_t margin, bool finds_bad_pixels) {
    return (tq_stripe_search){.center = center_of(e) + (double)margin,
                              .finds_offsets = true,
                              .insists = e->options.rings,
                              .finds_bad_pixels = finds_bad_pixels,
                              .finds_strong =
                                  e->options.rings || !tq_lacks_a_wedge(e->call, &e->rays)};
}

static tq_status measure_stripes(const tq_examination *e, stripe_sizes *sizes) {
    const tq_stack *sample = &e->sample;
    tq_lane lane = {0};
    tq_stripes_in(&lane, sample->views, sample->detectors);
    lane = (tq_lane){tq_alloc(e->call, lane.used, 1), 0};
    tq_stripes s = tq_stripes_in(&lane, sample->views, sample->detectors);
    for (int64_t slice = 0; lane.memory && slice < sample->slices; slice++) {
        for (int64_t probe = 0; probe < s.probes; probe++)
            tq_stripes_probe(&s, probe, tq_stack_row(sample, slice, tq_probed_view(&s, probe)));
        tq_find_stripes(&s, search_of(e, 0, e->scan->values != TQ_VALUES_INTEGRALS));
        sizes->size = hypot(sizes->size, s.size / sqrt((double)sample->slices));
        sizes->largest = fmax(sizes->largest, s.largest);
        sizes->bad_pixels += s.bad_count;
    }
    tq_free(e->call, lane.memory);
    return e->call->status;
}

/* Line integrals that come with a geometry, and the methods whose results are fixed, keep theirs.
 */
static bool removes_stripes(const tq_examination *e) {
    return e->options.rings || !(e->options.keep_rings || e->hindrance || e->scan->keeps_stripes ||
                                 e->has_fixed_rays || e->rays.views < LEAST_VIEWS);
}

static bool has_pixels(const tq_examination *e) {
    return e->scan->values != TQ_VALUES_INTEGRALS && e->rays.views >= LEAST_VIEWS;
}

/* Calibration must not take a stripe for another fault, and so its pilots lose them anyway. */
tq_status tq_seek_rings(tq_examination *e) {
    tq_corrections *c = &e->scan->corrections;
    c->seeks_stripes = e->rays.views >= LEAST_VIEWS;
    c->stripe_search = search_of(e, c->left_margin, has_pixels(e));
    return tq_sinograms_reserve(e->scan);
}

tq_status tq_check_rings(tq_examination *e) {
    stripe_sizes found = {0};
    bool removes = removes_stripes(e);
    TQ_TRY(measure_stripes(e, &found));
    double strong = fmax(STRONG_SHARE * tq_mean_peak(&e->sample),
                         STRONG_DEVIATIONS * e->noise.deviation[TQ_NOISE_LEVELS / 2]);
    if (removes)
        tq_job_report(e->context, "rings",
                      json_pack("{s:f, s:f}", "removed", found.size, "largest", found.largest));
    if (found.largest > strong && removes && !e->options.rings)
        tq_corrected(e->call, "rings",
                     "%s has stripes of up to %.2g in line integrals, which would show as rings; "
                     "removing them (--keep-rings overrides that)",
                     e->name, found.largest);
    if (found.largest > strong && !removes && !e->options.keep_rings)
        tq_warn(
            e->call, "rings",
            "%s has stripes of up to %.2g in line integrals, which will show as rings; add --rings",
            e->name, found.largest);
    if (has_pixels(e))
        e->scan->fields.seen[TQ_FLICKERING_PIXELS] += found.bad_pixels;
    e->removes_stripes = removes;
    if (!removes || !(found.largest > strong || found.bad_pixels > 0))
        return TQ_OK;
    /* Strong stripes have pulled at the centre. */
    TQ_TRY(tq_seek_rings(e));
    TQ_TRY(tq_read_sample(e));
    return tq_look_for_center(e);
}

/* A scan that is not examined gets only what is asked for. */
tq_status tq_settle_rings(tq_examination *e) {
    tq_corrections *c = &e->scan->corrections;
    tq_stripe_search *search = &c->stripe_search;
    *search = search_of(e, c->left_margin, search->finds_bad_pixels && !e->hindrance);
    search->finds_offsets = e->removes_stripes || e->options.rings;
    c->seeks_stripes = search->finds_offsets || search->finds_bad_pixels;
    return tq_sinograms_reserve(e->scan);
}
