/* Rows of the detector that measure nothing, between rows that do: a broken line of a flat panel,
 * or the gap between two modules. */
#include "jobs/examine/examination.h"

#include <math.h>

/* It is far darker than a live row, or stuck far above it. */
static bool is_dead(tq_row_signal row, tq_row_signal live) {
    bool is_stuck = !row.varies && row.light > 1.5 * live.light;
    return live.varies && (row.light < 0.05 * live.light || is_stuck);
}

static void handle_gap(tq_examination *e, tq_range gap) {
    tq_scan *scan = &e->scan->scan;
    tq_dead_rows *dead = &scan->projections.dead;
    if (gap.end - gap.first > TQ_MOST_BRIDGED_ROWS || dead->count == TQ_MOST_DEAD_RUNS) {
        tq_warn(
            e->call, "rows",
            "%s: rows %" PRId64 ":%" PRId64 " of the detector measure nothing, so the slices "
            "that they cross will be wrong; fill them from a second scan, or use other --slices",
            e->name, gap.first, gap.end);
        return;
    }
    if (!tq_may_correct(e, "rows", "bridging them", "--as-is",
                        "rows %" PRId64 ":%" PRId64 " of the detector measure nothing", gap.first,
                        gap.end))
        return;
    dead->run[dead->count++] = gap;
    scan->flats.dead = scan->darks.dead = *dead;
}

/* Outside the beam all rows are noise, in which no gap must be found. */
static void find_gaps(tq_examination *e, tq_range rows) {
    const tq_row_signal *signal = e->row_signal;
    double brightest = 0;
    for (int64_t k = rows.first; k < rows.end; k++)
        brightest = signal[k].varies ? fmax(brightest, signal[k].light) : brightest;
    for (int64_t first = rows.first + 1, end; first < rows.end; first = end + 1) {
        tq_row_signal before = signal[first - 1];
        for (end = first; end < rows.end && is_dead(signal[end], before);)
            end++;
        if (end == first || end == rows.end)
            continue;
        bool is_in_beam = fmin(before.light, signal[end].light) > 0.05 * brightest;
        if (is_in_beam && is_dead(signal[end - 1], signal[end]))
            handle_gap(e, (tq_range){first, end, 1});
    }
}

tq_status tq_check_dead_rows(tq_examination *e) {
    const tq_sinograms *s = e->scan;
    if (s->values == TQ_VALUES_INTEGRALS)
        return TQ_OK;
    TQ_TRY(tq_need_row_signals(e));
    tq_range runs[2];
    int count = tq_readable_rows(s, runs);
    for (int k = 0; k < count; k++)
        find_gaps(e, runs[k]);
    return s->scan.projections.dead.count > 0 ? tq_read_stored_sample(e) : TQ_OK;
}
