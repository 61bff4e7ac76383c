#include "jobs/scan/sinograms.h"

#include "formats/scans/scan_open.h"
#include "imaging/rebin.h"
#include "jobs/prepare/stages.h"
#include "jobs/scan/axis_order.h"

#include <string.h>

enum { WORK_VALUES = 1 << 17, MOST_SLICES_AT_ONCE = 16, FORESEEN_SLICES = 32 };

static tq_status select_ranges(tq_sinograms *s) {
    const tq_scan_options *o = &s->options;
    tq_frames *p = &s->scan.projections;
    int64_t slices = s->helical ? s->helical->geometry.helix.slices : tq_frames_extent(p, TQ_SLICE);
    s->slices = tq_range_count(o->slices, slices);
    s->views = tq_range_count(o->views, s->facts.views);
    if (s->slices == 0 || s->views == 0)
        return tq_fail(s->call, TQ_ERR_INPUT,
                       "%s has %" PRId64
                       " %s, and --%s lies outside them; ranges start at 0 and leave their end out",
                       s->facts.name, s->slices ? s->facts.views : slices,
                       s->slices ? "views" : "slices", s->slices ? "views" : "slices");
    return s->helical ? TQ_OK
                      : tq_frames_select(p, o->views.first, s->views, tq_max(1, o->views.step));
}

static void take_facts(tq_sinograms *s) {
    const tq_scan *scan = &s->scan;
    const tq_frames *p = &scan->projections;
    s->facts = (tq_scan_facts){p->reader->name.text,
                               p->count,
                               tq_frames_extent(p, TQ_DETECTOR),
                               scan->angle,
                               scan->spacing,
                               scan->source_to_axis,
                               scan->source_to_detector};
    if (s->helical) {
        s->facts.views = s->helical->fan.views;
        s->facts.angle = NULL;
    }
    s->bins = s->facts.detectors / tq_max(1, s->options.bin);
}

static void decide_values(tq_sinograms *s) {
    const tq_scan *scan = &s->scan;
    bool has_fields = scan->flats.reader || scan->darks.reader;
    bool from_a_camera = !scan->plain && scan->projections.reader->element.kind != 'f';
    s->intensities = s->options.raw || has_fields || from_a_camera;
    if (s->intensities && !scan->flats.reader)
        tq_note(s->call,
                "%s has intensities but no flats; taking the air at the detector's ends instead "
                "(see --flats)",
                s->facts.name);
    else if (!scan->plain && !s->intensities)
        tq_note(
            s->call,
            "%s has no flats; reading its values as line integrals (--raw if they are intensities)",
            s->facts.name);
}

tq_status tq_sinograms_open(tq_call *call, const tq_data *data, const tq_scan_options *options,
                            const tq_geometry *expected, tq_sinograms *s) {
    *s = (tq_sinograms){.call = call, .options = *options};
    tq_scan *scan = &s->scan;
    TQ_TRY(tq_scan_open(call, data, options, scan));
    bool described_as_helical = expected && expected->beam == TQ_HELICAL;
    if (scan->helix.position && !described_as_helical)
        expected = NULL;
    TQ_TRY(tq_resolve_axes_and_angles(call, scan, options, expected));
    if (described_as_helical || scan->helix.position)
        TQ_TRY(tq_helical_open(call, scan, expected, options, &s->helical));
    take_facts(s);
    decide_values(s);
    return select_ranges(s);
}

void tq_sinograms_close(tq_sinograms *s) {
    if (!s->call)
        return;
    tq_helical_close(s->helical);
    tq_scan_close(s->call, &s->scan);
    void *parts[] = {s->work, s->counts, s->flat, s->dark};
    for (int k = 0; k < TQ_COUNT(parts); k++)
        tq_free(s->call, parts[k]);
}

/* Projections keep neighbouring slices together, so several are read in one sweep. Reading must not
 * allocate: by then a solver's cache has taken the rest of the budget. */
