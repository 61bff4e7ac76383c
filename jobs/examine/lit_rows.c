/* A beam that is lower than the detector, or round. The rows beyond it are noise, which would
 * mislead every check, and so the sample keeps to the lit ones. */
#include "jobs/examine/examination.h"

#include <math.h>

/* Shares of the brightest row. Without flats, a dim row may also be one behind a wide object. */
#define WELL_LIT 0.1
#define UNLIT 0.015

static double beam_of(const tq_examination *e, int64_t slice) {
    return e->row_signal[tq_row_of_slice(e->scan, slice)].beam;
}

static bool is_unlit(const tq_examination *e, int64_t slice, double level) {
    return e->row_signal[tq_row_of_slice(e->scan, slice)].is_measured && beam_of(e, slice) < level;
}

static double brightest_beam(const tq_examination *e) {
    double brightest = 0;
    for (int64_t slice = 0; slice < e->scan->slices; slice++)
        if (e->row_signal[tq_row_of_slice(e->scan, slice)].varies)
            brightest = fmax(brightest, beam_of(e, slice));
    return brightest;
}

/* The longest run of slices that reach this level, but for gaps that can be bridged. */
static tq_range longest_run(const tq_examination *e, double level) {
    tq_range best = {0}, run = {0};
    for (int64_t slice = 0; slice < e->scan->slices; slice++) {
        if (beam_of(e, slice) < level)
            continue;
        bool goes_on = run.end > 0 && slice - run.end <= TQ_MOST_BRIDGED_ROWS;
        run = (tq_range){goes_on ? run.first : slice, slice + 1, 1};
        best = run.end - run.first > best.end - best.first ? run : best;
    }
    return best;
}

/* Returns whether it has moved. A cone's sample must stay near the source's plane. */
static bool move_sample(tq_examination *e) {
    tq_sinograms *s = e->scan;
    tq_range lit = longest_run(e, (s->scan.flats.reader ? WELL_LIT : UNLIT) * brightest_beam(e));
    if (s->cone || s->filled.end || lit.end == 0 || lit.end - lit.first == s->slices)
        return false;
    s->filled = lit;
    tq_spread_sample(e);
    return true;
}

tq_status tq_sample_lit_rows(tq_examination *e) {
    if (e->scan->values == TQ_VALUES_INTEGRALS)
        return TQ_OK;
    TQ_TRY(tq_need_row_signals(e));
    move_sample(e);
    return TQ_OK;
}

tq_status tq_check_lit_rows(tq_examination *e) {
    const tq_sinograms *s = e->scan;
    if (s->values == TQ_VALUES_INTEGRALS)
        return TQ_OK;
    TQ_TRY(tq_need_row_signals(e));
    double level = UNLIT * brightest_beam(e);
    int64_t first = 0, last = s->slices - 1;
    while (first < last && is_unlit(e, first, level))
        first++;
    while (last > first && is_unlit(e, last, level))
        last--;
    if (last - first + 1 < s->slices)
        tq_warn(e->call, "rows",
                "%s: the beam reaches only rows %" PRId64 ":%" PRId64
                ", so the slices beyond them will be noise; leave those out with --slices",
                e->name, tq_row_of_slice(s, first), tq_row_of_slice(s, last) + 1);
    /* It moves here only if the values were not taken for counts at first. */
    return move_sample(e) ? tq_read_stored_sample(e) : TQ_OK;
}

/* A round beam or lens lights fewer columns of some rows than of the sample's. */
tq_status tq_check_dark_corners(tq_examination *e) {
    tq_corrections *c = &e->scan->corrections;
    if (e->scan->values == TQ_VALUES_INTEGRALS)
        return TQ_OK;
    int64_t rows = tq_frames_extent(&e->scan->scan.projections, TQ_SLICE), narrower = 0;
    int64_t slack = 1 + e->scan->facts.detectors / 100;
    double lit = WELL_LIT * brightest_beam(e);
    for (const tq_row_signal *row = e->row_signal; row < e->row_signal + rows; row++)
        narrower += row->beam > lit && (row->margin[0] > c->left_margin + slack ||
                                        row->margin[1] > c->right_margin + slack);
    if (narrower < 3 ||
        !tq_may_correct(e, "margins", "leaving out the dark ends of each row", "--as-is",
                        "the beam does not reach the corners of the detector"))
        return TQ_OK;
    c->row_margins = tq_alloc(e->call, rows, sizeof *c->row_margins);
    for (int64_t row = 0; c->row_margins && row < rows; row++)
        for (int side = 0; side < 2; side++)
            c->row_margins[row][side] =
                e->row_signal[row].beam > lit ? e->row_signal[row].margin[side] : 0;
    return e->call->status;
}
