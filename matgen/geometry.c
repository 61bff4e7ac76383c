#include "matgen/geometry.h"

#include "matgen/angles.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

const char *const tq_beam_names[] = {"parallel", "fan", "helical", "cone", NULL};
const char *const tq_shape_names[] = {"flat", "curved", NULL};
const char *const tq_support_names[] = {"disc", "square", NULL};
const char *const tq_projector_names[] = {"joseph", "siddon", "strip", NULL};

tq_geometry tq_geometry_blank(const char *name) {
    tq_geometry g = {.spacing = NAN,
                     .center = NAN,
                     .source_to_axis = NAN,
                     .source_to_detector = NAN,
                     .pixel_size = NAN,
                     .first = NAN,
                     .arc = NAN,
                     .step = NAN,
                     .helix = {0, 0, NAN, NAN, NAN, NAN, NAN, NAN, .position = NULL}};
    snprintf(g.name, sizeof g.name, "%s", name);
    return g;
}

tq_geometry tq_geometry_of_scan(const tq_scan_facts *scan) {
    tq_geometry g = tq_geometry_blank(scan->name);
    g.spacing = scan->spacing > 0 ? scan->spacing : NAN;
    if (scan->source_to_axis > 0) {
        g.beam = TQ_FAN;
        g.source_to_axis = scan->source_to_axis;
        g.source_to_detector = scan->source_to_detector;
    }
    return g;
}

tq_range tq_range_within(tq_range range, int64_t length) {
    if (range.first < 0)
        range.first = tq_max(0, range.first + length);
    if (range.end < 0)
        range.end = range.end + length > 0 ? range.end + length : -1 - length; /* stays empty */
    return range;
}

int64_t tq_range_count(tq_range range, int64_t length) {
    range = tq_range_within(range, length);
    int64_t end = range.end ? range.end : length;
    return end > length || range.first >= end
               ? 0
               : tq_ceil_div(end - range.first, tq_max(1, range.step));
}

void tq_geometry_clear(tq_geometry *geometry) {
    free(geometry->angle);
    free(geometry->helix.position);
    free(geometry->pose);
    geometry->angle = geometry->helix.position = NULL;
    geometry->pose = NULL;
}

/* A value for each view: a copy of `values`, or zeros for NULL. */
static double *list_of(tq_call *call, const tq_geometry *g, const double *values) {
    double *list = calloc((size_t)g->views, sizeof *list);
    if (!list)
        tq_fail(call, TQ_ERR_MEMORY, "out of memory");
    else if (values)
        memcpy(list, values, (size_t)g->views * sizeof *list);
    return list;
}

tq_status tq_geometry_copy(tq_call *call, const tq_geometry *from, tq_geometry *to) {
    *to = *from;
    to->angle = from->angle ? list_of(call, from, from->angle) : NULL;
    to->helix.position = from->helix.position ? list_of(call, from, from->helix.position) : NULL;
    to->pose = from->pose ? malloc((size_t)from->views * sizeof *to->pose) : NULL;
    if (to->pose)
        memcpy(to->pose, from->pose, (size_t)from->views * sizeof *to->pose);
    else if (from->pose)
        tq_fail(call, TQ_ERR_MEMORY, "out of memory");
    return call->status;
}

tq_region tq_region_of(const tq_geometry *g) {
    tq_region r = {tq_range_within(g->region.columns, g->size),
                   tq_range_within(g->region.rows, g->size)};
    r.columns.end = r.columns.end ? r.columns.end : g->size;
    r.rows.end = r.rows.end ? r.rows.end : g->size;
    return r;
}

tq_label tq_region_label(tq_region r) {
    tq_label label;
    snprintf(label.text, sizeof label.text, "%" PRId64 ":%" PRId64 ",%" PRId64 ":%" PRId64,
             r.columns.first, r.columns.end, r.rows.first, r.rows.end);
    return label;
}

tq_status tq_check_region(tq_call *call, const tq_geometry *g) {
    if (tq_range_count(g->region.columns, g->size) && tq_range_count(g->region.rows, g->size))
        return TQ_OK;
    return tq_fail(call, TQ_ERR_INPUT,
                   "the image of %s has %" PRId64 " columns and rows, and the region is empty or "
                   "reaches past them; ranges start at 0 and leave their end out",
                   g->name, g->size);
}

int64_t tq_support_margin(const tq_geometry *g, int64_t row) {
    int64_t n = g->size, y = 2 * row + 1 - n;
    return g->support == TQ_SQUARE ? 0 : (n - (int64_t)sqrt((double)(n * n - y * y))) / 2;
}

double tq_image_reach(const tq_geometry *g) {
    return 0.5 * (double)g->size * g->pixel_size * (g->support == TQ_SQUARE ? M_SQRT2 : 1);
}

bool tq_is_centred(const tq_geometry *g) {
    return fabs(g->center - 0.5 * (double)(g->detectors - 1)) < 1e-9;
}

