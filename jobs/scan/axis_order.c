#include "jobs/scan/axis_order.h"

#include "matgen/angles.h"

#include <string.h>

static const char *name_of(const tq_frames *frames) {
    return frames->reader->name.text;
}

/* A factor's geometry has the views and detectors that are left after selecting and binning. */
static bool fits(const tq_scan *scan, const int axis[3], const tq_scan_options *o,
                 const tq_geometry *expected) {
    const int64_t *shape = scan->projections.reader->shape;
    int64_t views = shape[axis[TQ_VIEW]], detectors = shape[axis[TQ_DETECTOR]];
    int64_t wanted_views = expected && expected->views ? expected->views : scan->angles;
    int64_t wanted_detectors = expected ? expected->detectors : 0;
    int64_t wanted_rows = expected ? expected->helix.rows : 0;
    return (!wanted_rows || wanted_rows == shape[axis[TQ_SLICE]]) &&
           (!wanted_views || wanted_views == views ||
            wanted_views == tq_range_count(o->views, views)) &&
           (!wanted_detectors || wanted_detectors == detectors ||
            wanted_detectors == detectors / tq_max(1, o->bin));
}

static bool has_frames_of(const tq_frames *fields, const tq_frames *p) {
    return tq_frames_extent(fields, TQ_SLICE) == tq_frames_extent(p, TQ_SLICE) &&
           tq_frames_extent(fields, TQ_DETECTOR) == tq_frames_extent(p, TQ_DETECTOR);
}

static void take_camera_order(tq_scan *scan) {
    static const int camera[] = {0, 1, 2};
    tq_frames *all[] = {&scan->projections, &scan->flats, &scan->darks};
    for (int k = 0; k < TQ_COUNT(all); k++)
        if (all[k]->reader)
            tq_frames_of(all[k], all[k]->reader, camera);
    scan->plain = false;
    scan->layout = "projections";
}

/* TomoPy keeps its arrays as the camera wrote them, and their flats show it. */
static void follow_fields(tq_call *call, tq_scan *scan) {
    const tq_frames *fields = scan->flats.reader ? &scan->flats : &scan->darks;
    tq_scan other = *scan;
    take_camera_order(&other);
    bool fit_that_way =
        has_frames_of(scan->flats.reader ? &other.flats : &other.darks, &other.projections);
    if (has_frames_of(fields, &scan->projections) || !fit_that_way)
        return;
    take_camera_order(scan);
    tq_note(call, "%s fits its flats and darks only as [%s]; reading it that way",
            name_of(&scan->projections), tq_axes_label(&scan->projections).text);
}

/* MATLAB and scikit-image keep sinograms as [detector, view], and TIFF stacks can hold anything. */
static tq_status orient(tq_call *call, tq_scan *scan, const tq_scan_options *o,
                        const tq_geometry *expected) {
    static const int orders[][3] = {{1, 0, 2}, {2, 0, 1}, {0, 1, 2},
                                    {1, 2, 0}, {0, 2, 1}, {2, 1, 0}};
    tq_frames *p = &scan->projections;
    const int *found = NULL;
    if (!scan->axes_known && p->reader->axes == 3 && (scan->flats.reader || scan->darks.reader))
        follow_fields(call, scan);
    if (scan->axes_known || scan->flats.reader || fits(scan, p->axis, o, expected))
        return TQ_OK;
    for (int k = 0; k < (p->reader->axes == 3 ? TQ_COUNT(orders) : 2); k++) {
        if (!fits(scan, orders[k], o, expected))
            continue;
        if (found && expected && expected->detectors)
            return tq_fail(call, TQ_ERR_INPUT,
                           "%s fits the geometry in several axis orders; state one with --axes",
                           name_of(p));
        found = found ? found : orders[k];
    }
    if (!found)
        return TQ_OK;
    tq_frames_of(p, p->reader, found);
    scan->plain |= found[TQ_VIEW] != 0;
    scan->layout = scan->plain ? "sinograms" : scan->layout;
    tq_note(call, "%s fits only as [%s]; reading it that way", name_of(p), tq_axes_label(p).text);
    return TQ_OK;
}

static tq_status check_fields(tq_call *call, const tq_frames *p, const tq_frames *fields) {
    if (!fields->reader || has_frames_of(fields, p))
        return TQ_OK;
    return tq_fail(
        call, TQ_ERR_INPUT,
        "%s has frames of %" PRId64 " x %" PRId64 " but the projections are %" PRId64 " x %" PRId64
        "; use the flats and darks of this scan, or give its order with --axes",
        name_of(fields), tq_frames_extent(fields, TQ_SLICE), tq_frames_extent(fields, TQ_DETECTOR),
        tq_frames_extent(p, TQ_SLICE), tq_frames_extent(p, TQ_DETECTOR));
}

/* A list may have an angle for every frame. Without keys, those of the flats and darks show by
 * repeating the first and the last angle. */
