#include "jobs/sinograms.h"

#include "imaging/correct.h"
#include "matgen/angles.h"

#include <string.h>

enum { BUFFER_VALUES = 1 << 17 };

static const char *name_of(const tq_frames *frames) {
    return frames->reader->name.text;
}

/* MATLAB and scikit-image keep sinograms as [detector, view]. */
static void orient(tq_sinograms *s, const tq_geometry *expected) {
    tq_frames *p = &s->scan.projections;
    int64_t views = p->count, detectors = tq_frames_extent(p, TQ_DETECTOR),
            bin = tq_max(1, s->options.bin);
    bool fits = expected->views == views &&
                (expected->detectors == detectors || expected->detectors == detectors / bin);
    bool turned = expected->views == detectors &&
                  (expected->detectors == views || expected->detectors == views / bin);
    if (fits || !turned)
        return;
    tq_note(s->call, "%s is stored as [detector, view]; reading it that way", name_of(p));
    tq_frames_of(p, p->reader,
                 (const int[]){p->axis[TQ_DETECTOR], p->axis[TQ_SLICE], p->axis[TQ_VIEW]});
}

static tq_status check_fields(tq_sinograms *s, const tq_frames *fields) {
    const tq_frames *p = &s->scan.projections;
    if (!fields->reader ||
        (tq_frames_extent(fields, TQ_SLICE) == tq_frames_extent(p, TQ_SLICE) &&
         tq_frames_extent(fields, TQ_DETECTOR) == tq_frames_extent(p, TQ_DETECTOR)))
        return TQ_OK;
    return tq_fail(s->call, TQ_ERR_INPUT,
                   "%s has frames of %" PRId64 " x %" PRId64 " but the projections are %" PRId64
                   " x %" PRId64 "; use the flats and darks of this scan",
                   name_of(fields), tq_frames_extent(fields, TQ_SLICE),
                   tq_frames_extent(fields, TQ_DETECTOR), tq_frames_extent(p, TQ_SLICE),
                   tq_frames_extent(p, TQ_DETECTOR));
}

static tq_status settle_angles(tq_sinograms *s) {
    tq_scan *scan = &s->scan;
    int64_t views = scan->projections.count;
    if (!scan->angle && scan->ends_at_180 && views > 1) {
        scan->angle = tq_alloc(s->call, views, sizeof *scan->angle);
        for (int64_t v = 0; scan->angle && v < views; v++)
            scan->angle[v] = 180 * (double)v / (double)(views - 1);
        return s->call->status;
    }
    if (!scan->angle)
        return TQ_OK;
    if (scan->angles != views)
        return tq_fail(s->call, TQ_ERR_INPUT,
                       "%s lists %" PRId64 " angles but %s has %" PRId64 " views; correct the list",
                       scan->angle_name.text, scan->angles, name_of(&scan->projections), views);
    const char *unit = scan->angle_unit.text;
    return tq_angles_to_degrees(s->call, scan->angle_name.text, scan->angle, views,
                                strncasecmp(unit, "rad", 3) == 0   ? TQ_RADIANS
                                : strncasecmp(unit, "deg", 3) == 0 ? TQ_DEGREES
                                                                   : TQ_UNIT_UNSTATED,
                                "correct its 'units' attribute");
}

static void make_buffers(tq_sinograms *s) {
    int64_t detectors = s->facts.detectors;
    s->slices_at_once = tq_clamp(BUFFER_VALUES / 4 / detectors, 1, tq_min(s->slices, 32));
    s->views_at_once = tq_max(1, BUFFER_VALUES / (s->slices_at_once * detectors));
    int64_t rows = s->slices_at_once * detectors;
    s->work = tq_alloc(s->call, rows * s->views_at_once, sizeof(double));
    s->counts = tq_alloc(s->call, rows * s->views_at_once, sizeof(double));
    s->flat = tq_alloc(s->call, rows, sizeof(double));
    s->dark = tq_alloc(s->call, rows, sizeof(double));
}

