#include "jobs/examine/examination.h"
#include "base/text.h"

#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

/* Words the finding into `text`. If the scan must stay as it is, it warns and returns false. */
static bool word_finding(const tq_examination *e, const char *kind, const char *cure,
                         const char *override, const char *format, va_list arguments,
                         char text[TQ_MESSAGE]) {
    char evidence[TQ_MESSAGE / 2];
    vsnprintf(evidence, sizeof evidence, format, arguments);
    if (e->hindrance)
        tq_warn(e->call, kind, "%s: %s; not corrected, %s", e->name, evidence, e->hindrance);
    else
        snprintf(text, TQ_MESSAGE, "%s: %s; %s (%s overrides that)", e->name, evidence, cure,
                 override);
    return !e->hindrance;
}

bool tq_may_correct(const tq_examination *e, const char *kind, const char *cure,
                    const char *override, const char *format, ...) {
    char text[TQ_MESSAGE];
    va_list arguments;
    va_start(arguments, format);
    bool may = word_finding(e, kind, cure, override, format, arguments, text);
    va_end(arguments);
    if (may)
        tq_corrected(e->call, kind, "%s", text);
    return may;
}

bool tq_may_revise(const tq_examination *e, tq_candidate candidate, const char *kind,
                   const char *cure, const char *override, const char *format, ...) {
    tq_history *h = e->history;
    va_list arguments;
    va_start(arguments, format);
    bool may = word_finding(e, kind, cure, override, format, arguments, h->finding[candidate].text);
    va_end(arguments);
    tq_label *own = &h->finding[candidate].kind;
    tq_format(own->text, sizeof own->text, "%s", may ? kind : "");
    h->fits[candidate] += may;
    h->is_revised |= may;
    return may;
}

void tq_spread_sample(tq_examination *e) {
    const tq_sinograms *s = e->scan;
    int64_t count = e->sample.slices, first = 0;
    if (s->cone)
        first = tq_clamp(llround(tq_middle_row(s)) - count / 2, s->rows.first, s->rows.end - count);
    for (int64_t k = 0; k < count; k++)
        e->row[k] = s->cone ? first + k : tq_row_of_slice(s, tq_sample_slice(s, k, count));
}

tq_status tq_need_row_signals(tq_examination *e) {
    if (!e->row_signal)
        e->row_signal = tq_measure_row_signals(e->scan);
    return e->call->status;
}

tq_status tq_read_stored_sample(tq_examination *e) {
    int64_t n = e->scan->facts.detectors, slices = e->sample.slices;
    double *flats = tq_alloc(e->call, 2 * slices * n, sizeof *flats);
    if (!flats)
        return e->call->status;
    double *darks = flats + slices * n;
    tq_sinograms_read_stored(e->scan, e->row, slices, e->sample.values, flats, darks);
    for (int64_t k = 0; k < n; k++) {
        e->open_beam[k] = e->dark[k] = 0;
        for (int64_t at = k; at < slices * n; at += n) {
            e->open_beam[k] += (flats[at] - darks[at]) / (double)slices;
            e->dark[k] += darks[at] / (double)slices;
        }
    }
    tq_free(e->call, flats);
    return e->call->status;
}

/* A slice is read whole at its place, and then closed up. So slices must be closed up in order. */
static void close_up(tq_examination *e, int64_t slice) {
    const tq_sinograms *s = e->scan;
    const tq_corrections *c = &s->corrections;
    int64_t width = s->facts.detectors, views = 0;
    const double *whole = e->sample.values + slice * s->views * width;
    e->sample.detectors = width - c->left_margin - c->right_margin;
    e->sample.views = e->rays.angle ? e->rays.views : s->views;
    for (int64_t v = 0; v < s->views; v++) {
        if (e->rays.angle && c->useless && c->useless[v])
            continue;
        const double *live = whole + v * width + c->left_margin;
        double *place = tq_stack_row(&e->sample, slice, views++);
        if (place != live)
            memmove(place, live, (size_t)e->sample.detectors * sizeof *live);
    }
}

tq_status tq_read_sample_slice(tq_examination *e, int64_t slice, int64_t row) {
    tq_sinograms *s = e->scan;
    tq_sinograms_read_corrected(s, &row, 1,
                                e->sample.values + slice * s->views * s->facts.detectors);
    close_up(e, slice);
    return e->call->status;
}

tq_status tq_read_sample(tq_examination *e) {
    tq_sinograms_read_corrected(e->scan, e->row, e->sample.slices, e->sample.values);
    for (int64_t slice = 0; slice < e->sample.slices; slice++)
        close_up(e, slice);
    return e->call->status;
}

tq_status tq_renew_sample(tq_examination *e) {
    TQ_TRY(tq_read_sample(e));
    return tq_measure_noise(e->call, &e->sample, &e->noise);
}

void tq_drop_useless_angles(const tq_sinograms *s, tq_geometry *g) {
    const bool *useless = s->corrections.useless;
    if (!useless)
        return;
    g->views = 0;
    for (int64_t v = 0; v < s->views; v++)
        if (!useless[v])
            tq_move_view(g, v, g->views++);
}

tq_center tq_center_of_sample(const tq_examination *e, const tq_stack *slices) {
    tq_center center = tq_find_center(e->call, &e->rays, slices);
    center.index += (double)e->scan->corrections.left_margin;
    return center;
}
