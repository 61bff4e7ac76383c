#include "jobs/scan/fields.h"

#include "imaging/statistics.h"
#include "imaging/zingers.h"

#include <math.h>
#include <string.h>

enum { FRAMES_AT_ONCE = 32 };

#define BLIND 0.02            /* of the mean open beam */
#define LEAST_SHADE 0.03      /* of a flat's mean */
#define LEAST_MOVING_SPOT 0.4 /* of the open beam, in flats whose pattern moves */
#define LEAST_LIGHT 0.1       /* of the open beam, in a dark */
#define LEAST_DARK_SPOT 0.02  /* of the open beam; fainter ones are hot pixels' ordinary flicker */

static bool has_views_between(const tq_frames *p, int64_t from, int64_t to) {
    for (int64_t v = 0; v < p->count; v++)
        if (p->index[v] > from && p->index[v] < to)
            return true;
    return false;
}

void tq_fields_find_groups(const tq_scan *scan, tq_fields *f) {
    const tq_frames *flats = &scan->flats, *p = &scan->projections;
    f->groups = 1;
    for (int64_t k = 1; flats->index && p->index && k < flats->count; k++) {
        bool breaks = flats->index[k] > flats->index[k - 1] + 1 &&
                      has_views_between(p, flats->index[k - 1], flats->index[k]);
        if (breaks && f->groups < TQ_MOST_FLAT_GROUPS)
            f->group_start[f->groups++] = k;
    }
    f->group_start[f->groups] = flats->count;
}

tq_field_rows tq_field_rows_in(tq_lane *lane, const tq_scan *scan, tq_fields *all, int64_t slices) {
    int64_t detectors = tq_frames_extent(&scan->projections, TQ_DETECTOR);
    int64_t frames = tq_min(FRAMES_AT_ONCE, tq_max(scan->flats.count, scan->darks.count));
    tq_field_rows r = {all, .step = slices * detectors};
    r.flat = tq_lane_take(lane, tq_flat_count(all) * r.step, sizeof *r.flat);
    r.dark = tq_lane_take(lane, r.step, sizeof *r.dark);
    r.frames = tq_lane_take(lane, (frames + 1) * detectors, sizeof *r.frames);
    r.work = tq_lane_take(lane, (frames + 1) * detectors + 2 * frames, sizeof *r.work);
    return r;
}

/* Moves the frames whose level is at least `least` to the front, and returns their number. */
static int64_t keep_frames(double *frames, const double *level, double least, int64_t count,
                           int64_t n, const tq_field_rows *f) {
    int64_t kept = 0;
    for (int64_t k = 0; k < count; k++) {
        if (level[k] < least)
            continue;
        if (f->all->corrects && kept < k)
            memcpy(frames + kept * n, frames + k * n, (size_t)n * sizeof *frames);
        kept++;
    }
    return kept;
}

/* A few flats may be darker than the rest, if the shutter was late or the object still in view. */
static int64_t sort_out_shaded(double *frames, int64_t count, int64_t n, const tq_field_rows *f) {
    double *level = f->work, *sorted = f->work + count;
    for (int64_t k = 0; k < count; k++)
        sorted[k] = level[k] = tq_mean(frames + k * n, n);
    double usual = tq_quantile(sorted, count, 0.3), highest = tq_quantile(sorted, count, 0.9);
    double least = usual - fmax(LEAST_SHADE * usual, 4 * (highest - usual));
    int64_t kept = keep_frames(frames, level, least, count, n, f);
    f->all->seen[TQ_SHADED_FLATS] += count - kept;
    return f->all->corrects ? kept : count;
}

/* Likewise a few darks may have caught some of the beam. */
static int64_t sort_out_lit(double *frames, int64_t count, int64_t n, double flat,
                            const tq_field_rows *f) {
    double *darkness = f->work, *sorted = f->work + count;
    for (int64_t k = 0; k < count; k++)
        sorted[k] = darkness[k] = -tq_mean(frames + k * n, n);
    double usual = tq_quantile(sorted, count, 0.5), beam = flat + usual;
    double least = beam > -usual ? usual - LEAST_LIGHT * beam : -INFINITY;
    int64_t kept = keep_frames(frames, darkness, least, count, n, f);
    f->all->seen[TQ_LIT_DARKS] += count - kept;
    return f->all->corrects ? kept : count;
}

