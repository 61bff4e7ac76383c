#include "jobs/examine/row_signals.h"

#include "imaging/air.h"
#include "imaging/statistics.h"

#include <math.h>

enum { PROBED_FRAMES = 3 };

/* A run of rows. It is as tall as the budget allows, since a picture is decoded for each. */
typedef struct band {
    int64_t first, rows, detectors;
    double *work, *values;
    double *dark; /* the mean of each row */
    tq_row_signal *signal;
} band;

static tq_status read_band(const tq_frames *frames, int64_t frame, const band *b) {
    return tq_frames_read(frames, frame, 1, b->first, b->rows, b->work, b->values, b->detectors);
}

static void measure_row(const band *b, int64_t r, bool is_flat, bool is_first_frame) {
    int64_t n = b->detectors;
    double *row = b->values + r * n;
    tq_row_signal *signal = &b->signal[b->first + r];
    for (int64_t k = 0; k < n; k++)
        b->work[k] = row[k] -= b->dark[r];
    for (int64_t k = 1; !is_flat && !signal->varies && k < n; k++)
        signal->varies = row[k] != row[0];
    double level = tq_quantile(b->work, n, 0.9);
    signal->beam = is_first_frame ? fmax(0, level) : fmax(signal->beam, level);
    signal->is_measured = true;
    signal->light = is_flat ? signal->light : signal->beam;
    for (int side = 0; side < 2; side++) {
        int64_t margin =
            tq_unlit_margin(side ? row + n - 1 : row, side ? -1 : 1, n, level, !is_flat);
        signal->margin[side] = is_first_frame ? margin : tq_min(signal->margin[side], margin);
    }
}

static tq_status measure_frames(const tq_frames *frames, const band *b, bool are_flats) {
    int64_t probes = tq_min(frames->count, PROBED_FRAMES);
    for (int64_t k = 0; k < probes; k++) {
        TQ_TRY(read_band(frames, (2 * k + 1) * frames->count / (2 * probes), b));
        for (int64_t r = 0; r < b->rows; r++)
            measure_row(b, r, are_flats, k == 0);
    }
    return TQ_OK;
}

static tq_status measure_band(const tq_scan *scan, const band *b) {
    if (scan->darks.reader)
        TQ_TRY(read_band(&scan->darks, scan->darks.count / 2, b));
    for (int64_t r = 0; scan->darks.reader && r < b->rows; r++)
        b->dark[r] = tq_mean(b->values + r * b->detectors, b->detectors);
    TQ_TRY(measure_frames(&scan->projections, b, false));
    /* Flats know the beam better, and so replace what the projections have said of it. */
    return scan->flats.reader ? measure_frames(&scan->flats, b, true) : TQ_OK;
}

static void measure_run(const tq_sinograms *s, tq_range run, tq_row_signal *signal) {
    int64_t n = s->facts.detectors;
    int64_t most = tq_clamp(tq_available(s->call) / (64 * n), 1, run.end - run.first);
    double *memory = tq_alloc(s->call, (2 * n + 1) * most, sizeof *memory);
    for (int64_t first = run.first; first < run.end && s->call->status == TQ_OK; first += most) {
        band b = {first,
                  tq_min(most, run.end - first),
                  n,
                  memory,
                  memory + n * most,
                  memory + 2 * n * most,
                  signal};
        measure_band(&s->scan, &b);
    }
    tq_free(s->call, memory);
}

/* Returns how many runs the two make, without a row in both. */
static int join_ranges(const tq_range two[2], tq_range runs[2]) {
    bool apart = two[0].end < two[1].first || two[1].end < two[0].first;
    runs[0] =
        apart ? two[0]
              : (tq_range){tq_min(two[0].first, two[1].first), tq_max(two[0].end, two[1].end), 1};
    runs[1] = apart ? two[1] : (tq_range){0};
    return apart ? 2 : 1;
}

int tq_readable_rows(const tq_sinograms *s, tq_range runs[2]) {
    const tq_range readable[] = {s->rows, s->cone ? s->cone->surveyed : s->rows};
    return join_ranges(readable, runs);
}

tq_row_signal *tq_measure_row_signals(const tq_sinograms *s) {
    tq_range runs[2];
    int count = tq_readable_rows(s, runs);
    tq_row_signal *signal =
        tq_alloc(s->call, tq_frames_extent(&s->scan.projections, TQ_SLICE), sizeof *signal);
    for (int k = 0; signal && k < count; k++)
        measure_run(s, runs[k], signal);
    return signal;
}
