/* Columns outside the beam, and views that hold no picture of the object. */
#include "imaging/air.h"
#include "imaging/statistics.h"
#include "jobs/examine/examination.h"
#include "jobs/scan/lists/view_list.h"

#include <math.h>

/* ---- Columns ------------------------------------------------------------------------------- */

static double level_of(const double *light, int64_t count, double *work) {
    for (int64_t k = 0; k < count; k++)
        work[k] = light[k];
    return tq_quantile(work, count, 0.9);
}

/* An opaque object is dark too, but it has no sharp edge at one column in all views. */
static void find_margins(const tq_examination *e, double *mean, double *work, int64_t margin[2]) {
    const tq_stack *s = &e->sample;
    int64_t n = s->detectors, rows = tq_stack_rows(s);
    for (int64_t row = 0; row < rows; row++)
        for (int64_t k = 0; k < n; k++)
            mean[k] += (tq_stack_row(s, 0, row)[k] - e->dark[k]) / (double)rows;
    for (int side = 0; side < 2; side++) {
        int64_t start = side ? n - 1 : 0, step = side ? -1 : 1;
        margin[side] = tq_unlit_margin(mean + start, step, n, level_of(mean, n, work), true);
        if (e->scan->scan.flats.reader)
            margin[side] =
                tq_max(margin[side], tq_unlit_margin(e->open_beam + start, step, n,
                                                     level_of(e->open_beam, n, work), false));
    }
}

tq_status tq_find_margins(const tq_examination *e, int64_t margin[2]) {
    double *work = tq_alloc(e->call, 2 * e->sample.detectors, sizeof *work);
    if (work)
        find_margins(e, work, work + e->sample.detectors, margin);
    tq_free(e->call, work);
    return e->call->status;
}

tq_status tq_check_margins(tq_examination *e) {
    tq_corrections *c = &e->scan->corrections;
    int64_t n = e->sample.detectors, margin[2] = {0};
    if (e->scan->values == TQ_VALUES_INTEGRALS)
        return TQ_OK;
    TQ_TRY(tq_find_margins(e, margin));
    if (margin[0] <= c->left_margin && margin[1] <= c->right_margin)
        return e->call->status;
    if (e->options.columns.first || e->options.columns.end) {
        tq_warn(e->call, "margins",
                "%s: the beam reaches only columns %" PRId64 ":%" PRId64 "; check --columns",
                e->name, margin[0], n - margin[1]);
    } else if (tq_may_correct(e, "margins", "leaving out the others", "--columns",
                              "the beam reaches only columns %" PRId64 ":%" PRId64, margin[0],
                              n - margin[1])) {
        c->left_margin = margin[0];
        c->right_margin = margin[1];
    }
    return TQ_OK;
}

/* ---- Views --------------------------------------------------------------------------------- */

typedef struct view_measures {
    double *light;    /* the mean above the dark */
    double *contrast; /* the deviation over the detector, after flat and dark */
} view_measures;

/* Neighbouring columns are averaged, so that noise does not pass for contrast. */
static void measure_view(const tq_examination *e, int64_t view, view_measures m) {
    enum { PARTS = 12 };
    const tq_stack *s = &e->sample;
    const tq_corrections *c = &e->scan->corrections;
    int64_t width = (s->detectors - c->left_margin - c->right_margin) / PARTS;
    double part[PARTS] = {0};
    for (int p = 0; p < PARTS; p++) {
        int64_t first = c->left_margin + p * width;
        for (int64_t slice = 0; slice < s->slices; slice++)
            part[p] += tq_mean(tq_stack_row(s, slice, view) + first, width) / (double)s->slices;
        part[p] -= tq_mean(e->dark + first, width);
        m.light[view] += part[p] / PARTS;
        if (e->scan->scan.flats.reader)
            part[p] /= fmax(1e-30, tq_mean(e->open_beam + first, width));
    }
    double scale = e->scan->values == TQ_VALUES_INTEGRALS ? 1 : fmax(1e-30, tq_mean(part, PARTS));
    m.contrast[view] = sqrt(tq_variance(part, PARTS)) / scale;
}

/* An object that leaves the detector by turning fades out of it. Those views are true. */
static void spare_fading(const double *contrast, double usual, int64_t views, bool *empty) {
    for (int64_t first = 0, end; first < views; first = end + 1) {
        for (end = first; end < views && empty[end];)
            end++;
        double before = first > 0 ? contrast[first - 1] : INFINITY;
        double after = end < views ? contrast[end] : INFINITY;
        for (int64_t v = first; v < end; v++)
            empty[v] = fmin(before, after) > 0.25 * usual;
    }
}

/* A view is useless without light, or without the object that the others show. Returns the number
 * that were not known to be so. */
static int64_t find_useless(const tq_examination *e, double *work, bool *useless) {
    int64_t views = e->sample.views, found = 0;
    const bool *skipped = e->scan->corrections.useless;
    view_measures m = {work, work + views};
    for (int64_t v = 0; v < views; v++)
        measure_view(e, v, m);
    double light = level_of(m.light, views, work + 2 * views);
    for (int64_t v = 0; v < views; v++)
        work[2 * views + v] = m.contrast[v];
    bool counts = e->scan->values != TQ_VALUES_INTEGRALS;
    double contrast =
        counts ? tq_median(work + 2 * views, views) : level_of(m.contrast, views, work + 2 * views);
    if (!(light > 0))
        return 0;
    for (int64_t v = 0; v < views; v++)
        useless[v] =
            m.contrast[v] < 0.04 * contrast &&
            (counts ? m.light[v] > light && contrast > 0.05 : m.light[v] < TQ_UNLIT * light);
    spare_fading(m.contrast, contrast, views, useless);
    for (int64_t v = 0; v < views; v++) {
        bool unlit = counts && m.light[v] < TQ_UNLIT * light / 2;
        useless[v] = (unlit || useless[v]) && !(skipped && skipped[v]);
        found += useless[v];
    }
    return found;
}

static tq_status leave_out(tq_examination *e, const bool *found, int64_t count) {
    tq_sinograms *s = e->scan;
    tq_label list = tq_view_list_label(found, s->options.views, s->views);
    if (!tq_may_correct(e, "views", "leaving them out", "--as-is",
                        "%" PRId64 " of %" PRId64 " views show nothing: %s", count, s->views,
                        list.text))
        return TQ_OK;
    if (10 * count > s->views)
        tq_warn(e->call, "views",
                "%s: without views %s, the image will be streaked; repeat the scan if you can",
                e->name, list.text);
    if (!s->corrections.useless)
        s->corrections.useless = tq_alloc(e->call, s->views, sizeof(bool));
    TQ_TRY(e->call->status);
    int64_t kept = 0;
    for (int64_t v = 0; v < s->views; v++) {
        s->corrections.useless[v] |= found[v];
        kept += !s->corrections.useless[v];
    }
    if (kept == 0)
        return tq_fail(e->call, TQ_ERR_INPUT,
                       "--skip-views leaves only empty views of %s; list fewer", e->name);
    return TQ_OK;
}

tq_status tq_check_views(tq_examination *e) {
    double *work = tq_alloc(e->call, 3 * e->sample.views, sizeof *work);
    bool *found = tq_alloc(e->call, e->sample.views, sizeof *found);
    int64_t count = found && work ? find_useless(e, work, found) : 0;
    if (count)
        leave_out(e, found, count);
    tq_free(e->call, work);
    tq_free(e->call, found);
    return e->call->status;
}
