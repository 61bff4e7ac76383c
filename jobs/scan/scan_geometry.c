#include "jobs/scan/scan_geometry.h"

#include "imaging/center.h"
#include "matgen/complete_geometry.h"
#include "matgen/symmetry.h"

#include <math.h>

enum { CENTER_SLICES = 3, OVERHANG = 2 }; /* the second in bins */

/* From slices spread over the stack, with all detectors. NaN if the data cannot tell. */
static tq_status match_opposite_rays(const tq_sinograms *s, const tq_geometry *described,
                                     tq_view sample, tq_geometry *g, double *center) {
    tq_sinograms whole = *s; /* shares the files and the buffers */
    tq_scan_options unbinned = {.views = s->options.views, .image_size = 1};
    whole.options.bin = 1;
    whole.bins = s->facts.detectors;
    TQ_TRY(tq_sinograms_sample(&whole, sample));
    TQ_TRY(tq_geometry_complete(s->call, described, &s->facts, &unbinned, g));
    *center = tq_find_center(s->call, g, sample.data, sample.cols);
    return s->call->status;
}

static tq_status find_center(const tq_sinograms *s, const tq_geometry *described, double *center) {
    tq_call *call = s->call;
    tq_geometry g = {0};
    int64_t rays = s->views * s->facts.detectors;
    int64_t count = tq_clamp(tq_available(call) / (16 * rays), 1, tq_min(s->slices, CENTER_SLICES));
    double *values = tq_alloc(call, count * rays, sizeof *values);
    double found = NAN, middle = 0.5 * (double)(s->facts.detectors - 1);
    tq_stage(call, "centre", 0);
    if (values)
        match_opposite_rays(s, described, tq_by_columns(values, TQ_FLOAT64, rays, count), &g,
                            &found);
    tq_geometry_clear(&g);
    tq_free(call, values);
    *center = fabs(found - middle) < 0.05 ? middle : round(100 * found) / 100;
    return call->status;
}

tq_status tq_scan_geometry(tq_context *context, tq_sinograms *s, const tq_geometry *described,
                           tq_geometry *g) {
    tq_call *call = &context->call;
    tq_scan_options o = s->options;
    tq_geometry own = tq_geometry_of_scan(&s->facts);
    described = s->helical ? &s->helical->fan : described;
    if (!described && !s->facts.angle)
        tq_note(call,
                "%s has no angles; taking %" PRId64
                " even views over 180 degrees (see --angles and --geometry)",
                s->facts.name, s->facts.views);
    if (o.center_choice == TQ_FROM_DATA || (o.center_choice == TQ_DEFAULT && !described)) {
        TQ_TRY(find_center(s, described ? described : &own, &o.center));
        o.center_choice = isfinite(o.center) ? TQ_GIVEN : TQ_DEFAULT;
        if (isfinite(o.center))
            tq_note(call, "found the centre at %.2f", o.center);
        else
            tq_note(call,
                    "%s does not show its centre; taking the middle of the detector (see --center)",
                    s->facts.name);
    }
    TQ_TRY(tq_geometry_complete(call, described ? described : &own, &s->facts, &o, g));
    double bin = (double)tq_max(1, o.bin);
    double center = o.center_choice == TQ_GIVEN ? o.center : g->center * bin + (bin - 1) / 2;
    tq_job_report(context, "center", json_real(center));
    if (s->helical)
        s->helical->geometry.center = center;
    return TQ_OK;
}

static int order_of(tq_call *call, const tq_geometry *g) {
    tq_symmetry symmetry;
    tq_symmetry_find(call, g, TQ_FULL_GROUP, &symmetry);
    tq_symmetry_free(call, &symmetry);
    return tq_group_order(symmetry.group);
}

/* The new detector is the part that lies on both sides of the axis, so no data are invented beyond
 * a bin or two. Its width falls in coarse steps, so that scans with nearly the same centre share
 * one factor. A detector far off centre is that way on purpose, and keeps its rays. */
tq_status tq_center_detector(tq_context *context, tq_sinograms *s, tq_geometry *g) {
    tq_call *call = &context->call;
    tq_geometry centred = *g;
    double offset = fabs(g->center - 0.5 * (double)(g->detectors - 1));
    int64_t step = 2 * tq_max(1, g->detectors / 80);
    centred.detectors -= step * (int64_t)fmax(0, ceil(2 * (offset - OVERHANG) / (double)step));
    centred.center = 0.5 * (double)(centred.detectors - 1);
    bool gains = !s->options.exact_rays && !tq_is_centred(g) &&
                 offset <= (double)g->detectors / 8 && order_of(call, &centred) > order_of(call, g);
    tq_job_report(context, "resampled", json_boolean(gains));
    if (!gains)
        return call->status;
    tq_note(call,
            "resampling the detector onto %" PRId64
            " bins centred on the axis, which restores symmetry (--exact-rays keeps all %" PRId64
            " as they are)",
            centred.detectors, g->detectors);
    s->shift = g->center - centred.center;
    s->bins = centred.detectors;
    *g = centred;
    return tq_snap_to_symmetry(call, g);
}