static void make_buffers(tq_sinograms *s) {
    int64_t detectors = s->facts.detectors,
            sinogram = (s->helical ? s->facts.views : s->views) * detectors;
    bool sweeps =
        (s->helical || s->scan.projections.axis[TQ_SLICE] != 0) && s->options.slices.step <= 1;
    s->slices_at_once =
        sweeps ? tq_clamp(tq_available(s->call) / (s->helical ? 16 : 32) / (8 * sinogram), 1,
                          tq_min(s->slices, MOST_SLICES_AT_ONCE))
               : 1;
    int64_t row = s->slices_at_once * detectors;
    s->views_at_once = tq_clamp(WORK_VALUES / row, 1, s->views);
    int64_t work = s->helical
                       ? tq_rebin_work(&s->helical->geometry, s->slices_at_once, s->facts.views)
                       : row * s->views_at_once;
    s->work = tq_alloc(s->call, work + s->views, sizeof(double));
    s->counts = tq_alloc(s->call, sinogram * s->slices_at_once, sizeof(double));
    s->flat = tq_alloc(s->call, row, sizeof(double));
    s->dark = tq_alloc(s->call, row, sizeof(double));
}

static int64_t source_slice(const tq_sinograms *s, int64_t slice) {
    return s->options.slices.first + slice * tq_max(1, s->options.slices.step);
}

tq_status tq_sinograms_survey(tq_sinograms *s, uint64_t *hash) {
    tq_frames *all[] = {&s->scan.projections, &s->scan.flats, &s->scan.darks};
    int64_t first = s->helical ? 0 : source_slice(s, 0);
    int64_t end = s->helical ? s->helical->geometry.helix.rows : source_slice(s, s->slices - 1) + 1;
    tq_range views = s->helical ? tq_helical_views(s->helical, source_slice(s, 0),
                                                   source_slice(s, s->slices - 1))
                                : (tq_range){0};
    *hash = 0;
    for (int k = 0; k < TQ_COUNT(all); k++)
        if (all[k]->reader)
            TQ_TRY(
                tq_frames_survey(all[k], k == 0 ? views : (tq_range){0}, first, end - first, hash));
    if (s->helical)
        TQ_TRY(tq_helical_prepare(s->helical, s->intensities, &s->repaired));
    make_buffers(s);
    return s->call->status;
}

static tq_preparation preparation_of(tq_sinograms *s) {
    int64_t bin = tq_max(1, s->options.bin);
    return (tq_preparation){.counts = s->intensities && !s->helical,
                            .rings = s->options.rings,
                            .bin = bin,
                            .resamples = s->shift != 0 || s->bins != s->facts.detectors / bin,
                            .bins = s->bins,
                            .shift = s->shift,
                            .work = s->work,
                            .repaired = &s->repaired};
}

static void read_frames(tq_sinograms *s, int64_t first, int64_t slices) {
    int64_t detectors = s->facts.detectors;
    tq_frames_average(&s->scan.flats, first, slices, s->work, s->counts, s->flat);
    tq_frames_average(&s->scan.darks, first, slices, s->work, s->counts, s->dark);
    for (int64_t view = 0; view < s->views; view += s->views_at_once)
        tq_frames_read(&s->scan.projections, view, tq_min(s->views_at_once, s->views - view), first,
                       slices, s->work, s->counts + view * detectors, s->views * detectors);
}

static void rebin(tq_sinograms *s, int64_t first, int64_t slices) {
    const tq_helical *h = s->helical;
    int64_t detectors = s->facts.detectors, step = tq_max(1, s->options.views.step);
    double z[MOST_SLICES_AT_ONCE];
    for (int64_t k = 0; k < slices; k++)
        z[k] = tq_slice_position(&h->geometry, first + k);
    tq_rebin_to_fans(&h->geometry, &h->port, z, slices, s->facts.views, s->work, s->counts);
    for (int64_t k = 0; s->views < s->facts.views && k < slices * s->views; k++) {
        int64_t view = k / s->views * s->facts.views + s->options.views.first + k % s->views * step;
        memmove(s->counts + k * detectors, s->counts + view * detectors,
                (size_t)detectors * sizeof *s->counts);
    }
}