static void drop_field_angles(tq_call *call, tq_scan *scan) {
    const tq_frames *p = &scan->projections;
    double *angle = scan->angle;
    int64_t first = 0, last = scan->angles - 1;
    if (p->index && scan->angles == p->reader->shape[p->axis[TQ_VIEW]]) {
        for (int64_t v = 0; v < p->count; v++)
            angle[v] = angle[p->index[v]];
        scan->angles = p->count;
        return;
    }
    while (first < last && fabs(angle[first + 1] - angle[0]) < TQ_ANGLE_TOLERANCE)
        first++;
    while (first < last && fabs(angle[last - 1] - angle[scan->angles - 1]) < TQ_ANGLE_TOLERANCE)
        last--;
    if (scan->angles < p->count + 2 || last + 1 - first != p->count)
        return;
    tq_note(call,
            "%s: taking the first %" PRId64 " and last %" PRId64
            " angles, which repeat, as those of flats and darks",
            scan->angle_name.text, first, scan->angles - 1 - last);
    memmove(angle, angle + first, (size_t)p->count * sizeof *angle);
    scan->angles = p->count;
}

tq_status tq_spread_angles(tq_call *call, tq_scan *scan, double arc, int64_t steps) {
    int64_t views = scan->projections.count;
    tq_free(call, scan->angle);
    scan->angle = tq_alloc(call, views, sizeof *scan->angle);
    for (int64_t v = 0; scan->angle && v < views; v++)
        scan->angle[v] = arc * (double)v / (double)steps;
    return call->status;
}

static tq_status take_arc(tq_call *call, tq_scan *scan, double arc, const tq_geometry *expected) {
    if (scan->angle)
        tq_note(call, "--arc overrides the angles in %s", scan->angle_name.text);
    if (expected && tq_spells_arc(expected) && !expected->angle)
        return tq_fail(call, TQ_ERR_USAGE,
                       "%s gives the views' angles, and so does --arc; remove one", expected->name);
    scan->angle_name = tq_path_of(call, "--arc");
    return tq_spread_angles(call, scan, arc, scan->projections.count);
}

static tq_status refuse_one_direction(tq_call *call, const tq_scan *scan) {
    for (int64_t v = 1; v < scan->angles; v++)
        if (fabs(scan->angle[v] - scan->angle[0]) > 1e-9)
            return TQ_OK;
    return tq_fail(call, TQ_ERR_INPUT,
                   "%s: all %" PRId64
                   " angles are %g, so the rotation was not recorded; give it with "
                   "--arc or --angles",
                   scan->angle_name.text, scan->angles, scan->angle[0]);
}

static tq_status resolve_angles(tq_call *call, tq_scan *scan, const tq_scan_options *o,
                                const tq_geometry *expected) {
    const tq_frames *p = &scan->projections;
    const char *unit = scan->angle_unit.text, *gap = p->reader->gap.text;
    if (*gap && !scan->angle && !(expected && expected->angle))
        return tq_fail(call, TQ_ERR_INPUT,
                       "%s has a gap (%s), so its views are not evenly spaced; restore the file, "
                       "or list the angles with --angles",
                       name_of(p), gap);
    if (o->arc != 0)
        return take_arc(call, scan, o->arc, expected);
    scan->angles_assumed = !scan->angle;
    if (!scan->angle)
        return scan->ends_at_180 && p->count > 1 ? tq_spread_angles(call, scan, 180, p->count - 1)
                                                 : TQ_OK;
    bool is_overridden = expected && (expected->angle || tq_spells_arc(expected));
    if (scan->angles > 2 && !is_overridden)
        TQ_TRY(refuse_one_direction(call, scan));
    drop_field_angles(call, scan);
    if (scan->angles != p->count)
        return tq_fail(
            call, TQ_ERR_INPUT,
            "%s lists %" PRId64 " angles but %s has %" PRId64 " views%s%s; correct the list",
            scan->angle_name.text, scan->angles, name_of(p), p->count, *gap ? ", and " : "", gap);
    return tq_angles_to_degrees(call, scan->angle_name.text, scan->angle, p->count,
                                strncasecmp(unit, "rad", 3) == 0   ? TQ_RADIANS
                                : strncasecmp(unit, "deg", 3) == 0 ? TQ_DEGREES
                                                                   : TQ_UNIT_UNSTATED,
                                "correct its 'units' attribute, or give a list with --angles");
}

static void undo_flips(tq_call *call, tq_scan *scan) {
    tq_flips flips = scan->flips;
    scan->projections.flips = scan->flats.flips = scan->darks.flips = flips;
    if (flips.rows || flips.columns)
        tq_note(call,
                "%s says that its detector is flipped; reading its %s backwards, and numbering "
                "them that way",
                name_of(&scan->projections),
                !flips.columns ? "rows"
                : flips.rows   ? "rows and columns"
                               : "columns");
}

tq_status tq_resolve_axes_and_angles(tq_call *call, tq_scan *scan, const tq_scan_options *options,
                                     const tq_geometry *expected) {
    const tq_frames *p = &scan->projections;
    if (p->reader->axes < 2)
        return tq_fail(call, TQ_ERR_INPUT,
                       "%s has one axis; sinograms are [view, detector] or [slice, view, detector]",
                       name_of(p));
    TQ_TRY(orient(call, scan, options, expected));
    TQ_TRY(check_fields(call, p, &scan->flats));
    TQ_TRY(check_fields(call, p, &scan->darks));
    undo_flips(call, scan);
    return resolve_angles(call, scan, options, expected);
}
