#include "imaging/stripes/stripes.h"

#include "base/math/fast_math.h"
#include "imaging/statistics.h"
#include "imaging/stripes/bands.h"
#include "imaging/stripes/gains.h"

#include <string.h>

/* So many views leave a fortieth of the noise's power in ten flats. */
enum { MOST_PROBES = 384, LEAST_IN_A_BLOCK = 3, SURROUNDINGS = 8 };

/* A pixel's noise over that of its surroundings, as a variance in most blocks. Counts do not change
 * that much within a few columns, except behind a wall or a wire that circles the axis. */
#define FLICKERING 8.0

/* How much more the pixels on both sides of a dead run change during the scan, as a variance. */
#define LIVELIER 30.0

tq_stripes tq_stripes_in(tq_lane *lane, int64_t views, int64_t n) {
    tq_stripes s = {views, n, .probes = tq_min(views, MOST_PROBES)};
    int64_t blocks = tq_clamp(s.probes / LEAST_IN_A_BLOCK, 1, TQ_STRIPE_BLOCKS);
    tq_stack *stacks[] = {&s.mean, &s.unrest, &s.offset};
    for (int k = 0; k < TQ_COUNT(stacks); k++)
        *stacks[k] = (tq_stack){tq_lane_take(lane, blocks * n, sizeof(double)), 1, blocks, n};
    for (int k = 0; k < 2; k++)
        s.earlier[k] = tq_lane_take(lane, n, sizeof(double));
    s.is_bad = tq_lane_take(lane, n, sizeof *s.is_bad);
    s.work = tq_lane_take(lane, 2 * n + tq_max(tq_band_work(n), tq_gain_work(n)), sizeof *s.work);
    return s;
}

/* ---- The probes ---------------------------------------------------------------------------- */

TQ_VECTORISED static void add_probe(const double *line, const double *last,
                                    double *restrict before_last, double share, double bend_share,
                                    int64_t n, double *restrict mean, double *restrict unrest) {
    for (int64_t k = 0; k < n; k++) {
        double bend = line[k] - 2 * last[k] + before_last[k];
        mean[k] += share * line[k];
        unrest[k] += bend_share * bend * bend;
        before_last[k] = line[k];
    }
}

void tq_stripes_probe(tq_stripes *s, int64_t probe, const double *line) {
    int64_t blocks = s->mean.views, block = probe * blocks / s->probes, n = s->detectors;
    int64_t first = tq_ceil_div(block * s->probes, blocks),
            end = tq_ceil_div((block + 1) * s->probes, blocks);
    if (probe == 0) {
        double *cleared[] = {s->mean.values, s->unrest.values, s->earlier[0], s->earlier[1]};
        for (int k = 0; k < TQ_COUNT(cleared); k++)
            memset(cleared[k], 0, (size_t)((k < 2 ? blocks : 1) * n) * sizeof(double));
    }
    double bend_share = probe < 2 ? 0 : 1 / (6 * (double)(end - tq_max(2, first)));
    add_probe(line, s->earlier[(probe + 1) % 2], s->earlier[probe % 2], 1 / (double)(end - first),
              bend_share, n, tq_stack_row(&s->mean, 0, block), tq_stack_row(&s->unrest, 0, block));
}

/* ---- Pixels that flicker or are dead ------------------------------------------------------- */

/* As a mean of logarithms, in which the few blocks that an edge crosses count little. */
TQ_VECTORISED static void find_noise(const tq_stack *unrest, double *restrict noise) {
    memset(noise, 0, (size_t)unrest->detectors * sizeof *noise);
    for (int64_t b = 0; b < unrest->views; b++)
        for (int64_t k = 0; k < unrest->detectors; k++)
            noise[k] += tq_log_single((float)unrest->values[b * unrest->detectors + k] +
                                      FLT_EPSILON * FLT_EPSILON);
    for (int64_t k = 0; k < unrest->detectors; k++)
        noise[k] = exp(noise[k] / (double)unrest->views);
}

/* The usual noise on one side of a pixel, in steps of 1 or -1. */
static double noise_beside(const double *noise, int64_t n, int64_t k, int64_t step) {
    double near[SURROUNDINGS];
    int count = 0;
    for (k += step; count < SURROUNDINGS && tq_within(k, 0, n - 1); k += step)
        near[count++] = noise[k];
    tq_sort_few(near, count);
    return count ? near[count / 4] : 0;
}

/* Over the noisier side, since the noise also rises at the object's outline. */
static double flicker_at(const double *noise, int64_t n, int64_t k) {
    return noise[k] / (fmax(noise_beside(noise, n, k, -1), noise_beside(noise, n, k, 1)) + DBL_MIN);
}

static bool mirror_flickers(const double *noise, int64_t n, int64_t k, double center) {
    int64_t mirror = llround(2 * center) - k;
    for (int64_t near = tq_max(0, mirror - 2); near <= tq_min(n - 1, mirror + 2); near++)
        if (flicker_at(noise, n, near) > FLICKERING / 3)
            return true;
    return false;
}

