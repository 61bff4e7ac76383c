#include "jobs/examine/factor_fit.h"

#include "jobs/examine/examine.h"
#include "jobs/store/harmonic_kind.h"
#include "matgen/complete_geometry.h"

#include <math.h>
#include <stdlib.h>

static bool differ(double a, double b) {
    return fabs(a - b) > 1e-5 * fmax(1, fabs(a));
}

/* The factor's geometry as a description of the scan before binning and selecting. Without
 * the factor's angles, it has the scan's own. */
static tq_status describe_scan(const tq_sinograms *s, const tq_geometry *g, bool with_angles,
                               tq_geometry *described) {
    double bin = (double)tq_max(1, s->options.bin);
    *described = *g;
    described->first = described->arc = described->step = NAN;
    described->detectors = s->facts.detectors;
    described->views = s->facts.views;
    described->spacing = g->spacing / bin;
    described->center = g->center * bin + (bin - 1) / 2;
    described->angle =
        with_angles ? calloc((size_t)s->facts.views, sizeof *described->angle) : NULL;
    if (with_angles && !described->angle)
        return tq_fail(s->call, TQ_ERR_MEMORY, "out of memory");
    for (int64_t v = 0; described->angle && v < g->views; v++)
        described->angle[s->options.views.first + v * tq_max(1, s->options.views.step)] =
            g->angle[v];
    return TQ_OK;
}

/* ---- The pixel factor, which is for exactly its own rays ------------------------------------ */

static bool is_same_fan(const tq_geometry *g, const tq_geometry *own) {
    bool same_detector = g->beam == TQ_FAN && g->detector_shape == own->detector_shape &&
                         !differ(g->spacing / own->spacing, 1) && !differ(g->center, own->center);
    bool same_source = !differ(g->source_to_axis / own->source_to_axis, 1) &&
                       !differ(g->source_to_detector / own->source_to_detector, 1);
    bool same_views = !differ(g->angle[0], own->angle[0]) &&
                      !differ(g->angle[g->views - 1], own->angle[own->views - 1]);
    return same_detector && same_source && same_views;
}

/* Another scanner's factor may have the same shape. */
static tq_status fit_to_pixels(tq_sinograms *s, const tq_problem *p, tq_geometry *described,
                               tq_geometry *own) {
    const tq_geometry *g = &p->geometry;
    double bin = (double)tq_max(1, s->options.bin), center = g->center * bin + (bin - 1) / 2;
    bool other_center = s->options.center_choice == TQ_GIVEN && differ(center, s->options.center);
    if (!s->helical && (other_center || s->options.center_choice == TQ_FROM_DATA))
        tq_note(
            s->call,
            "%s is for the centre %g alone, so --center has no effect; a harmonic factor takes any",
            g->name, center);
    if (!s->helical) {
        s->options.image_size = 0;
        TQ_TRY(describe_scan(s, g, true, described));
        return tq_examine_scan(p->context, s, described, true, own);
    }
    TQ_TRY(tq_geometry_complete(s->call, &s->helical->fan, NULL, &s->options, own));
    if (!is_same_fan(g, own))
        return tq_fail(s->call, TQ_ERR_INPUT,
                       "%s is not for the fan that %s is rebinned to; factor the scan's own "
                       "geometry, which `tomoqr info` can write",
                       g->name, s->facts.name);
    return TQ_OK;
}

/* ---- The harmonic factor, which is for any centre and first angle --------------------------- */

static tq_status refuse(const tq_sinograms *s, const tq_problem *p, const char *what, double own,
                        double factors) {
    return tq_fail(s->call, TQ_ERR_INPUT,
                   "%s does not fit %s: %s is %g, and the factor's is %g; factor this scan's own "
                   "geometry, or use recon",
                   s->facts.name, p->directory.text, what, own, factors);
}

