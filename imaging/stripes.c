/* A narrow stripe sets a detector apart from its neighbours in most views. Wider ones, and those
 * that change, are bands: see bands.c. */
#include "imaging/stripes.h"

#include "imaging/bands.h"
#include "imaging/statistics.h"

#include <math.h>
#include <string.h>

enum { REACH = 5, WIDTH = 2 };

/* ---- Narrow stripes ------------------------------------------------------------------------ */

/* How far a value lies from what pairs of neighbours on both sides say it should be. Unlike a plain
 * median, that is zero on a slope. `unrest` is how much the pairs disagree. */
static double excess_of(const double *value, int reach, double *unrest) {
    double between[REACH] = {0};
    for (int d = 1; d <= reach; d++)
        between[d - 1] = (value[-d] + value[d]) / 2;
    tq_sort_few(between, reach);
    *unrest = reach ? between[reach - 1] - between[0] : 0;
    return reach ? *value - (between[(reach - 1) / 2] + between[reach / 2]) / 2 : 0;
}

/* The object's edges pass a detector in few views, so the middle half of the excesses is its own.
 * Near the axis they stay for longer, and only the `calmest` share of the views is trusted. */
static double lasting_excess(const tq_stack *s, int64_t k, double calmest, double *work,
                             double *calm) {
    int reach = (int)tq_min(REACH, tq_min(k, s->detectors - 1 - k));
    double *excess = work, *unrest = work + s->views, *ranked = work + 2 * s->views;
    for (int64_t v = 0; v < s->views; v++) {
        excess[v] = excess_of(tq_stack_row(s, 0, v) + k, reach, &unrest[v]);
        ranked[v] = unrest[v];
    }
    *calm = tq_quantile(ranked, s->views, calmest);
    int64_t count = 0;
    for (int64_t v = 0; v < s->views; v++)
        if (!(unrest[v] > 2 * *calm))
            excess[count++] = excess[v];
    return tq_middle_mean(excess, count);
}

/* An edge that circles the axis lingers too, but leaves a broad trace, which a median finds. Leaves
 * the unrest of each detector at the start of `work`. */
static void find_narrow(const tq_stack *s, double calmest, double *work, double *narrow) {
    double *calm = work, *lasting = work + s->detectors;
    for (int64_t k = 0; k < s->detectors; k++)
        lasting[k] = lasting_excess(s, k, calmest, work + 2 * s->detectors, &calm[k]);
    for (int64_t k = 0; k < s->detectors; k++) {
        double window[2 * WIDTH + 1];
        for (int d = -WIDTH; d <= WIDTH; d++)
            window[WIDTH + d] = lasting[tq_clamp(k + d, 0, s->detectors - 1)];
        narrow[k] = lasting[k] - tq_median(window, TQ_COUNT(window));
    }
}

/* Where even the calmest views are far more restless than elsewhere, an edge of the object stays
 * for good. Only a stripe that exceeds that unrest is believed. */
static void spare_lasting_edges(const double *calm, int64_t detectors, double *work,
                                double *narrow) {
    memcpy(work, calm, (size_t)detectors * sizeof *work);
    double usual = tq_quantile(work, detectors, 0.6);
    for (int64_t k = 0; k < detectors; k++) {
        double doubt = pow(2 * fmax(0, calm[k] - 2.5 * usual), 2), square = narrow[k] * narrow[k];
        narrow[k] *= square / (square + doubt + 1e-300);
    }
}

TQ_VECTORISED static void add_row(double *restrict row, const double *added, double scale,
                                  int64_t count) {
    for (int64_t k = 0; k < count; k++)
        row[k] += scale * added[k];
}

void tq_remove_narrow_stripes(const tq_stack *s, double *work) {
    find_narrow(s, 1, work + s->detectors, work);
    for (int64_t v = 0; v < s->views; v++)
        add_row(tq_stack_row(s, 0, v), work, -1, s->detectors);
}

/* ---- All kinds ----------------------------------------------------------------------------- */

static int64_t block_of(const tq_stack *blocks, const tq_stack *slice, int64_t view) {
    return view * blocks->views / slice->views;
}

static void average_blocks(const tq_stack *slice, const tq_stack *mean) {
    double members[TQ_STRIPE_BLOCKS] = {0};
    memset(mean->values, 0, (size_t)(mean->views * mean->detectors) * sizeof(double));
    for (int64_t v = 0; v < slice->views; v++)
        members[block_of(mean, slice, v)]++;
    for (int64_t v = 0; v < slice->views; v++) {
        int64_t b = block_of(mean, slice, v);
        add_row(tq_stack_row(mean, 0, b), tq_stack_row(slice, 0, v), 1 / members[b],
                slice->detectors);
    }
}

/* Returns the stripes of each block, at the start of `work`. */
static tq_stack find_stripes(const tq_stack *slice, double *work) {
    int64_t n = slice->detectors, blocks = tq_min(TQ_STRIPE_BLOCKS, slice->views),
            size = blocks * n;
    tq_stack found = {work, 1, blocks, n}, clean = {work + size, 1, blocks, n};
    double *rest = work + 2 * size;
    average_blocks(slice, &found);
    memcpy(clean.values, found.values, (size_t)size * sizeof *work);
    tq_remove_bands(&clean, rest);
    find_narrow(&clean, 0.25, rest + n, rest);
    spare_lasting_edges(rest + n, n, rest + 2 * n, rest);
    add_row(found.values, clean.values, -1, size);
    for (int64_t b = 0; b < blocks; b++)
        add_row(tq_stack_row(&found, 0, b), rest, 1, n);
    return found;
}

int64_t tq_stripe_work(int64_t views, int64_t detectors) {
    return (2 * TQ_STRIPE_BLOCKS + 2) * detectors + tq_band_work(detectors) + 3 * views;
}

void tq_remove_stripes(const tq_stack *slice, double *work) {
    tq_stack found = find_stripes(slice, work);
    for (int64_t v = 0; v < slice->views; v++)
        add_row(tq_stack_row(slice, 0, v), tq_stack_row(&found, 0, block_of(&found, slice, v)), -1,
                slice->detectors);
}

const double *tq_measure_stripes(const tq_stack *slice, double *work) {
    tq_stack found = find_stripes(slice, work);
    for (int64_t b = 1; b < found.views; b++)
        add_row(work, tq_stack_row(&found, 0, b), 1, slice->detectors);
    for (int64_t k = 0; k < slice->detectors; k++)
        work[k] /= (double)found.views;
    return work;
}