tq_status tq_sinograms_open(tq_call *call, const tq_data *data, const tq_scan_options *options,
                            const tq_geometry *expected, tq_sinograms *s) {
    *s = (tq_sinograms){.call = call, .options = *options};
    if (tq_scan_open(call, data, &s->scan))
        return call->status;
    const tq_frames *p = &s->scan.projections;
    if (p->reader->axes < 2)
        return tq_fail(call, TQ_ERR_INPUT,
                       "%s has one axis; sinograms are [view, detector] or [slice, view, detector]",
                       name_of(p));
    if (s->scan.plain && expected)
        orient(s, expected);
    if (check_fields(s, &s->scan.flats) || check_fields(s, &s->scan.darks) || settle_angles(s))
        return call->status;
    s->facts =
        (tq_scan_facts){name_of(p), p->count, tq_frames_extent(p, TQ_DETECTOR), s->scan.angle};
    s->slices = tq_frames_extent(p, TQ_SLICE);
    s->bins = s->facts.detectors / tq_max(1, options->bin);
    s->intensities = options->raw || s->scan.flats.reader;
    make_buffers(s);
    return call->status;
}

void tq_sinograms_close(tq_sinograms *s) {
    if (!s->call)
        return;
    tq_scan_close(s->call, &s->scan);
    tq_free(s->call, s->work);
    tq_free(s->call, s->counts);
    tq_free(s->call, s->flat);
    tq_free(s->call, s->dark);
}

/* The mean of the flats or darks, as [slice][detector]. */
static void average(tq_sinograms *s, const tq_frames *fields, int64_t first, int64_t slices,
                    double absent, double *mean) {
    int64_t size = slices * s->facts.detectors;
    for (int64_t k = 0; k < size; k++)
        mean[k] = fields->reader ? 0 : absent;
    for (int64_t frame = 0; fields->reader && frame < fields->count; frame++) {
        tq_frames_read(fields, frame, 1, first, slices, s->work, s->counts, s->facts.detectors);
        for (int64_t k = 0; k < size; k++)
            mean[k] += s->counts[k] / (double)fields->count;
    }
}

static void prepare_row(tq_sinograms *s, int64_t z, double *row, double *prepared) {
    int64_t detectors = s->facts.detectors;
    if (s->intensities)
        s->repaired +=
            tq_take_log(row, s->flat + z * detectors, s->dark + z * detectors, detectors);
    tq_bin_row(row, detectors, tq_max(1, s->options.bin), prepared);
}

static void read_slices(tq_sinograms *s, int64_t first, int64_t slices, double *values) {
    int64_t views = s->facts.views, detectors = s->facts.detectors;
    if (s->intensities) {
        average(s, &s->scan.flats, first, slices, 1, s->flat);
        average(s, &s->scan.darks, first, slices, 0, s->dark);
    }
    for (int64_t view = 0; view < views && !s->call->status; view += s->views_at_once) {
        int64_t count = tq_min(s->views_at_once, views - view);
        tq_frames_read(&s->scan.projections, view, count, first, slices, s->work, s->counts,
                       count * detectors);
        for (int64_t z = 0; z < slices; z++)
            for (int64_t v = 0; v < count; v++)
                prepare_row(s, z, s->counts + (z * count + v) * detectors,
                            values + (z * views + view + v) * s->bins);
    }
}

tq_status tq_sinograms_read(tq_sinograms *s, int64_t first, int64_t count, double *values) {
    const tq_frames *p = &s->scan.projections;
    if (!s->intensities && s->bins == s->facts.detectors && !p->index && p->axis[TQ_VIEW] == 1 &&
        p->axis[TQ_SLICE] == 0)
        return tq_read(p->reader, (tq_box){{first, 0, 0}, {count, p->count, s->bins}}, values);
    for (int64_t done = 0; done < count; done += s->slices_at_once)
        read_slices(s, first + done, tq_min(s->slices_at_once, count - done),
                    values + done * s->facts.views * s->bins);
    return s->call->status;
}
