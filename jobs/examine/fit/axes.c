/* Which axis of the array is which. Another order is tried in full, and kept if its data fit. */
#include "base/math/fast_math.h"
#include "base/text.h"
#include "imaging/statistics.h"
#include "jobs/examine/fit/calibration.h"

enum { FRAMES = 8, MOST_ROWS = 256, LEAST_LENGTH = 24, FEW_VIEWS = 12 };

#define CLEARLY_STEADIER 4.0 /* a ratio of variances */

static const char *const level = "view,detector,slice", *const camera = "view,slice,detector";

static bool is_open(const tq_examination *e) {
    const tq_sinograms *s = e->scan;
    return !e->has_geometry && !s->cone && !s->options.axes && !e->hindrance &&
           s->scan.projections.reader->axes == 3;
}

/* Nothing says that a plain array holds sinograms, unless a list of angles fits only so. */
static bool may_hold_pictures(const tq_examination *e) {
    const tq_scan *scan = &e->scan->scan;
    return is_open(e) && scan->plain && !scan->axes_known &&
           scan->projections.axis[TQ_SLICE] == 0 && (scan->angles_assumed || e->options.arc != 0) &&
           !e->options.shifts &&
           !(e->options.views.first | e->options.views.end | e->options.slices.first |
             e->options.slices.end) &&
           e->scan->slices >= LEAST_LENGTH;
}

static void put_on_trial(const tq_examination *e, const char *axes, bool must_be_whole) {
    tq_history *h = e->history;
    tq_revision_clear(e->call, &e->scan->revision);
    *h = (tq_history){.axes_tried = 1, .axes_are_on_trial = true, .must_be_whole = must_be_whole};
    tq_format(e->scan->revision.axes.text, sizeof(tq_label), "%s", axes);
    tq_may_revise(e, TQ_AXES, "axes",
                  axes == level ? "reading it as [view, detector, slice]"
                                : "reading it as [view, slice, detector]",
                  "--axes", "%s",
                  axes == level ? "its axis of rotation lies level in the pictures"
                                : "it holds a picture for each view, and not sinograms");
}

/* ---- A level axis -------------------------------------------------------------------------- */

/* Of profiles [frame][place] from frame to frame, without each one's mean. */
static double unsteadiness(double *profile, int64_t length) {
    double sum = 0, at[FRAMES];
    for (double *own = profile; own < profile + FRAMES * length; own += length) {
        double mean = tq_mean(own, length);
        for (int64_t k = 0; k < length; k++)
            own[k] -= mean;
    }
    for (int64_t k = 0; k < length; k++) {
        for (int frame = 0; frame < FRAMES; frame++)
            at[frame] = profile[frame * length + k];
        sum += tq_variance(at, FRAMES);
    }
    return sum / (double)length;
}

/* --slices may count along the other axis, and so the rows outside them are looked at too. */
static tq_range readable_rows(const tq_sinograms *s) {
    const tq_frames *p = &s->scan.projections;
    return p->reader->is_copy ? s->rows : (tq_range){0, tq_frames_extent(p, TQ_SLICE), 1};
}

/* A plane across the axis keeps its mass from view to view, and one along it does not. */
static bool looks_level(const tq_sinograms *s, int64_t rows, double *work) {
    tq_range all = readable_rows(s);
    int64_t n = s->facts.detectors, height = all.end - all.first;
    double *line = work + n, *of_columns = line + n, *of_rows = of_columns + FRAMES * n;
    for (int64_t at = 0; at < FRAMES * rows && !s->call->status; at++) {
        int64_t frame = at / rows;
        tq_frames_read(&s->scan.projections, frame * s->views / (FRAMES + 1), 1,
                       all.first + at % rows * height / rows, 1, work, line, 0);
        for (int64_t k = 0; k < n; k++) {
            double value =
                s->values == TQ_VALUES_COUNTS ? tq_log_single((float)fmax(1, line[k])) : line[k];
            of_columns[frame * n + k] += value / (double)rows;
            of_rows[at] += value / (double)n;
        }
    }
    return unsteadiness(of_rows, rows) > CLEARLY_STEADIER * unsteadiness(of_columns, n);
}

tq_status tq_doubt_axes(tq_examination *e) {
    const tq_sinograms *s = e->scan;
    int64_t rows = tq_min(MOST_ROWS, tq_length_of(readable_rows(s)));
    if (e->history->axes_tried || !is_open(e))
        return TQ_OK;
    if (s->views < FEW_VIEWS && may_hold_pictures(e) && s->facts.detectors >= LEAST_LENGTH)
        put_on_trial(e, camera, false);
    if (s->views < LEAST_LENGTH || rows < LEAST_LENGTH || s->scan.projections.axis[TQ_VIEW] != 0 ||
        s->scan.projections.axis[TQ_SLICE] != 1)
        return TQ_OK;
    double *work =
        tq_alloc(e->call, (2 + FRAMES) * s->facts.detectors + FRAMES * rows, sizeof *work);
    if (work && looks_level(s, rows, work))
        put_on_trial(e, level, true);
    tq_free(e->call, work);
    return e->call->status;
}

/* ---- The trial ----------------------------------------------------------------------------- */

/* Pictures that are read as sinograms fit nothing, or else never change. */
tq_status tq_fit_axes(tq_calibration *c, bool *tried) {
    *tried = !c->e->history->axes_tried && may_hold_pictures(c->e);
    if (*tried && tq_is_lasting(&c->misfit))
        put_on_trial(c->e, camera, true);
    return TQ_OK;
}

void tq_judge_axes(const tq_calibration *c, bool fits) {
    tq_history *h = c->e->history;
    if (!h->axes_are_on_trial || (fits && (!h->must_be_whole || tq_is_whole(&c->subject.outline))))
        return;
    tq_revision_clear(c->e->call, c->revision);
    *h = (tq_history){.is_revised = true, .axes_tried = 1};
}