/* Lengths that a scan states are compared as ratios, since it may use another unit. */
static tq_status compare_scanner(const tq_sinograms *s, const tq_problem *p) {
    const tq_geometry *g = &p->geometry;
    tq_geometry own = s->helical ? s->helical->fan : tq_geometry_of_scan(&s->facts);
    double spacing = own.spacing * (double)tq_max(1, s->options.bin);
    if (own.beam == TQ_PARALLEL)
        return TQ_OK;
    if (g->beam == TQ_PARALLEL || (s->helical && own.detector_shape != g->detector_shape))
        return tq_fail(s->call, TQ_ERR_INPUT,
                       "%s does not fit %s: it has another beam or shape of detector; factor this "
                       "scan's own geometry, or use recon",
                       s->facts.name, p->directory.text);
    if (differ(own.source_to_detector / own.source_to_axis,
               g->source_to_detector / g->source_to_axis))
        return refuse(s, p, "its magnification", own.source_to_detector / own.source_to_axis,
                      g->source_to_detector / g->source_to_axis);
    if (differ(own.source_to_detector / spacing, g->source_to_detector / g->spacing))
        return refuse(s, p, "the distance from its source to its detector, in bins,",
                      own.source_to_detector / spacing, g->source_to_detector / g->spacing);
    return TQ_OK;
}

static tq_status compare_turn(const tq_sinograms *s, tq_problem *p) {
    const tq_polar_model *model = &p->harmonic.model;
    tq_geometry nudged = p->geometry;
    TQ_TRY(tq_find_even_turn(s->call, &p->geometry, &p->turn));
    tq_label misfit = tq_harmonic_misfit(&p->turn);
    if (*misfit.text)
        return tq_fail(s->call, TQ_ERR_INPUT, "%s does not fit %s: %s; use recon, which iterates",
                       s->facts.name, p->directory.text, misfit.text);
    if (p->turn.views != model->views)
        return refuse(s, p, "its step between views, in degrees,", 360 / (double)p->turn.views,
                      360 / (double)model->views);
    nudged.center -= copysign(fmin(tq_center_leeway(&nudged), fabs(tq_axis_offset(&nudged))),
                              tq_axis_offset(&nudged));
    int64_t bins =
        tq_polar_model_of(&nudged, &p->turn, model->penalty, p->options.lambda, false).bins;
    if (bins > model->bins)
        return refuse(s, p, "the reach of its detector from the axis, in bins,",
                      fabs(tq_axis_offset(&p->geometry)) + 0.5 * (double)nudged.detectors,
                      (double)model->bins * tq_detectors_in_a_bin(&nudged));
    tq_note_interpolation(p);
    return TQ_OK;
}

static tq_status fit_to_rings(tq_sinograms *s, tq_problem *p, tq_geometry *described,
                              tq_geometry *own) {
    TQ_TRY(compare_scanner(s, p));
    TQ_TRY(describe_scan(s, &p->geometry, !s->facts.angle, described));
    s->options.image_size = 0;
    TQ_TRY(tq_examine_scan(p->context, s, described, false, own));
    tq_leave_out_useless(s, own);
    p->geometry.detectors = own->detectors;
    double *factors_angles = p->geometry.angle;
    p->geometry.center = own->center;
    p->geometry.views = own->views;
    p->geometry.angle = own->angle;
    own->angle = factors_angles;
    return compare_turn(s, p);
}

/* ---- Either -------------------------------------------------------------------------------- */

tq_status tq_check_shape_for_factor(tq_slice_io *io, const tq_problem *p) {
    const tq_sinograms *s = &io->sinograms;
    tq_geometry shape = p->geometry;
    if (p->kind == &tq_harmonic_kind && (s->facts.angle || s->helical))
        shape.views = s->views;
    return tq_slice_io_match(io, &shape);
}

tq_status tq_fit_scan_to_factor(tq_slice_io *io, tq_problem *p) {
    tq_sinograms *s = &io->sinograms;
    tq_geometry described = {0}, own = {0};
    tq_status status = p->kind == &tq_harmonic_kind ? fit_to_rings(s, p, &described, &own)
                                                    : fit_to_pixels(s, p, &described, &own);
    tq_geometry_clear(&described);
    tq_geometry_clear(&own);
    if (s->helical)
        tq_helical_warn_of_cone(s->helical);
    return status ? status : tq_slice_io_match(io, &p->geometry);
}
