/* The arc of a scan without angles, and the source of a cone that nothing declares. */
#include "calibration/beam_search.h"
#include "jobs/examine/fit/calibration.h"
#include "matgen/angles.h"

/* Of the lasting misfit. A wrong beam leaves far more than any other fault, and so the right one
 * must explain most of it. */
#define SHARE_EXPLAINED 0.6

/* Columns by which a fan moves the object's rim from where parallel rays would put it. */
#define VISIBLE_FAN 1.0

#define VISIBLE_ARC 0.002 /* relative */

/* A search over many beams finds one that fits by chance, if the data are few or mostly noise. */
#define LEAST_FREEDOM 200
#define MOST_LEFT 0.1 /* of the data */
#define MOST_RESTLESS 0.3

static bool is_far_better(const tq_misfit *before, const tq_misfit *after) {
    return tq_explains(before, after, SHARE_EXPLAINED) &&
           pow(after->lasting_share / before->lasting_share, 2) < 1 - SHARE_EXPLAINED &&
           after->freedom > LEAST_FREEDOM && after->lasting_share < MOST_LEFT &&
           after->restless_share < MOST_RESTLESS;
}

static double step_of(const tq_calibration *c, const tq_beam *beam) {
    const tq_pilot *p = &c->band;
    int64_t steps = (p->view[p->views - 1] - p->view[0]) * tq_max(1, c->e->options.views.step);
    return tq_view_radians(beam, p, p->views - 1) / TQ_DEGREE / (double)steps;
}

static void take_arc(const tq_calibration *c, const tq_beam *beam) {
    const tq_examination *e = c->e;
    double step = step_of(c, beam);
    if (tq_may_revise(
            e, TQ_ARC, "angles", "using that arc", "--arc or --angles",
            "it lists no angles, and its views fit best if they run from 0 to %.5g degrees",
            fabs(step) * (double)(e->scan->facts.views - 1)))
        c->revision->step = step;
}

static bool is_visible_fan(const tq_calibration *c, const tq_beam *beam) {
    double radius = (c->subject.outline.last - c->subject.outline.first) / 2;
    return fabs(beam->convergence) * radius * radius * (double)c->band.column_bin > VISIBLE_FAN;
}

static void take_source(tq_calibration *c, const tq_beam *beam) {
    const tq_examination *e = c->e;
    double distance = (double)c->band.column_bin / fabs(beam->convergence);
    bool reverses = beam->convergence < 0;
    if (e->has_geometry || e->scan->keeps_beam) {
        tq_warn(
            e->call, "cone",
            "%s: its rays are taken as parallel, but fit a source %.4g columns from the axis%s; "
            "describe that fan or cone in a geometry, or leave out --geometry and --method",
            e->name, distance, reverses ? ", with the angles reversed" : "");
        return;
    }
    if (!tq_may_revise(
            e, TQ_SOURCE, "cone", "taking that source, so that lengths are in pixels at the axis",
            "--geometry",
            "nothing describes a source, but its rays fit one %.4g columns from the axis%s",
            distance, reverses ? " if the angles are reversed, which may mirror the images" : ""))
        return;
    if (tq_arc_is_open(e))
        take_arc(c, beam);
    c->revision->source_distance = distance;
    c->revision->reverses = reverses;
}

/* The mean of the band's middle rows is a fan's sinogram even in a wide cone. */
static tq_subject middle_of(const tq_calibration *c) {
    enum { HALF = 3 };
    tq_subject s = c->subject;
    int64_t middle = tq_clamp(llround(s.beam.level_row - 0.25), s.rows.first, s.rows.end - 1);
    s.rows = (tq_range){tq_max(s.rows.first, middle - HALF + (c->band.rows % 2 == 0)),
                        tq_min(s.rows.end, middle + HALF + 1), 1};
    return s;
}

/* A cone's has been checked by its opposite rays. */
tq_status tq_fit_sense(tq_calibration *c, bool *tried) {
    const tq_examination *e = c->e;
    tq_subject reversed = c->subject;
    tq_misfit misfit;
    *tried = e->rays.beam != TQ_PARALLEL;
    if (!*tried || e->scan->cone || !tq_is_lasting(&c->misfit))
        return TQ_OK;
    reversed.beam.convergence = -reversed.beam.convergence;
    TQ_TRY(tq_fit_beside_geometry(e->call, &reversed, NULL, 0, NULL, &misfit));
    c->is_explained = is_far_better(&c->misfit, &misfit);
    if (c->is_explained)
        tq_warn(e->call, "misfit",
                "%s: no image can fit these data, but one can with the other sense of rotation; "
                "change the sign of the arc or the angles",
                e->name);
    return TQ_OK;
}

tq_status tq_fit_beam(tq_calibration *c, bool *tried) {
    tq_examination *e = c->e;
    const tq_pilot *p = &c->band;
    tq_history *h = e->history;
    /* Half a turn of a wide object has too few conditions to lose against the true arc. */
    tq_beam_search search = {
        tq_arc_is_open(e) && tq_is_whole(&c->subject.outline), e->rays.beam == TQ_PARALLEL,
        (double)(p->view[p->views - 1] - p->view[0]),
        .views = (double)e->scan->facts.views / (double)tq_max(1, e->options.views.step)};
    *tried = search.arc_is_open || search.source_is_open;
    if (!*tried || h->fits[TQ_SOURCE] > 0 || h->fits[TQ_ARC] > 1 || !tq_is_lasting(&c->misfit))
        return TQ_OK;
    tq_subject subject = middle_of(c);
    TQ_TRY(tq_search_beams(e->call, &subject, &search));
    bool is_a_fan = search.source_is_open && is_visible_fan(c, &search.best) &&
                    is_far_better(&search.if_parallel, &search.after) &&
                    is_far_better(&search.without_fan, &search.after);
    const tq_beam *beam = is_a_fan ? &search.best : &search.parallel;
    bool has_other_arc =
        fabs(beam->stretch - 1) > VISIBLE_ARC && is_far_better(&search.before, &search.if_parallel);
    if (is_a_fan)
        take_source(c, beam);
    else if (has_other_arc)
        take_arc(c, beam);
    c->is_explained = is_a_fan || has_other_arc;
    if (h->is_revised)
        h->fits[TQ_SHIFTS] = h->fits[TQ_SHIFTS] > 0; /* they had imitated a part of this */
    return TQ_OK;
}
