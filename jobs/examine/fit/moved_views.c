/* Views that have moved, sideways or upwards, as jitter or as slow drift. */
#include "calibration/alignment.h"
#include "imaging/statistics.h"
#include "jobs/examine/fit/calibration.h"
#include "jobs/examine/fit/pilot_reading.h"
#include "matgen/coverage.h"

#include <string.h>

/* The second fit reads the scan with the first one's shifts, and so is free of the pilot's own
 * interpolation. */
enum { FITS = 2, ROWS = 31, ROW_BIN = 8, SPARE_ROWS = 48, SLOW_PARTS = 6, DRIFT_PARTS = 24 };

/* In pixels, as an RMS. Sampling alone gives a sound scan's sharp edges up to half of it. */
#define VISIBLE_JITTER 0.2
#define VISIBLE_DRIFT 0.3

/* What jitter must add to the restless misfit. Interpolating between rows takes a part of the noise
 * anyway, and each shift takes that of a few values more. */
static const double jitter_adds[] = {0.1, 0.2};
#define NOISE_FOR_A_SHIFT 4.0

/* Less could be any slow fault, of which shifts imitate a part. Upwards they imitate much, if the
 * object tapers. */
static const double drift_explains[] = {0.5, 0.85};

/* A share of the data. With more, the scan has another fault that shifts only soften. */
#define MOST_LEFT 0.1

#define PLAIN_JITTER 10.0     /* unless they take the restless misfit down so many times */
#define FREEDOM_FOR_A_SHIFT 6 /* with fewer conditions, shifts would fit any data */

typedef struct shift_fit {
    tq_calibration *c;
    tq_pilot pilot;
    tq_alignment alignment;
    double *work; /* for each view */
} shift_fit;

/* The running mean over so many parts of the scan, or else the rest. */
static void keep_part(double *shift, int64_t views, int64_t parts, bool is_slow, double *work) {
    int64_t reach = 1 + views / (2 * parts);
    for (int64_t v = 0; v < views; v++) {
        int64_t own = is_slow ? tq_min(reach, tq_min(v, views - 1 - v)) : reach,
                first = tq_max(0, v - own);
        double mean = tq_mean(shift + first, tq_min(views, v + own + 1) - first);
        work[v] = is_slow ? mean : shift[v] - mean;
    }
    memcpy(shift, work, (size_t)views * sizeof *shift);
}

/* Half a turn of a wide object would fit nearly any slow motion, and so would wrong angles. */
static bool can_show_drift(const tq_calibration *c) {
    return !c->e->has_wrong_angles &&
           (tq_is_whole(&c->subject.outline) || tq_goes_all_round(c->e->call, &c->e->rays));
}

/* Clears the shifts that the measure does not bear out, and returns whether any are left. `least`
 * scales what counts as visible. */
static bool keep_motion(const shift_fit *f, int axis, int64_t views, double least) {
    const tq_alignment *a = &f->alignment;
    const struct tq_motion *m = &a->motion[axis];
    double scale = tq_visible_shift(f->c->e->rays.detectors) / tq_visible_shift(1);
    double adds = jitter_adds[axis] + NOISE_FOR_A_SHIFT * (double)views / a->misfit.freedom;
    bool jitters = m->jitter > least * fmax(VISIBLE_JITTER * sqrt(scale), 2 * m->error) &&
                   m->misfit_without.restless > (1 + least * adds) * a->misfit.restless;
    bool drifts = m->size > least * VISIBLE_DRIFT * scale && can_show_drift(f->c) &&
                  tq_explains(&m->misfit_without, &a->misfit, drift_explains[axis]);
    bool is_asked = f->c->e->options.align,
         is_determined = a->misfit.freedom > FREEDOM_FOR_A_SHIFT * (double)views &&
                         (a->misfit.lasting_share < MOST_LEFT ||
                          m->misfit_without.restless > PLAIN_JITTER * a->misfit.restless);
    bool is_kept = m->is_fitted && (is_asked || (is_determined && (jitters || drifts)));
    if (!is_kept)
        memset(a->shift[axis], 0, (size_t)views * sizeof(double));
    else if (drifts &&
             m->misfit_without.restless < (1 + adds) * a->misfit.restless) /* the rest is noise */
        keep_part(a->shift[axis], views, DRIFT_PARTS, true, f->work);
    else if (!drifts && !is_asked &&
             a->misfit.lasting > a->misfit.restless / 2) /* or another fault */
        keep_part(a->shift[axis], views, SLOW_PARTS, false, f->work);
    return is_kept;
}

