/* Angles that are absent, overridden, or contradicted by the data. */
#include "imaging/arc.h"
#include "jobs/examine/examination.h"
#include "jobs/scan/axis_order.h"

#include <math.h>

enum { LEAST_VIEWS = 24 };

/* In degrees. A wider one, such as the golden angle, is meant to wrap around. */
#define WIDEST_STEP 60

static bool geometry_has_angles(const tq_examination *e) {
    return e->described->angle || tq_spells_arc(e->described);
}

/* From one view that is read to the next, in degrees. NaN if they are not even. */
static double stated_step(const tq_examination *e) {
    const tq_sinograms *s = e->scan;
    const tq_geometry *g = e->described;
    int64_t first = s->options.views.first, stride = tq_max(1, s->options.views.step);
    const double *angle = g->angle ? g->angle : tq_spells_arc(g) ? NULL : s->facts.angle;
    if (!angle)
        return (double)stride * fabs(isnan(g->step)
                                         ? (isnan(g->arc) ? 180 : g->arc) / (double)s->facts.views
                                         : g->step);
    double step = (angle[first + (s->views - 1) * stride] - angle[first]) / (double)(s->views - 1);
    for (int64_t v = 0; v < s->views; v++)
        if (fabs(angle[first + v * stride] - angle[first] - step * (double)v) > fabs(step) / 2)
            return NAN;
    return fabs(step);
}

/* An object with three or five like sides mirrors itself sooner, and at the stated angle too. */
static bool contradicts(const tq_arc *arc, double step, int64_t views) {
    double tolerance = arc->lag > 0.85 * (double)views ? 0.06 : 0.015; /* few views overlap */
    double ratio = arc->step / step, odd = 2 * floor(ratio / 2) + 1;
    return !arc->ambiguous && fabs(ratio / odd - 1) > tolerance + 1 / arc->lag;
}

static tq_status take_step(tq_examination *e, double step) {
    tq_sinograms *s = e->scan;
    tq_spread_angles(e->call, &s->scan, step, 1);
    s->facts.angle = s->scan.angle;
    return e->call->status;
}

tq_status tq_check_arc(tq_examination *e) {
    const tq_sinograms *s = e->scan;
    bool fits = !e->described->views || e->described->views == s->facts.views;
    bool is_open = tq_arc_is_open(e), is_parallel = e->described->beam == TQ_PARALLEL;
    if (!(is_parallel || (is_open && !e->hindrance)) || s->revision.step != 0 ||
        s->views < LEAST_VIEWS || !fits)
        return TQ_OK;
    double step = stated_step(e);
    tq_arc arc = {0};
    if (step > 0 && step < WIDEST_STEP)
        TQ_TRY(tq_find_arc(e->call, &e->sample, is_parallel, &arc));
    if (arc.step == 0 || (!is_parallel && fabs(arc.step / step - 1) < 1e-9))
        return TQ_OK;
    double own_step = arc.step / (double)tq_max(1, s->options.views.step);
    double span = own_step * (double)(s->facts.views - 1);
    e->has_wrong_angles = !is_open && contradicts(&arc, step, s->views);
    if (is_open && arc.ambiguous)
        tq_warn(e->call, "angles",
                "%s has no angles, and its object is too symmetric to show them: the last view may "
                "be at %.4g degrees; state the arc with --arc",
                e->name, span);
    else if (is_open && tq_may_correct(e, "angles", "using that arc", "--arc or --angles",
                                       "it lists no angles, and its views mirror or repeat "
                                       "themselves as if they ran from 0 to %.5g degrees",
                                       span))
        return take_step(e, own_step);
    else if (e->has_wrong_angles)
        tq_warn(e->call, "angles",
                "%s: its views mirror themselves as if they were %.4g degrees apart, but the "
                "angles say %.4g; check those and their unit, or use --arc %.4g",
                e->name, arc.step, step, own_step * (double)s->facts.views);
    return TQ_OK;
}

/* Another first angle only turns the image. */
tq_status tq_check_stored_angles(tq_examination *e) {
    const tq_sinograms *s = e->scan;
    if (!s->facts.angle || s->scan.angles_assumed || !geometry_has_angles(e))
        return TQ_OK;
    const double *stored = s->facts.angle + s->options.views.first, *used = e->rays.angle;
    int64_t stride = tq_max(1, s->options.views.step), last = s->views - 1;
    double apart = 0;
    for (int64_t v = 0; v <= last; v++)
        apart =
            fmax(apart, fabs(remainder(stored[v * stride] - stored[0] - used[v] + used[0], 360)));
    if (apart > 0.05)
        tq_warn(
            e->call, "angles",
            "%s overrides the angles in %s, and differs from them by up to %.3g degrees: it runs "
            "from %g to %g, and they from %g to %g; to use them, leave the arc out of the geometry",
            e->described->name, s->scan.angle_name.text, apart, used[0], used[last], stored[0],
            stored[last * stride]);
    return TQ_OK;
}