static void hold_slices(tq_sinograms *s, int64_t first, int64_t wanted) {
    int64_t count = tq_min(s->slices_at_once, s->reads_ahead ? s->slices - first : wanted);
    if (s->reads_ahead && !s->helical && first % FORESEEN_SLICES < count &&
        s->options.slices.step <= 1)
        tq_frames_foresee(&s->scan.projections, source_slice(s, first),
                          tq_min(2 * (int64_t)FORESEEN_SLICES, s->slices - first));
    (s->helical ? rebin : read_frames)(s, source_slice(s, first), count);
    s->held_first = s->held_next = first;
    s->held_end = first + count;
}

static void take_held(tq_sinograms *s, int64_t slice, tq_view result) {
    int64_t detectors = s->facts.detectors, z = slice - s->held_first;
    tq_preparation preparation = preparation_of(s);
    tq_sinogram sinogram = {s->counts + z * s->views * detectors,
                            s->views,
                            detectors,
                            detectors,
                            s->scan.flats.reader ? s->flat + z * detectors : NULL,
                            s->dark + z * detectors};
    tq_prepare(&preparation, &sinogram);
    tq_view_copy((tq_view){sinogram.values, TQ_FLOAT64, s->views, s->bins, sinogram.step, 1},
                 result);
    s->held_next = slice + 1;
}

/* Such slices need not pass through `counts`, which is too large for the processor's cache. */
static bool is_read_as_it_is(tq_sinograms *s) {
    const tq_frames *p = &s->scan.projections;
    tq_preparation preparation = preparation_of(s);
    return !s->helical && !tq_needs_preparing(&preparation) && !p->index && p->axis[TQ_VIEW] == 1 &&
           p->axis[TQ_SLICE] == 0;
}

static void read_as_it_is(tq_sinograms *s, int64_t slice, tq_view result) {
    tq_reader *reader = s->scan.projections.reader;
    tq_box whole = {{source_slice(s, slice), 0, 0}, {1, s->views, s->bins}};
    if (result.type == TQ_FLOAT32 && tq_read_stored_singles(reader, whole, result.data))
        return;
    int64_t at_once = result.type == TQ_FLOAT64 ? s->views : s->views_at_once;
    for (int64_t view = 0; view < s->views; view += at_once) {
        tq_view part = tq_rows(result, view, tq_min(at_once, s->views - view));
        tq_box box = {{source_slice(s, slice), view, 0}, {1, part.rows, part.cols}};
        tq_read(reader, box, result.type == TQ_FLOAT64 ? part.data : s->work);
        if (result.type != TQ_FLOAT64)
            tq_view_copy(tq_by_rows(s->work, TQ_FLOAT64, part.rows, part.cols), part);
    }
}

tq_status tq_sinograms_read(tq_sinograms *s, int64_t first, tq_view all) {
    for (int64_t slice = first; slice < first + all.cols; slice++) {
        tq_view result =
            tq_by_rows(tq_cols(all, slice - first, 1).data, all.type, s->views, s->bins);
        if (is_read_as_it_is(s)) {
            read_as_it_is(s, slice, result);
            continue;
        }
        if (slice < s->held_next || slice >= s->held_end)
            hold_slices(s, slice, first + all.cols - slice);
        TQ_TRY(s->call->status);
        take_held(s, slice, result);
    }
    return s->call->status;
}

tq_status tq_sinograms_sample(tq_sinograms *s, tq_view sample) {
    int64_t repaired = s->repaired;
    for (int64_t k = 0; k < sample.cols; k++)
        TQ_TRY(tq_sinograms_read(s, (2 * k + 1) * s->slices / (2 * sample.cols),
                                 tq_cols(sample, k, 1)));
    s->repaired = repaired;
    return TQ_OK;
}