static double angle_at(const tq_geometry *g, double position) {
    double ratio = position / g->source_to_detector;
    return g->detector_shape == TQ_CURVED ? ratio : atan(ratio);
}

double tq_fan_angle(const tq_geometry *g, double bin) {
    return g->beam == TQ_PARALLEL ? 0 : angle_at(g, (bin - g->center) * g->spacing);
}

double tq_field_of_view(const tq_geometry *g) {
    double width = (double)g->detectors * g->spacing;
    return g->beam == TQ_PARALLEL ? width : 2 * g->source_to_axis * sin(angle_at(g, width / 2));
}

tq_line tq_ray_line(const tq_geometry *g, int64_t view, double bin) {
    double c, s;
    tq_sincos_degrees(g->angle[view], &s, &c);
    if (g->beam == TQ_PARALLEL)
        return (tq_line){c, s, (bin - g->center) * g->spacing};
    double fan = tq_fan_angle(g, bin), fc = cos(fan), fs = sin(fan);
    return (tq_line){c * fc + s * fs, s * fc - c * fs, g->source_to_axis * fs};
}

/* ---- Settling what was left open ----------------------------------------------------------- */

static double either(double value, double fallback) {
    return isnan(value) ? fallback : value;
}

static tq_status take_counts(tq_call *call, tq_geometry *g, const tq_scan_facts *scan) {
    if (scan) {
        g->views = g->views ? g->views : scan->views;
        g->detectors = g->detectors ? g->detectors : scan->detectors;
    }
    if (!g->detectors)
        return tq_fail(call, TQ_ERR_INPUT, "%s: [scanner] lacks 'detectors'; add it", g->name);
    if (!g->views)
        return tq_fail(call, TQ_ERR_INPUT, "%s: [views] lacks 'count' or 'file'; add one", g->name);
    if (scan && (scan->views != g->views || scan->detectors != g->detectors))
        return tq_fail(call, TQ_ERR_INPUT,
                       "%s has %" PRId64 " views of %" PRId64
                       " detectors, but %s describes %" PRId64 " views of %" PRId64
                       "; use the geometry that belongs to these data",
                       scan->name, scan->views, scan->detectors, g->name, g->views, g->detectors);
    if (g->views > TQ_MOST_VIEWS || tq_product(g->views, g->detectors) > TQ_MOST_RAYS)
        return tq_fail(call, TQ_ERR_INPUT,
                       "%s: %" PRId64 " views of %" PRId64
                       " detectors exceed the limit of %d views and %d rays; use fewer",
                       g->name, g->views, g->detectors, TQ_MOST_VIEWS, TQ_MOST_RAYS);
    return TQ_OK;
}

bool tq_spells_arc(const tq_geometry *g) {
    return !isnan(g->arc) || !isnan(g->step) || !isnan(g->first);
}

/* Angles that the description spells out win over those of the scan. */
static tq_status take_angles(tq_call *call, tq_geometry *g, const tq_scan_facts *scan) {
    const double *measured = scan && !tq_spells_arc(g) ? scan->angle : NULL;
    bool listed = g->angle || measured;
    if (!g->angle && !(g->angle = list_of(call, g, measured)))
        return call->status;
    if (listed) {
        tq_snap_to_even_steps(g->angle, g->views);
        return TQ_OK;
    }
    double arc = either(g->arc, g->beam == TQ_PARALLEL && !g->needs_whole_turn ? 180 : 360);
    for (int64_t v = 0; v < g->views; v++)
        g->angle[v] =
            either(g->first, 0) + either(g->step * (double)v, arc * (double)v / (double)g->views);
    return TQ_OK;
}

static tq_status take_views(tq_call *call, tq_geometry *g, tq_range range) {
    range = tq_range_within(range, g->views);
    int64_t count = tq_range_count(range, g->views);
    if (count == 0)
        return tq_fail(call, TQ_ERR_INPUT,
                       "%s has %" PRId64 " views, and --views lies outside them", g->name,
                       g->views);
    for (int64_t v = 0; v < count; v++)
        tq_move_view(g, range.first + v * tq_max(1, range.step), v);
    g->views = count;
    return TQ_OK;
}

static void bin_poses(tq_geometry *g, double bin) {
    for (tq_pose *p = g->pose; p && p < g->pose + g->views; p++)
        for (int k = 0; k < 3; k++) {
            p->corner[k] += (bin - 1) / 2 * (p->u[k] + p->v[k]);
            p->u[k] *= bin;
            p->v[k] *= bin;
        }
}

static tq_status take_detector(tq_call *call, tq_geometry *g, const tq_scan_options *options) {
    int64_t bin = tq_max(1, options->bin);
    double last = (double)(g->detectors - 1);
    g->center = options->center_choice == TQ_GIVEN ? options->center : either(g->center, last / 2);
    if (!(g->center >= -0.5 && g->center <= last + 0.5))
        return tq_fail(call, TQ_ERR_INPUT,
                       "%s: the centre %g is off the detector; give an index from 0 to %g", g->name,
                       g->center, last);
    if (bin > g->detectors)
        return tq_fail(call, TQ_ERR_USAGE, "--bin %" PRId64 " exceeds the %" PRId64 " detectors",
                       bin, g->detectors);
    bin_poses(g, (double)bin);
    g->detectors /= bin;
    g->spacing = either(g->spacing, 1) * (double)bin;
    g->center = (g->center - 0.5 * (double)(bin - 1)) / (double)bin;
    return TQ_OK;
}

