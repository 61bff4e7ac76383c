#include "jobs/scan/centred_detector.h"

#include "matgen/symmetry.h"

#include <math.h>

enum { OVERHANG = 2 }; /* bins */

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
    s->shift += g->center - centred.center;
    s->bins = centred.detectors;
    *g = centred;
    return tq_snap_to_symmetry(call, g);
}
