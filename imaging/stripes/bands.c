/* A band lies between two edges: jumps that stay at one detector, with the same slope on both
 * sides. An edge of the object may stay too, but it is curved, and so changes the slope. Steady
 * bands are sought first, in the median of all blocks, which has the least noise. */
#include "imaging/stripes/bands.h"

#include "imaging/statistics.h"

#include <math.h>
#include <string.h>

enum { REACH = 3, LEAST_DETECTORS = 16, SURROUNDINGS = 12 };

#define CONTRAST 4.5       /* of a sharp jump, over the changes of the slope around it */
#define SURE_CONTRAST 6.0  /* of a band's edge over the jumps around it, unless --rings insists */
#define FAINT_CONTRAST 2.0 /* of the other edge of its band */
#define MIRRORED 0.3       /* of a jump, that a wall has on the other side of the axis at least */
#define MASS_SHARED 0.4    /* of the changes in a band, that its surroundings have at least */
#define PRESENT 0.5        /* of a jump: a block with more is nearer to it than to none */
#define STEADY 0.75        /* the share of the blocks in which a steady jump is present, at least */
#define LASTING 0.12       /* the share of the blocks in which an edge is sharp, at least */

typedef struct search {
    tq_stack rows;
    tq_stack jump; /* from detector k - 1 to k, beyond the slope around it */
    double *sharp; /* the share of the rows in which that is sharp */
    double *faint; /* or at least faint */
    double *unrest, *work;
    double center;
    bool insists;
    const tq_stack *blocks; /* if the one row is their usual profile */
} search;

/* An edge may be blurred over two detectors. */
typedef struct edge {
    int64_t first, last;
    double jump[TQ_STRIPE_BLOCKS];
    double share_of_first;
    bool is_sharp;
} edge;

/* ---- Edges --------------------------------------------------------------------------------- */

/* The slope around a jump is the median of seven, and the unrest is the spread of those in the
 * middle. The outer ones may be the band's own edges. */
static void measure_row(const search *s, int64_t r) {
    int64_t n = s->rows.detectors;
    const double *row = tq_stack_row(&s->rows, 0, r);
    double *jump = tq_stack_row(&s->jump, 0, r), *slope = s->work;
    for (int64_t k = 1; k < n; k++)
        slope[k] = row[k] - row[k - 1];
    jump[0] = s->unrest[0] = 0;
    for (int64_t k = 1; k < n; k++) {
        double around[2 * REACH + 1];
        memcpy(around, slope + tq_clamp(k - REACH, 1, n - TQ_COUNT(around)), sizeof around);
        tq_sort_few(around, TQ_COUNT(around));
        jump[k] = slope[k] - around[REACH];
        double above = around[REACH + 1] - around[REACH], below = around[REACH] - around[REACH - 1];
        double farther =
            jump[k] > 0 ? around[REACH] - around[REACH - 2] : around[REACH + 2] - around[REACH];
        s->unrest[k] = fmax(above + below, fmin(farther, 4 * (above + below)));
    }
    memcpy(s->work, s->unrest, (size_t)n * sizeof *s->work);
    double usual = tq_median(s->work, n) + 1e-6;
    for (int64_t k = 1; k < n; k++) {
        double contrast = fabs(jump[k]) / fmax(usual, s->unrest[k]);
        s->sharp[k] += (contrast > CONTRAST) / (double)s->rows.views;
        s->faint[k] +=
            (contrast > (s->rows.views == 1 ? FAINT_CONTRAST : CONTRAST)) / (double)s->rows.views;
    }
}

static double product(const double *a, const double *b, int64_t count) {
    double sum = 0;
    for (int64_t k = 0; k < count; k++)
        sum += a[k] * b[k];
    return sum;
}

/* 1 if two lists are the same, and -1 if they are opposite. */
static double likeness(const double *a, const double *b, int64_t count) {
    return 2 * product(a, b, count) / (product(a, a, count) + product(b, b, count) + 1e-300);
}

/* A median of three rows drops the one in which an edge of the object passes. */
static void jumps_at(const search *s, int64_t k, double *jump) {
    for (int64_t r = 0; r < s->rows.views; r++) {
        double near[3];
        for (int d = 0; d < 3; d++)
            near[d] = tq_stack_row(&s->jump, 0, tq_clamp(r + d - 1, 0, s->rows.views - 1))[k];
        jump[r] = tq_median(near, 3);
    }
}

