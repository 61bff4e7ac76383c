/* A band lies between two edges: jumps that stay at one detector, with the same slope on both
 * sides. An edge of the object may stay too, but it is curved, and so changes the slope. Steady
 * bands are sought first, in the median of all blocks, which has the least noise. */
#include "imaging/bands.h"

#include "imaging/statistics.h"

#include <math.h>
#include <string.h>

enum { REACH = 3, LEAST_DETECTORS = 16 };

#define CONTRAST 4.5       /* of a sharp jump, over the changes of the slope around it */
#define FAINT_CONTRAST 2.0 /* of the other edge of its band */
#define LASTING 0.12       /* the share of the blocks in which an edge is sharp, at least */

typedef struct search {
    tq_stack rows;
    tq_stack jump; /* from detector k - 1 to k, beyond the slope around it */
    double *sharp; /* the share of the rows in which that is sharp */
    double *faint; /* or at least faint */
    double *unrest, *work;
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

static void remove_from(const tq_stack *rows, double *work) {
    int64_t end = rows->detectors;
    search s = {*rows,          {work + 4 * end, 1, rows->views, end},
                work,           work + end,
                work + 2 * end, work + 3 * end};
    memset(work, 0, (size_t)(2 * end) * sizeof *work);
    for (int64_t r = 0; r < rows->views; r++)
        measure_row(&s, r);
    for (edge in = next_edge(&s, 1); in.first < end;) {
        edge out = partner_of(&s, &in);
        if (out.first && !(moves_on(&s, &in) && moves_on(&s, &out)))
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

void tq_remove_bands(const tq_stack *blocks, double *work) {
    int64_t n = blocks->detectors;
    double *before = work, *after = work + n;
    if (n < LEAST_DETECTORS)
        return;
    make_profile(blocks, before);
    memcpy(after, before, (size_t)n * sizeof *work);
    remove_from(&(tq_stack){after, 1, 1, n}, work + 2 * n);
    for (int64_t b = 0; b < blocks->views; b++)
        for (int64_t k = 0; k < n; k++)
            tq_stack_row(blocks, 0, b)[k] += after[k] - before[k];
    if ((double)blocks->views * LASTING > 2)
        remove_from(blocks, work);
}
