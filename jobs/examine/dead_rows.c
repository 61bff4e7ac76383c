/* Rows of the detector that measure nothing, between rows that do: a broken line of a flat panel,
 * or the gap between two modules. They are in no sample, so a few whole projections are searched.
 */
#include "imaging/statistics.h"
#include "jobs/examine/examination.h"

#include <math.h>

enum { PROBED_VIEWS = 3, MOST_BRIDGED = 4, TALLEST_GAP = 64 };

typedef struct row_signal {
    double light; /* what its brightest tenth has above the dark, in the best of the views */
    bool varies;
} row_signal;

/* `work` holds two rows. */
static tq_status measure_row(const tq_examination *e, int64_t row, double *work,
                             row_signal *signal) {
    const tq_sinograms *s = e->scan;
    int64_t n = s->facts.detectors;
    double *values = work + n, dark = tq_mean(e->dark, n);
    for (int64_t k = 0; k < PROBED_VIEWS; k++) {
        int64_t view = (2 * k + 1) * s->views / (2 * (int64_t)PROBED_VIEWS);
        TQ_TRY(tq_frames_read(&s->scan.projections, view, 1, row, 1, work, values, n));
        for (int64_t column = 1; column < n; column++)
            signal->varies |= values[column] != values[0];
        signal->light = fmax(signal->light, tq_quantile(values, n, 0.9) - dark);
    }
    return TQ_OK;
}

/* It is far darker than a live row, or stuck far above it. */
static bool is_dead(row_signal row, row_signal live) {
    bool is_stuck = !row.varies && row.light > 1.5 * live.light;
    return live.varies && (row.light < 0.05 * live.light || is_stuck);
}

static void handle_gap(tq_examination *e, tq_range gap) {
    tq_scan *scan = &e->scan->scan;
    tq_dead_rows *dead = &scan->projections.dead;
    if (gap.end - gap.first > MOST_BRIDGED || dead->count == TQ_MOST_DEAD_RUNS) {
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

/* Outside the beam all rows are noise, which must not be searched. */
static void find_gaps(tq_examination *e, tq_range rows, const row_signal *signal) {
    int64_t count = rows.end - rows.first;
    double brightest = 0;
    for (int64_t k = 0; k < count; k++)
        brightest = signal[k].varies ? fmax(brightest, signal[k].light) : brightest;
    for (int64_t first = 1, end; first < count; first = end + 1) {
        row_signal before = signal[first - 1];
        for (end = first; end < count && is_dead(signal[end], before);)
            end++;
        bool is_gap = end > first && end < count && end - first <= TALLEST_GAP;
        if (is_gap && fmin(before.light, signal[end].light) > 0.05 * brightest &&
            is_dead(signal[end - 1], signal[end]))
            handle_gap(e, (tq_range){rows.first + first, rows.first + end, 1});
    }
}

static tq_status search(tq_examination *e, tq_range rows) {
    row_signal *signal = tq_alloc(e->call, rows.end - rows.first, sizeof *signal);
    double *work = tq_alloc(e->call, 2 * e->scan->facts.detectors, sizeof *work);
    for (int64_t row = rows.first; row < rows.end && e->call->status == TQ_OK; row++)
        measure_row(e, row, work, &signal[row - rows.first]);
    if (e->call->status == TQ_OK)
        find_gaps(e, rows, signal);
    tq_free(e->call, signal);
    tq_free(e->call, work);
    return e->call->status;
}

tq_status tq_check_dead_rows(tq_examination *e) {
    const tq_sinograms *s = e->scan;
    if (s->values == TQ_VALUES_INTEGRALS)
        return TQ_OK;
    const tq_range readable[] = {s->rows, s->cone ? s->cone->surveyed : s->rows};
    tq_range runs[2];
    int count = tq_join_ranges(readable, runs);
    for (int k = 0; k < count; k++)
        TQ_TRY(search(e, runs[k]));
    return s->scan.projections.dead.count > 0 ? tq_read_stored_sample(e) : TQ_OK;
}