/* The first edge from `from` on. Past the last one, it starts at the row's end. */
static edge next_edge(const search *s, int64_t from) {
    int64_t rows = s->rows.views, end = s->rows.detectors;
    edge e = {.first = from, .share_of_first = 1};
    while (e.first < end && s->faint[e.first] < LASTING)
        e.first++;
    e.last = e.first;
    if (e.first >= end)
        return e;
    e.is_sharp = s->sharp[e.first] >= LASTING;
    double next[TQ_STRIPE_BLOCKS];
    jumps_at(s, e.first, e.jump);
    jumps_at(s, tq_min(e.first + 1, end - 1), next);
    if (e.first + 1 == end || s->faint[e.first + 1] < LASTING || likeness(e.jump, next, rows) < 0.4)
        return e;
    e.last++;
    e.is_sharp |= s->sharp[e.last] >= LASTING;
    e.share_of_first = 1 / (1 + sqrt(product(next, next, rows) / product(e.jump, e.jump, rows)));
    for (int64_t r = 0; r < rows; r++)
        e.jump[r] += next[r];
    return e;
}

/* ---- Bands --------------------------------------------------------------------------------- */

/* The edge that undoes this one best. Its `first` is 0 if there is none. */
static edge partner_of(const search *s, const edge *in) {
    int64_t end = tq_min(s->rows.detectors, in->last + 1 + tq_max(14, s->rows.detectors / 16));
    double to_beat = s->rows.views == 1 ? -0.92 : -0.7;
    edge best = {0};
    for (edge out = next_edge(s, in->last + 1); out.first < end; out = next_edge(s, out.last + 1)) {
        double alike = likeness(in->jump, out.jump, s->rows.views);
        if (alike >= to_beat || !(in->is_sharp || out.is_sharp))
            continue;
        best = out;
        to_beat = alike - 0.02; /* of two that are as good, the nearer */
    }
    return best;
}

/* Whether a row has a jump of at least this much, and of its sign, a few detectors from an edge. */
static bool has_jump_beside(const search *s, const edge *e, int64_t r, double least) {
    const double *jump = tq_stack_row(&s->jump, 0, r);
    for (int64_t k = tq_max(1, e->first - REACH);
         k <= tq_min(s->rows.detectors - 1, e->last + REACH); k++)
        if ((k < e->first || k > e->last) && jump[k] / least > 1)
            return true;
    return false;
}

/* A dense grain lingers at one detector where its track turns. But it comes from a neighbour and
 * leaves to one, while a stripe only starts and stops. */
static bool moves_on(const search *s, const edge *e) {
    int64_t rows = s->rows.views, ends = 0, moves = 0;
    double peak = 0;
    for (int64_t r = 0; r < rows; r++)
        peak = fabs(e->jump[r]) > fabs(peak) ? e->jump[r] : peak;
    for (int64_t r = 1; r < rows && peak != 0; r++) {
        bool was_there = e->jump[r - 1] / peak > 0.3, is_there = e->jump[r] / peak > 0.3;
        ends += was_there != is_there;
        moves += was_there != is_there && has_jump_beside(s, e, is_there ? r - 1 : r, 0.3 * peak);
    }
    return 2 * moves > ends;
}

/* The offset runs in a line from one edge to the other. For a dead band that is interpolation. */
static void take_band(const search *s, const edge *in, const edge *out) {
    for (int64_t k = in->first; k < out->last; k++) {
        double along = ((double)(k - in->first) + 0.5) / (double)(out->last - in->first);
        double share = k < in->last      ? in->share_of_first
                       : k >= out->first ? 1 - out->share_of_first
                                         : 1;
        for (int64_t r = 0; r < s->rows.views; r++)
            tq_stack_row(&s->rows, 0, r)[k] -=
                share * ((1 - along) * in->jump[r] - along * out->jump[r]);
    }
}

/* A wall that circles the axis has the opposite jump on the other side. */
static bool is_mirrored(const search *s, const edge *e) {
    int64_t rows = s->rows.views,
            mirror = llround(2 * s->center + 1 - 0.5 * (double)(e->first + e->last));
    double jump[TQ_STRIPE_BLOCKS], own = product(e->jump, e->jump, rows);
    for (int64_t k = tq_max(1, mirror - 2); k <= tq_min(s->rows.detectors - 1, mirror + 2); k++) {
        jumps_at(s, k, jump);
        if (-product(jump, e->jump, rows) > MIRRORED * own)
            return true;
    }
    return false;
}

/* Among many small stripes, two may look like the edges of a band by chance. */
static bool stands_out(const search *s, const edge *e) {
    int64_t rows = s->rows.views, count = 0;
    double jump[TQ_STRIPE_BLOCKS], others[2 * SURROUNDINGS + 2];
    for (int64_t k = tq_max(1, e->first - SURROUNDINGS);
         k <= tq_min(s->rows.detectors - 1, e->last + SURROUNDINGS); k++) {
        jumps_at(s, k, jump);
        others[count++] = fabs(product(jump, e->jump, rows));
    }
    return product(e->jump, e->jump, rows) >
           (s->insists ? CONTRAST : SURE_CONTRAST) * tq_quantile(others, count, 0.7);
}