/* A new size keeps the extent of an image whose size and pixel were both described. */
static void take_image(tq_geometry *g, const tq_scan_options *options) {
    double extent = g->size ? g->pixel_size * (double)g->size : NAN;
    if (tq_asks_for_region(options))
        g->region = (tq_region){options->region[0], options->region[1]};
    if (options->image_size && options->image_size != g->size) {
        g->size = options->image_size;
        g->pixel_size = either(extent / (double)g->size, g->pixel_size);
    }
    if (!g->size && g->pixel_size > 0 && tq_field_of_view(g) > 0)
        g->size = (int64_t)fmax(1, fmin(1e9, round(tq_field_of_view(g) / g->pixel_size)));
    g->size = g->size ? g->size : g->detectors;
    g->pixel_size = either(g->pixel_size, tq_field_of_view(g) / (double)g->size);
}

static tq_status check_fan(tq_call *call, const tq_geometry *g) {
    if (!(g->source_to_axis > 0 && g->source_to_detector > 0))
        return tq_fail(
            call, TQ_ERR_INPUT,
            "%s: a fan, cone or helical beam needs 'source_to_axis' and 'source_to_detector' in "
            "[scanner]; add them",
            g->name);
    if (g->source_to_detector < g->source_to_axis)
        return tq_fail(call, TQ_ERR_INPUT,
                       "%s: source_to_detector (%g) is less than source_to_axis (%g); both are "
                       "measured from the source",
                       g->name, g->source_to_detector, g->source_to_axis);
    double widest = fmax(-tq_fan_angle(g, -0.5), tq_fan_angle(g, (double)g->detectors - 0.5));
    if (widest > 80 * TQ_DEGREE || angle_at(g, g->spacing) > 30 * TQ_DEGREE)
        return tq_fail(call, TQ_ERR_INPUT,
                       "%s: the fan reaches %.0f degrees from its central ray (the limit is 80, "
                       "and 30 for one detector); check detector_spacing, and that all lengths "
                       "share one unit",
                       g->name, widest / TQ_DEGREE);
    double reach = tq_image_reach(g);
    if (reach >= g->source_to_axis)
        return tq_fail(call, TQ_ERR_INPUT,
                       "%s: the image reaches %g from the axis, past the source at %g; lower "
                       "pixel_size or size",
                       g->name, reach, g->source_to_axis);
    return TQ_OK;
}

tq_status tq_geometry_check(tq_call *call, const tq_geometry *g) {
    if (g->beam != TQ_PARALLEL && !g->pose && check_fan(call, g))
        return call->status;
    if (g->beam == TQ_PARALLEL &&
        (!isnan(g->source_to_axis) || !isnan(g->source_to_detector) || g->detector_shape))
        return tq_fail(call, TQ_ERR_INPUT,
                       "%s: a parallel beam has no source distances or curved detector; remove "
                       "them, or set beam = fan",
                       g->name);
    if (g->size > TQ_LARGEST_IMAGE)
        return tq_fail(call, TQ_ERR_INPUT,
                       "%s: an image of %" PRId64
                       " pixels a side exceeds the limit of %d; lower the size, or use --bin",
                       g->name, g->size, TQ_LARGEST_IMAGE);
    double ratio = (double)g->size * g->pixel_size / tq_field_of_view(g);
    if (!(ratio > 1e-4 && ratio < 1e4))
        return tq_fail(call, TQ_ERR_INPUT,
                       "%s: the image is %g times as wide as the field of view; give pixel_size "
                       "and detector_spacing in one unit",
                       g->name, ratio);
    return TQ_OK;
}

tq_status tq_geometry_fill_defaults(tq_call *call, const tq_geometry *described,
                                    const tq_scan_facts *scan, const tq_scan_options *options,
                                    tq_geometry *g) {
    if (tq_geometry_copy(call, described, g) || take_counts(call, g, scan) ||
        take_angles(call, g, scan) || take_views(call, g, options->views) ||
        take_detector(call, g, options))
        return call->status;
    take_image(g, options);
    const tq_helix *h = &g->helix;
    if (g->beam == TQ_PARALLEL && (h->rows || h->slices || !isnan(h->row_spacing) || h->tilt != 0 ||
                                   !isnan(h->center_row) || !isnan(h->slice_spacing)))
        return tq_fail(call, TQ_ERR_INPUT,
                       "%s: its rows and slices are for another beam; remove those keys, give a "
                       "lean or poses, or set beam = helical or cone",
                       g->name);
    return tq_geometry_check(call, g);
}