/* Many frames are taken in parts of equal size. `flat` is NULL for flats, and for darks is their
 * slice's mean flat. */
static tq_status average(const tq_frames *source, tq_range range, int64_t slice, const double *flat,
                         const tq_field_rows *f, double *mean) {
    int64_t n = tq_frames_extent(source, TQ_DETECTOR), count = range.end - range.first;
    int64_t parts = tq_ceil_div(count, FRAMES_AT_ONCE);
    double *of_part = f->frames, *frames = f->frames + n;
    bool beam_moves = !flat && f->all->patterns.count > 0; /* so that sound flats differ */
    memset(mean, 0, (size_t)n * sizeof *mean);
    for (int64_t part = 0; part < parts; part++) {
        int64_t first = part * count / parts, length = (part + 1) * count / parts - first;
        TQ_TRY(tq_frames_read(source, range.first + first, length, slice, 1, f->work, frames, 0));
        int64_t kept = flat         ? sort_out_lit(frames, length, n, tq_mean(flat, n), f)
                       : beam_moves ? length
                                    : sort_out_shaded(frames, length, n, f);
        double least_spot = flat         ? LEAST_DARK_SPOT * tq_mean(flat, n)
                            : beam_moves ? LEAST_MOVING_SPOT * tq_mean(frames, n)
                                         : 0;
        f->all->seen[TQ_FIELD_SPOTS] +=
            tq_average_fields(frames, kept, n, least_spot, f->all->corrects, f->work, of_part);
        for (int64_t k = 0; k < n; k++)
            mean[k] += of_part[k] * ((double)length / (double)count);
    }
    return TQ_OK;
}

/* Groups are cleaned apart, since the beam may change from one to the next. */
static tq_status read_flats(const tq_frames *flats, int64_t slice, const tq_field_rows *f,
                            double *flat) {
    int64_t n = tq_frames_extent(flats, TQ_DETECTOR);
    for (int64_t g = 0; g < f->all->groups; g++) {
        tq_range group = {f->all->group_start[g], f->all->group_start[g + 1], 1};
        double *own = flat + g * f->step;
        TQ_TRY(average(flats, group, slice, NULL, f, own));
        double share = (double)(group.end - group.first) / (double)group.end;
        for (int64_t k = 0; g > 0 && !f->all->by_group && k < n; k++)
            flat[k] += share * (own[k] - flat[k]);
    }
    return TQ_OK;
}

/* Gaps between a detector's modules give only noise. With no beam at all they have no logarithm,
 * and are bridged. What reaches an end of the row is a margin, and is left for that check. */
static void close_blind_columns(const tq_field_rows *f, double *flat, const double *dark,
                                int64_t n) {
    double lit = BLIND * (tq_mean(flat, n) - tq_mean(dark, n));
    for (int64_t first = 1, end; first < n && lit > 0; first = end + 1) {
        for (end = first; end < n && flat[end] - dark[end] < lit;)
            end++;
        if (end == n || flat[first - 1] - dark[first - 1] < lit)
            continue;
        for (int64_t k = first; k < end; k++) {
            f->all->seen[TQ_BLIND_COLUMNS] += flat[k] > dark[k];
            flat[k] = f->all->corrects ? dark[k] : flat[k];
        }
    }
}

