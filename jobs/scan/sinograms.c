#include "jobs/scan/sinograms.h"

#include "base/numbers.h"
#include "formats/scans/scan_open.h"
#include "jobs/scan/axis_order.h"
#include "jobs/scan/optics.h"
#include "jobs/scan/view_list.h"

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

static tq_status check_shifts(const tq_sinograms *s, const tq_table *table) {
    const tq_frames *p = &s->scan.projections;
    const char *name = s->options.shifts;
    const int64_t extent[] = {s->facts.detectors, tq_frames_extent(p, TQ_SLICE)};
    int64_t views = s->helical ? p->count : s->facts.views;
    const char *of_rows = strcasestr(table->heading, "row"),
               *of_columns = strcasestr(table->heading, "col");
    if (of_rows && of_columns && of_rows < of_columns)
        return tq_fail(s->call, TQ_ERR_INPUT,
                       "%s: its title names rows before columns; give the shift in columns first",
                       name);
    if (table->rows != views)
        return tq_fail(s->call, TQ_ERR_INPUT,
                       "%s has %" PRId64 " lines of shifts, but %s has %" PRId64
                       " views; give one line for each",
                       name, table->rows, s->facts.name, views);
    for (int64_t k = 0; k < table->rows * table->columns; k++) {
        int64_t axis = k % table->columns;
        if (fabs(table->value[k]) > (double)(extent[axis] - 1))
            return tq_fail(s->call, TQ_ERR_INPUT,
                           "%s:%" PRId64 ": a shift of %g leaves the %" PRId64 " %s of %s; give "
                           "the shift in columns and then that in rows, in pixels",
                           name, table->line[k / table->columns], table->value[k], extent[axis],
                           axis ? "rows" : "columns", s->facts.name);
    }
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

static tq_status take_shifts(tq_sinograms *s) {
    tq_table table = {0};
    if (!s->options.shifts)
        return TQ_OK;
    if (tq_read_table(s->call, s->options.shifts, 1, 2, "a view's shift", &table) == TQ_OK &&
        check_shifts(s, &table) == TQ_OK)
        keep_shifts(s, &table);
    tq_table_free(s->call, &table);
    return s->call->status;
}

static tq_status take_corrections(tq_sinograms *s) {
    const tq_scan_options *o = &s->options;
    bool for_flat_scans = o->columns.first || o->columns.end || o->skip_views || o->tilt_choice ||
                          o->arc != 0 || o->values == TQ_VALUES_TRANSMISSION || o->paganin > 0;
    if (s->helical && for_flat_scans)
        return tq_fail(s->call, TQ_ERR_USAGE,
                       "%s is helical, and takes no --columns, --skip-views, --tilt, --arc, "
                       "--paganin or --values transmission; remove that",
                       s->facts.name);
    s->corrections.tilt = o->tilt_choice == TQ_FROM_DATA ? 0 : tan(o->tilt * M_PI / 180);
    s->corrections.pivot = 0.5 * (double)(s->facts.detectors - 1);
    s->corrections.slants = tq_is_camera_tilt(s, s->corrections.tilt);
    s->fields.corrects = !o->as_is;
    TQ_TRY(take_columns(s));
    TQ_TRY(take_shifts(s));
    return take_skipped_views(s);
}

/* A geometry's tilt is the user's word. That of a scanner's file only starts the search. */
static tq_status open_cone(tq_sinograms *s, const tq_geometry *expected) {
    tq_scan_options *o = &s->options;
    TQ_TRY(tq_cone_scan_open(s->call, &s->scan, &s->facts, expected, o, &s->cone));
    const tq_cone_scan *c = s->cone;
    o->slices = (tq_range){c->rows.first * c->bin, c->rows.end * c->bin, 1};
    o->unit = o->unit || !s->scan.vendor ? o->unit : TQ_UNIT_MM;
    if (!o->tilt_choice && c->described.helix.tilt != 0) {
        o->tilt = c->described.helix.tilt;
        o->tilt_choice = expected && tq_is_volume(expected) ? TQ_GIVEN : TQ_DEFAULT;
    }
    return TQ_OK;
}

tq_status tq_sinograms_open(tq_call *call, const tq_data *data, const tq_scan_options *options,
                            const tq_geometry *expected, tq_sinograms *s) {
    *s = (tq_sinograms){.call = call, .options = *options};
    tq_scan *scan = &s->scan;
    uint64_t earlier_stamps = call->input_stamps;
    TQ_TRY(tq_scan_open(call, data, options, scan));
    s->file_stamps = call->input_stamps - earlier_stamps;
    bool described_as_helical = expected && expected->beam == TQ_HELICAL;
    if (scan->helix.position && !described_as_helical)
        expected = NULL;
    TQ_TRY(tq_resolve_axes_and_angles(call, scan, options, expected));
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

void tq_sinograms_close(tq_sinograms *s) {
    if (!s->call)
        return;
    tq_floats_close(&s->prepared);
    tq_floats_close(&s->upright);
    tq_cone_scan_close(s->cone);
    tq_helical_close(s->helical);
    tq_scan_close(s->call, &s->scan);

    const tq_corrections *c = &s->corrections;
    void *parts[] = {s->lane,    s->roughness,   c->useless,     c->flat_time, c->air,
                     c->outside, c->far_outside, c->row_margins, c->shift};
    for (int k = 0; k < TQ_COUNT(parts); k++)
        tq_free(s->call, parts[k]);
}
