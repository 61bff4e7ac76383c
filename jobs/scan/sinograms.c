#include "jobs/scan/sinograms.h"

#include "base/communicator.h"
#include "base/output.h"
#include "formats/scans/scan_open.h"
#include "jobs/scan/axis_order.h"
#include "jobs/scan/lists/shift_list.h"
#include "jobs/scan/lists/view_list.h"
#include "jobs/scan/optics.h"

#include <math.h>
#include <string.h>

static tq_status select_ranges(tq_sinograms *s) {
    tq_scan_options *o = &s->options;
    tq_frames *p = &s->scan.projections;
    int64_t slices = s->helical ? s->helical->geometry.helix.slices : tq_frames_extent(p, TQ_SLICE);
    o->slices = tq_range_within(o->slices, slices);
    o->views = tq_range_within(o->views, s->facts.views);
    s->slices = tq_range_count(o->slices, slices);
    s->views = s->kept_views = tq_range_count(o->views, s->facts.views);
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

/* What the kind of file suggests. The examination may know better. */
static void presume_values(tq_sinograms *s) {
    const tq_scan *scan = &s->scan;
    bool has_fields = tq_has_open_beam(scan) || scan->darks.reader;
    bool from_a_camera = !scan->plain && scan->projections.reader->element.kind != 'f';
    s->values = s->options.values             ? s->options.values
                : has_fields || from_a_camera ? TQ_VALUES_COUNTS
                                              : TQ_VALUES_INTEGRALS;
    if (s->values == TQ_VALUES_COUNTS)
        return;
    tq_frames_close(s->call, &s->scan.flats);
    tq_frames_close(s->call, &s->scan.darks);
}

static tq_status take_columns(tq_sinograms *s) {
    tq_range columns = tq_range_within(s->options.columns, s->facts.detectors);
    int64_t count = tq_range_count(columns, s->facts.detectors);
    if (count == 0)
        return tq_fail(
            s->call, TQ_ERR_INPUT,
            "%s has %" PRId64
            " columns, and --columns lies outside them; ranges start at 0 and leave their end out",
            s->facts.name, s->facts.detectors);
    s->corrections.left_margin = columns.first;
    s->corrections.right_margin = s->facts.detectors - columns.first - count;
    return TQ_OK;
}

static tq_status take_skipped_views(tq_sinograms *s) {
    if (!s->options.skip_views)
        return TQ_OK;
    bool *useless = s->corrections.useless = tq_alloc(s->call, s->views, sizeof *useless);
    TQ_TRY(s->call->status);
    TQ_TRY(tq_read_view_list(s->call, s->options.skip_views, s->facts.views, s->options.views,
                             s->views, useless));
    if (!memchr(useless, false, (size_t)s->views))
        return tq_fail(s->call, TQ_ERR_INPUT, "--skip-views leaves no view of %s; list fewer",
                       s->facts.name);
    return TQ_OK;
}

/* The file has a line for every view, whichever are selected. A helix selects after rebinning. */
static void keep_shifts(tq_sinograms *s, const tq_table *table) {
    tq_corrections *c = &s->corrections;
    tq_range views = s->helical ? (tq_range){0} : s->options.views;
    int64_t count = s->helical ? table->rows : s->views;
    double(*shift)[2] = tq_alloc(s->call, count, sizeof *shift);
    for (int64_t v = 0; shift && v < count; v++) {
        int64_t row = views.first + v * tq_max(1, views.step);
        memcpy(shift[v], table->value + row * table->columns,
               (size_t)table->columns * sizeof(double));
        c->row_shift = s->helical ? 0 : fmax(c->row_shift, fabs(shift[v][1]));
    }
    *(s->helical ? &s->helical->shift : &c->shift) = shift;
}

static tq_status add_fitted_shifts(tq_sinograms *s) {
    tq_corrections *c = &s->corrections;
    c->shift = c->shift ? c->shift : tq_alloc(s->call, s->views, sizeof *c->shift);
    for (int64_t v = 0; c->shift && v < s->views; v++) {
        c->shift[v][0] += s->revision.shift[v][0];
        c->shift[v][1] += s->revision.shift[v][1];
        c->row_shift = fmax(c->row_shift, fabs(c->shift[v][1]));
    }
    return s->call->status;
}

static tq_status take_shifts(tq_sinograms *s) {
    const tq_frames *p = &s->scan.projections;
    const int64_t extent[] = {s->facts.detectors, tq_frames_extent(p, TQ_SLICE)};
    int64_t views = s->helical ? p->count : s->facts.views;
    tq_table table = {0};
    if (s->options.shifts && tq_read_shift_list(s->call, s->options.shifts, s->facts.name, views,
                                                extent, &table) == TQ_OK)
        keep_shifts(s, &table);
    tq_table_free(s->call, &table);
    return s->revision.shift ? add_fitted_shifts(s) : s->call->status;
}

static bool saves_shifts(const tq_sinograms *s) {
    return s->options.save_shifts && tq_rank_info_of(s->call->communicator).rank == 0;
}

tq_status tq_check_saved_shifts(const tq_sinograms *s) {
    return saves_shifts(s) ? tq_output_check(s->call, s->options.save_shifts, NULL) : TQ_OK;
}

tq_status tq_save_shifts(const tq_sinograms *s) {
    if (!s->call || s->call->status || !saves_shifts(s))
        return s->call ? s->call->status : TQ_OK;
    return tq_write_shift_list(s->call, s->options.save_shifts, s->facts.views, s->options.views,
                               s->views, s->corrections.shift);
}

static tq_status take_corrections(tq_sinograms *s) {
    const tq_scan_options *o = &s->options;
    bool for_flat_scans = o->columns.first || o->columns.end || o->skip_views || o->tilt_choice ||
                          o->arc != 0 || o->values == TQ_VALUES_TRANSMISSION || o->paganin > 0 ||
                          o->align || o->save_shifts || o->hardening_choice == TQ_FROM_DATA;
    if (s->helical && for_flat_scans)
        return tq_fail(s->call, TQ_ERR_USAGE,
                       "%s is helical, and takes no --columns, --skip-views, --tilt, --arc, "
                       "--paganin, --align, --save-shifts, --hardening auto or --values "
                       "transmission; remove that",
                       s->facts.name);
    s->corrections.tilt = o->tilt_choice == TQ_FROM_DATA ? 0 : tan(o->tilt * M_PI / 180);
    if (s->revision.has_tilt)
        s->corrections.tilt = tan(s->revision.tilt * M_PI / 180);
    s->corrections.pivot = 0.5 * (double)(s->facts.detectors - 1);
    s->corrections.slants = tq_is_camera_tilt(s, s->corrections.tilt);
    s->fields.corrects = !o->as_is;
    s->fields.patterns = s->revision.patterns;
    TQ_TRY(take_columns(s));
    TQ_TRY(take_shifts(s));
    return take_skipped_views(s);
}

/* A geometry's tilt is the user's word. That of a scanner's file only starts the search. */
static tq_status open_cone(tq_sinograms *s, const tq_geometry *expected) {
    tq_scan_options *o = &s->options;
    TQ_TRY(tq_cone_scan_open(s->call, &s->scan, &s->facts, expected, o,
                             s->revision.has_level_row ? s->revision.level_row : NAN, &s->cone));
    const tq_cone_scan *c = s->cone;
    o->slices = (tq_range){c->rows.first * c->bin, c->rows.end * c->bin, 1};
    o->unit = o->unit || !s->scan.vendor ? o->unit : TQ_UNIT_MM;
    if (!o->tilt_choice && c->described.helix.tilt != 0) {
        o->tilt = c->described.helix.tilt;
        o->tilt_choice = expected && tq_is_volume(expected) ? TQ_GIVEN : TQ_DEFAULT;
    }
    return TQ_OK;
}

static tq_status revise_angles(tq_sinograms *s) {
    const tq_revision *r = &s->revision;
    tq_scan *scan = &s->scan;
    if (r->step != 0)
        TQ_TRY(tq_spread_angles(s->call, scan, r->step, 1));
    for (int64_t v = 0; r->reverses && v < scan->projections.count; v++)
        scan->angle[v] = -scan->angle[v];
    return TQ_OK;
}

/* The detector is put at the axis, since the data cannot show the magnification. A few rows, or
 * sinograms that may be unrelated, are fans. Returns whether it is a cone. */
static bool describe_found_source(tq_sinograms *s, tq_geometry *cone) {
    enum { LEAST_CONE_ROWS = 8 };
    tq_scan *scan = &s->scan;
    scan->spacing = 1;
    scan->source_to_axis = scan->source_to_detector = s->revision.source_distance;
    scan->optics.pixel = scan->optics.pixel_is_at_object ? scan->optics.pixel : 0;
    *cone = tq_geometry_blank(scan->projections.reader->name.text);
    cone->beam = TQ_CONE;
    cone->spacing = 1;
    cone->source_to_axis = cone->source_to_detector = s->revision.source_distance;
    cone->pixel_size = s->options.image_size ? NAN : (double)tq_max(1, s->options.bin);
    return (!scan->plain || *s->revision.axes.text) &&
           tq_frames_extent(&scan->projections, TQ_SLICE) >= LEAST_CONE_ROWS;
}

static tq_status open_files(tq_sinograms *s) {
    tq_call *call = s->call;
    tq_scan *scan = &s->scan;
    tq_scan_options revised = s->opened_with.options;
    const tq_scan_options *options = &revised;
    const tq_geometry *expected = s->opened_with.expected;
    const tq_data *data = s->opened_with.data;
    tq_geometry found;
    revised.axes = *s->revision.axes.text ? s->revision.axes.text : revised.axes;
    revised.hardening += s->revision.hardening;
    s->options = revised;
    uint64_t earlier_stamps = call->input_stamps;
    TQ_TRY(tq_scan_open(call, data, options, scan));
    s->file_stamps = call->input_stamps - earlier_stamps;
    bool described_as_helical = expected && expected->beam == TQ_HELICAL;
    if (scan->helix.position && !described_as_helical)
        expected = NULL;
    TQ_TRY(tq_resolve_axes_and_angles(call, scan, options, expected));
    TQ_TRY(revise_angles(s));
    if (s->revision.source_distance > 0 && describe_found_source(s, &found))
        expected = &found;
    if (described_as_helical || scan->helix.position)
        TQ_TRY(tq_helical_open(call, scan, expected, options, &s->helical));
    s->options.water = options->water > 0 ? options->water : scan->water;
    take_facts(s);
    if (scan->vendor || options->lean != 0 || (expected && tq_is_volume(expected)))
        TQ_TRY(open_cone(s, expected));
    presume_values(s);
    TQ_TRY(select_ranges(s));
    TQ_TRY(take_corrections(s));
    return tq_find_paganin_length(call, scan, s->cone ? &s->cone->fan : expected, options,
                                  &s->paganin_length);
}

tq_status tq_sinograms_open(tq_call *call, const tq_data *data, const tq_scan_options *options,
                            const tq_geometry *expected, tq_sinograms *s) {
    *s = (tq_sinograms){.call = call, .opened_with = {data, *options, expected}};
    return open_files(s);
}

tq_status tq_sinograms_open_revised(tq_sinograms *earlier, tq_sinograms *s) {
    *s = (tq_sinograms){.call = earlier->call,
                        .opened_with = earlier->opened_with,
                        .revision = earlier->revision,
                        .calibration_file = earlier->calibration_file,
                        .keeps_beam = earlier->keeps_beam,
                        .keeps_stripes = earlier->keeps_stripes};
    earlier->revision = (tq_revision){0};
    return open_files(s);
}

tq_status tq_share_out_flats(tq_sinograms *s) {
    tq_corrections *c = &s->corrections;
    const tq_fields *f = &s->fields;
    tq_free(s->call, c->flat_share);
    c->flat_fields = tq_flat_count(f);
    c->flat_share = tq_alloc(s->call, s->views * c->flat_fields, sizeof *c->flat_share);
    for (int64_t v = 0; c->flat_share && v < s->views; v++) {
        double *share = c->flat_share + v * c->flat_fields;
        if (f->by_group)
            tq_share_among_flats(&s->scan, f, v, share);
        else
            share[0] = 1;
        for (int k = 0; k < f->patterns.count; k++)
            share[f->groups + k] = s->revision.pattern_amount[v * TQ_MOST_FLAT_PATTERNS + k];
    }
    return s->call->status;
}

void tq_sinograms_close(tq_sinograms *s) {
    if (!s->call)
        return;
    tq_floats_close(&s->prepared);
    tq_floats_close(&s->upright);
    tq_cone_scan_close(s->cone);
    tq_helical_close(s->helical);
    tq_scan_close(s->call, &s->scan);
    tq_revision_clear(s->call, &s->revision);

    const tq_corrections *c = &s->corrections;
    void *parts[] = {s->lane,    s->roughness,   c->useless,     c->flat_share, c->air,
                     c->outside, c->far_outside, c->row_margins, c->shift};
    for (int k = 0; k < TQ_COUNT(parts); k++)
        tq_free(s->call, parts[k]);
}