/* A blind column stays so, whatever is added to its flat. */
static tq_status read_patterns(const tq_scan *scan, int64_t slice, const tq_field_rows *f,
                               double *flat, const double *dark) {
    const tq_flat_patterns *p = &f->all->patterns;
    int64_t n = tq_frames_extent(&scan->flats, TQ_DETECTOR);
    double *first = flat + f->all->groups * f->step;
    for (int j = 0; j < p->count; j++)
        memset(first + j * f->step, 0, (size_t)n * sizeof *first);
    for (int64_t frame = 0; frame < p->flats; frame++) {
        TQ_TRY(tq_frames_read(&scan->flats, tq_flat_of_patterns(scan, p->flats, frame), 1, slice, 1,
                              f->work, f->frames, 0));
        for (int j = 0; j < p->count; j++)
            for (int64_t k = 0; k < n; k++)
                first[j * f->step + k] +=
                    flat[k] > dark[k] ? p->weight[j * p->flats + frame] * (f->frames[k] - dark[k])
                                      : 0;
    }
    return TQ_OK;
}

tq_status tq_fields_read(const tq_scan *scan, int64_t first_slice, int64_t slices,
                         const tq_field_rows *f) {
    int64_t n = tq_frames_extent(&scan->projections, TQ_DETECTOR);
    for (int64_t k = 0; k < slices * n; k++) {
        f->flat[k] = scan->white > 0 ? scan->white : 1;
        f->dark[k] = 0;
    }
    for (int64_t z = 0; z < slices; z++) {
        if (scan->flats.reader)
            TQ_TRY(read_flats(&scan->flats, first_slice + z, f, f->flat + z * n));
        if (scan->darks.reader)
            TQ_TRY(average(&scan->darks, (tq_range){0, scan->darks.count, 1}, first_slice + z,
                           f->flat + z * n, f, f->dark + z * n));
        for (int64_t g = 0; scan->flats.reader && g < (f->all->by_group ? f->all->groups : 1); g++)
            close_blind_columns(f, f->flat + g * f->step + z * n, f->dark + z * n, n);
        if (scan->flats.reader && f->all->patterns.count > 0)
            TQ_TRY(read_patterns(scan, first_slice + z, f, f->flat + z * n, f->dark + z * n));
    }
    return TQ_OK;
}

static const struct {
    const char *kind, *fault, *cure;
} findings[TQ_FIELD_FAULTS] = {
    [TQ_FIELD_SPOTS] = {"zingers", "bright spots in its flats or darks",
                        "leaving them out of the means"},
    [TQ_SHADED_FLATS] = {"references", "flats that are darker than the others",
                         "leaving them out of the mean"},
    [TQ_LIT_DARKS] = {"references", "darks that are brighter than the others",
                      "leaving them out of the mean"},
    [TQ_BLIND_COLUMNS] = {"margins", "columns that see no beam", "bridging them"},
    [TQ_FLICKERING_PIXELS] = {"pixels", "pixels that flicker or are dead", "bridging them"},
};

void tq_fields_report(tq_call *call, const char *name, tq_fields *f) {
    for (int k = 0; k < TQ_FIELD_FAULTS; k++) {
        if (!f->seen[k] || f->reported[k])
            continue;
        f->reported[k] = true;
        if (f->corrects)
            tq_corrected(call, findings[k].kind, "%s has %s; %s (--as-is overrides that)", name,
                         findings[k].fault, findings[k].cure);
        else
            tq_warn(call, findings[k].kind,
                    "%s has %s, which make rings; not corrected, because of --as-is", name,
                    findings[k].fault);
    }
}

static double time_of_group(const tq_frames *flats, const tq_fields *f, int64_t group) {
    return (double)(flats->index[f->group_start[group]] +
                    flats->index[f->group_start[group + 1] - 1]) /
           2;
}

void tq_share_among_flats(const tq_scan *scan, const tq_fields *f, int64_t view, double *share) {
    double time = (double)scan->projections.index[view];
    int64_t next = 1;
    while (next + 1 < f->groups && time_of_group(&scan->flats, f, next) <= time)
        next++;
    double before = time_of_group(&scan->flats, f, next - 1),
           after = time_of_group(&scan->flats, f, next);
    share[next] = fmin(1, fmax(0, (time - before) / (after - before)));
    share[next - 1] = 1 - share[next];
}