/* A centre that is fixed cannot follow the shifts, and so they take up the difference. */
static tq_status keep_shifts(const shift_fit *f, double size[2]) {
    const tq_examination *e = f->c->e;
    tq_revision *r = f->c->revision;
    double to_center = f->c->subject.beam.center * (double)f->pilot.column_bin - e->rays.center +
                       f->alignment.center;
    double offset[] = {r->shift && !tq_center_is_open(e) ? to_center : 0, 0};
    r->shift = r->shift ? r->shift : tq_alloc(e->call, e->scan->views, sizeof *r->shift);
    TQ_TRY(e->call->status);
    for (int axis = 0; axis < 2; axis++) {
        size[axis] = 0;
        for (int64_t v = 0; e->history->moves[axis] && v < f->pilot.views; v++) {
            double *shift = &r->shift[f->pilot.view[v]][axis];
            *shift += f->alignment.shift[axis][v] + offset[axis];
            size[axis] = hypot(size[axis], *shift / sqrt((double)f->pilot.views));
        }
    }
    return TQ_OK;
}

static void report(tq_calibration *c, const double size[2]) {
    tq_examination asked = *c->e;
    asked.hindrance = asked.options.align ? NULL : asked.hindrance;
    c->is_explained = !tq_may_revise(
        &asked, TQ_SHIFTS, "shifts", "moving each back", "--no-align",
        "its views have moved by %.2g columns and %.2g rows, as an RMS", size[0], size[1]);
}

/* Slices near the ends of those that are asked for come from rows beyond them. */
static bool lacks_rows(const tq_calibration *c) {
    const tq_sinograms *s = c->e->scan;
    return !c->revision->spare_rows &&
           (s->rows.first > 0 || s->rows.end < tq_frames_extent(&s->scan.projections, TQ_SLICE));
}

static tq_status fit_all_views(shift_fit *f) {
    tq_calibration *c = f->c;
    tq_examination *e = c->e;
    double middle = tq_middle_of(&c->band), size[2];
    int64_t height = e->scan->rows.end - e->scan->rows.first;
    /* A low scan is taken whole, since its views may move by a large part of it. */
    int64_t rows = height < 3 * (int64_t)ROWS ? height : ROWS;
    TQ_TRY(tq_read_pilot(e, (tq_pilot_request){rows, ROW_BIN, e->rays.views, middle, c->hardening},
                         &f->pilot));
    if (f->pilot.rows == 0) {
        tq_warn(e->call, "shifts",
                "%s: its views have moved, but there is too little memory to fit their shifts; "
                "raise --memory",
                e->name);
        return TQ_OK;
    }
    tq_subject subject = tq_subject_of(e, &f->pilot);
    subject.beam.center = c->subject.beam.center;
    TQ_TRY(tq_align_views(e->call, &subject, e->options.align, &f->alignment));
    for (int axis = 0; axis < 2; axis++)
        e->history->moves[axis] |=
            keep_motion(f, axis, f->pilot.views, e->history->moves[axis] ? 0 : 1);
    TQ_TRY(keep_shifts(f, size));
    report(c, size);
    return TQ_OK;
}

static tq_status fit(shift_fit *f) {
    tq_calibration *c = f->c;
    tq_examination *e = c->e;
    bool *moves = e->history->moves;
    if (!moves[0] && !moves[1]) {
        TQ_TRY(tq_align_views(e->call, &c->subject, e->options.align, &f->alignment));
        moves[0] = keep_motion(f, 0, c->band.views, 1);
        moves[1] = keep_motion(f, 1, c->band.views, 1);
    }
    if (!moves[0] && !moves[1])
        return TQ_OK;
    if (e->hindrance && !e->options.align) {
        report(c, (const double[]){f->alignment.motion[0].size, f->alignment.motion[1].size});
        return TQ_OK;
    }
    if (!lacks_rows(c))
        return fit_all_views(f);
    c->revision->spare_rows = SPARE_ROWS;
    e->history->is_revised = true;
    return TQ_OK;
}

tq_status tq_fit_shifts(tq_calibration *c, bool *tried) {
    const tq_examination *e = c->e;
    *tried = !e->options.no_align && (e->options.align || !e->options.shifts);
    if (!*tried || e->history->fits[TQ_SHIFTS] >= FITS)
        return TQ_OK;
    double *lists = tq_alloc(e->call, 3 * e->rays.views, sizeof *lists);
    shift_fit f = {c, .work = lists};
    for (int axis = 0; lists && axis < 2; axis++)
        f.alignment.shift[axis] = lists + (1 + axis) * e->rays.views;
    if (lists)
        fit(&f);
    tq_free(e->call, lists);
    tq_pilot_free(e->call, &f.pilot);
    return e->call->status;
}