static void find_bad_pixels(tq_stripes *s, const double *noise, tq_stripe_search search) {
    int64_t n = s->detectors;
    double usual = tq_median(memcpy(s->work + n, noise, (size_t)n * sizeof *noise), n);
    s->bad_count = 0;
    for (int64_t k = 0; k < n; k++) {
        s->is_bad[k] = search.finds_bad_pixels && usual > FLT_EPSILON &&
                       noise[k] > FLICKERING / 4 * usual && flicker_at(noise, n, k) > FLICKERING &&
                       !mirror_flickers(noise, n, k, search.center);
        s->bad_count += s->is_bad[k];
    }
}

/* The variance of each pixel from block to block. */
static void find_changes(const tq_stack *mean, double *restrict change, double *restrict level) {
    int64_t n = mean->detectors;
    double share = 1 / (double)mean->views;
    memset(change, 0, (size_t)n * sizeof *change);
    memset(level, 0, (size_t)n * sizeof *level);
    for (int64_t b = 0; b < mean->views; b++)
        for (int64_t k = 0; k < n; k++) {
            double own = mean->values[b * n + k] - mean->values[k];
            level[k] += share * own;
            change[k] += share * own * own;
        }
    for (int64_t k = 0; k < n; k++)
        change[k] -= level[k] * level[k];
}

/* The end of a short run from `first` on that does not follow the object, or else `first`. */
static int64_t end_of_dead_run(const double *change, int64_t n, int64_t first) {
    double most = change[first];
    for (int64_t end = first + 1; end < tq_min(n, first + 2 * (int64_t)SURROUNDINGS); end++) {
        if (!(LIVELIER * most < change[first - 1]))
            break;
        if (LIVELIER * most < change[end])
            return end;
        most = fmax(most, change[end]);
    }
    return first;
}

/* A gap of air, too, changes less than its sides do. But in most blocks they are air as well. */
static bool stands_apart(const tq_stack *mean, int64_t dead, int64_t live, double live_change) {
    int64_t count = 0;
    for (int64_t b = 0; b < mean->views; b++) {
        const double *row = tq_stack_row(mean, 0, b);
        count += pow(row[dead] - row[live], 2) > live_change / 2;
    }
    return 2 * count > mean->views;
}

/* Behind something opaque that circles the axis, the mirror image does not change either. */
static void find_dead_pixels(tq_stripes *s, double center) {
    int64_t n = s->detectors;
    double *change = s->work + n;
    find_changes(&s->mean, change, change + n);
    for (int64_t first = 1; first < n; first++) {
        int64_t end = end_of_dead_run(change, n, first);
        int64_t mirror = llround(2 * center - 0.5 * (double)(first + end - 1));
        if (end == first || !stands_apart(&s->mean, first, first - 1, change[first - 1]) ||
            !stands_apart(&s->mean, end - 1, end, change[end]))
            continue;
        bool is_mirrored = false;
        for (int64_t k = tq_max(0, mirror - 1); k <= tq_min(n - 1, mirror + 1); k++)
            is_mirrored |= LIVELIER / 3 * change[k] < fmin(change[first - 1], change[end]);
        for (int64_t k = first; k < end && !is_mirrored; k++) {
            s->bad_count += !s->is_bad[k];
            s->is_bad[k] = true;
        }
    }
}

static void bridge_bad_pixels(const tq_stripes *s, double *line) {
    for (int64_t k = 0; k < s->detectors; k++)
        line[k] = s->is_bad[k] ? NAN : line[k];
    tq_bridge_gaps(line, s->detectors);
}

/* ---- All of it ----------------------------------------------------------------------------- */

static void sum_up(tq_stripes *s, double *mean) {
    int64_t count = s->offset.views * s->detectors;
    s->size = sqrt(tq_dot(s->offset.values, s->offset.values, count) / (double)count);
    s->largest = 0;
    memset(mean, 0, (size_t)s->detectors * sizeof *mean);
    for (int64_t b = 0; b < s->offset.views; b++)
        for (int64_t k = 0; k < s->detectors; k++)
            mean[k] += tq_stack_row(&s->offset, 0, b)[k] / (double)s->offset.views;
    for (int64_t k = 0; k < s->detectors; k++)
        s->largest = fmax(s->largest, fabs(mean[k]));
}

void tq_find_stripes(tq_stripes *s, tq_stripe_search search) {
    int64_t n = s->detectors, count = s->mean.views * n;
    double *noise = s->work, *steady = s->work + n, *rest = s->work + 2 * n;
    find_noise(&s->unrest, noise);
    find_bad_pixels(s, noise, search);
    if (search.finds_bad_pixels && search.finds_strong)
        find_dead_pixels(s, search.center);
    s->size = s->largest = 0;
    memset(s->offset.values, 0, (size_t)count * sizeof(double));
    if (!search.finds_offsets)
        return;
    for (int64_t b = 0; s->bad_count > 0 && b <= s->mean.views; b++)
        bridge_bad_pixels(s, b < s->mean.views ? tq_stack_row(&s->mean, 0, b) : noise);
    memcpy(s->offset.values, s->mean.values, (size_t)count * sizeof(double));
    if (search.finds_strong)
        tq_remove_bands(&s->mean, search.center, search.insists, rest);
    tq_find_gains(&s->mean, noise, (double)s->probes, search.center, search.finds_strong, rest,
                  steady);
    for (int64_t b = 0; b < s->mean.views; b++)
        for (int64_t k = 0; k < n; k++)
            s->offset.values[b * n + k] += steady[k] - s->mean.values[b * n + k];
    sum_up(s, rest);
}