/* A stripe that changes changes the mass around it too. A grain that lingers only moves it. */
static bool keeps_mass(const search *s, const edge *in, const edge *out) {
    int64_t first = tq_max(0, in->first - SURROUNDINGS / 2),
            count = tq_min(s->rows.detectors, out->last + SURROUNDINGS / 2) - first;
    double width = 0.5 * (double)(out->first + out->last - in->first - in->last), shared = 0,
           own = 0;
    for (int64_t r = 1; r < s->rows.views; r++) {
        double band = width / 2 * (in->jump[r] - in->jump[r - 1] - out->jump[r] + out->jump[r - 1]);
        double around = (double)count * (tq_mean(tq_stack_row(&s->rows, 0, r) + first, count) -
                                         tq_mean(tq_stack_row(&s->rows, 0, r - 1) + first, count));
        shared += band * around;
        own += band * band;
    }
    return shared >= MASS_SHARED * own;
}

/* The usual slopes of blocks can have a jump that few of them have, where several grains turn. */
static bool is_in_most_blocks(const search *s, const edge *e) {
    int64_t n = s->rows.detectors, count = 0;
    for (int64_t b = 0; s->blocks && b < s->blocks->views; b++) {
        const double *row = tq_stack_row(s->blocks, 0, b);
        double around[2 * REACH + 1];
        for (int64_t k = 0, first = tq_clamp(e->first - REACH, 1, n - TQ_COUNT(around));
             k < TQ_COUNT(around); k++)
            around[k] = row[first + k] - row[first + k - 1];
        tq_sort_few(around, TQ_COUNT(around));
        double jump =
            row[e->last] - row[e->first - 1] - (double)(e->last - e->first + 1) * around[REACH];
        count += jump / e->jump[0] > PRESENT;
    }
    return !s->blocks || (double)count > STEADY * (double)s->blocks->views;
}

static bool is_a_band(const search *s, const edge *in, const edge *out) {
    if (!out->first || !stands_out(s, in) || !stands_out(s, out))
        return false;
    int moving = moves_on(s, in) + moves_on(s, out);
    bool is_a_grain = moving == 2 || (moving == 1 && !keeps_mass(s, in, out));
    return !is_a_grain && is_in_most_blocks(s, in) && is_in_most_blocks(s, out) &&
           !(is_mirrored(s, in) && is_mirrored(s, out));
}

static void remove_from(const tq_stack *rows, const tq_stack *blocks, double center, bool insists,
                        double *work) {
    int64_t end = rows->detectors;
    search s = {*rows,          {work + 4 * end, 1, rows->views, end},
                work,           work + end,
                work + 2 * end, work + 3 * end,
                center,         insists,
                blocks};
    memset(work, 0, (size_t)(2 * end) * sizeof *work);
    for (int64_t r = 0; r < rows->views; r++)
        measure_row(&s, r);
    for (edge in = next_edge(&s, 1); in.first < end;) {
        edge out = partner_of(&s, &in);
        if (is_a_band(&s, &in, &out))
            take_band(&s, &in, &out);
        in = next_edge(&s, (out.first ? out.last : in.last) + 1);
    }
}

/* A row whose slopes are the usual ones of the blocks. */
static void make_profile(const tq_stack *blocks, double *profile) {
    profile[0] = 0;
    for (int64_t k = 1; k < blocks->detectors; k++) {
        double slopes[TQ_STRIPE_BLOCKS];
        for (int64_t b = 0; b < blocks->views; b++)
            slopes[b] = tq_stack_row(blocks, 0, b)[k] - tq_stack_row(blocks, 0, b)[k - 1];
        profile[k] = profile[k - 1] + tq_middle_mean(slopes, blocks->views);
    }
}

void tq_remove_bands(const tq_stack *blocks, double center, bool insists, double *work) {
    int64_t n = blocks->detectors;
    double *before = work, *after = work + n;
    if (n < LEAST_DETECTORS)
        return;
    make_profile(blocks, before);
    memcpy(after, before, (size_t)n * sizeof *work);
    remove_from(&(tq_stack){after, 1, 1, n}, blocks, center, insists, work + 2 * n);
    for (int64_t b = 0; b < blocks->views; b++)
        for (int64_t k = 0; k < n; k++)
            tq_stack_row(blocks, 0, b)[k] += after[k] - before[k];
    if ((double)blocks->views * LASTING > 2)
        remove_from(blocks, NULL, center, insists, work);
}
