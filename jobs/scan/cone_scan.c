#include "jobs/scan/cone_scan.h"

#include "matgen/complete_geometry.h"
#include "matgen/upright.h"

#include <math.h>

static void fill(double *value, double known) {
    *value = isnan(*value) ? known : *value;
}

/* Unless a size is asked for, voxels are the scanner's own. */
tq_geometry tq_cone_of_vendor(const tq_vendor_scan *v, const tq_scan_options *o) {
    tq_geometry g = tq_geometry_blank(v->file.text);
    g.beam = TQ_CONE;
    g.detectors = v->columns;
    g.spacing = v->spacing;
    g.center = v->center;
    g.source_to_axis = v->source_to_axis;
    g.source_to_detector = v->source_to_detector;
    g.pixel_size = o->image_size ? NAN : tq_ray_width(&g) * (double)tq_max(1, o->bin);
    g.helix.rows = v->rows;
    g.helix.row_spacing = v->row_spacing;
    g.helix.center_row = v->center_row;
    g.helix.tilt = v->tilt;
    return g;
}

static tq_geometry merged(const tq_scan *scan, const tq_scan_facts *facts,
                          const tq_geometry *described, const tq_scan_options *o) {
    if (!scan->vendor)
        return described ? *described : tq_geometry_of_scan(facts);
    tq_geometry own = tq_cone_of_vendor(scan->vendor, o);
    if (!described || described->beam != TQ_CONE)
        return own;
    tq_geometry g = *described;
    if (g.helix.is_posed)
        return g;
    fill(&g.spacing, own.spacing);
    fill(&g.center, own.center);
    fill(&g.source_to_axis, own.source_to_axis);
    fill(&g.source_to_detector, own.source_to_detector);
    fill(&g.helix.row_spacing, own.helix.row_spacing);
    fill(&g.helix.center_row, own.helix.center_row);
    return g;
}

static tq_status select_slices(tq_cone_scan *c, tq_range asked) {
    int64_t slices = c->whole.helix.slices;
    c->wanted = tq_range_within(asked, slices);
    c->slices = tq_range_count(c->wanted, slices);
    c->wanted.end = c->wanted.end ? c->wanted.end : slices;
    c->wanted.step = tq_max(1, c->wanted.step);
    if (c->slices > 0)
        return TQ_OK;
    return tq_fail(
        c->call, TQ_ERR_INPUT,
        "the volume of %s has %" PRId64
        " slices, and --slices lies outside them; ranges start at 0 and leave their end out",
        c->whole.name, slices);
}

static double binned_row(const tq_cone_scan *c, double row) {
    return (row - 0.5 * (double)(c->bin - 1)) / (double)c->bin;
}

void tq_take_rival_row(tq_cone_scan *c) {
    double row = c->rival_row;
    c->rival_row = tq_level_row(c);
    c->described.helix.center_row = row;
    c->whole.helix.center_row = binned_row(c, row);
}

/* The examination may widen an image whose size is open, and that takes more rows. */
static tq_status foresee_rows(tq_cone_scan *c, const tq_scan_facts *facts, const tq_scan_options *o,
                              tq_geometry *fan) {
    TQ_TRY(tq_geometry_complete(c->call, &c->fan, facts, o, fan));
    TQ_TRY(
        tq_cone_complete(c->call, &c->described, fan, c->described.helix.rows, c->bin, &c->whole));
    tq_call trial = {0};
    c->suits_fbp = tq_is_plain_cone(&c->whole) ||
                   (tq_is_orbit(&c->whole) && tq_check_sources(&trial, &c->whole, true) == TQ_OK);
    c->whole.angle = NULL;
    c->whole.pose = NULL;
    TQ_TRY(select_slices(c, o->slices));
    tq_geometry widest = c->whole;
    if (tq_is_plain_cone(&widest) && !c->described.size && !o->image_size)
        widest.pixel_size *= fmin(2, 0.9 * widest.source_to_axis / tq_image_reach(&widest));
    c->rows = tq_cone_rows_for(&widest, c->wanted);
    if (isnan(c->rival_row))
        return TQ_OK;
    widest.helix.center_row = binned_row(c, c->rival_row);
    tq_range others = tq_cone_rows_for(&widest, c->wanted);
    c->rows = (tq_range){tq_min(c->rows.first, others.first), tq_max(c->rows.end, others.end), 1};
    return TQ_OK;
}

static tq_status take_lean(tq_cone_scan *c, const tq_scan_options *o) {
    tq_geometry *g = &c->described;
    bool places_detector =
        o->lean != 0 || o->center_choice || o->tilt_choice || o->arc != 0 || o->angles;
    if (g->helix.is_posed && places_detector)
        return tq_fail(c->call, TQ_ERR_USAGE,
                       "%s has poses, which leave nothing to --lean, --center, --tilt, --arc or "
                       "--angles; remove that option",
                       g->name);
    g->helix.lean = o->lean != 0 ? o->lean : g->helix.lean;
    if (tq_is_volume(g))
        return TQ_OK;
    return tq_fail(c->call, TQ_ERR_USAGE,
                   "--lean is for a parallel or a cone beam, and %s has a %s one; give a geometry "
                   "with beam = cone",
                   g->name, tq_beam_names[g->beam]);
}

tq_status tq_cone_scan_open(tq_call *call, const tq_scan *scan, const tq_scan_facts *facts,
                            const tq_geometry *described, const tq_scan_options *o,
                            double level_row, tq_cone_scan **result) {
    tq_cone_scan *c = *result = tq_alloc(call, 1, sizeof *c);
    if (!c)
        return call->status;
    int64_t rows = tq_frames_extent(&scan->projections, TQ_SLICE);
    *c = (tq_cone_scan){call, merged(scan, facts, described, o), .bin = tq_max(1, o->bin)};
    TQ_TRY(take_lean(c, o));
    c->described.helix.center_row = isnan(level_row) ? c->described.helix.center_row : level_row;
    bool is_stated = !isnan(level_row) || !tq_is_plain_cone(&c->described) ||
                     (described && !isnan(described->helix.center_row));
    c->rival_row =
        scan->vendor && scan->vendor->has_rival_row && !is_stated ? scan->vendor->rival_row : NAN;
    if (c->described.helix.rows && c->described.helix.rows != rows)
        return tq_fail(call, TQ_ERR_INPUT,
                       "%s has %" PRId64 " detector rows, but %s describes %" PRId64
                       "; a cone's array is [row, view, detector] unless --axes says otherwise",
                       facts->name, rows, c->described.name, c->described.helix.rows);
    c->described.helix.rows = rows;
    c->fan = tq_cone_fan(&c->described);
    tq_geometry fan = {0};
    foresee_rows(c, facts, o, &fan);
    tq_geometry_clear(&fan);
    return call->status;
}

void tq_cone_scan_close(tq_cone_scan *c) {
    if (!c)
        return;

    tq_free(c->call, c->fan_cosine);
    tq_free(c->call, c);
}

tq_status tq_cone_scan_finish(tq_cone_scan *c, const tq_geometry *fan, const tq_scan_options *o) {
    tq_range foreseen = c->rows;
    c->described.helix.slices = c->whole.helix.slices;
    c->described.helix.slice_spacing = c->whole.helix.slice_spacing;
    TQ_TRY(tq_cone_complete(c->call, &c->described, fan, 0, o->bin, &c->whole));
    c->rows = tq_cone_rows_for(&c->whole, c->wanted);
    c->rows.first = tq_clamp(c->rows.first, foreseen.first, foreseen.end - 1);
    c->rows.end = tq_clamp(c->rows.end, c->rows.first + 1, foreseen.end);
    return TQ_OK;
}

/* ---- Rebinning ----------------------------------------------------------------------------- */

tq_status tq_cone_scan_begin_fans(tq_cone_scan *c, int64_t columns, double shift) {
    c->fan_cosine = tq_alloc(c->call, columns, sizeof *c->fan_cosine);
    for (int64_t k = 0; c->fan_cosine && k < columns; k++)
        c->fan_cosine[k] = cos(tq_fan_angle(
            &c->whole, ((double)k - 0.5 * (double)(c->bin - 1)) / (double)c->bin - shift));
    return c->call->status;
}

/* Adds one row to the columns that lie near it. A binned slice takes `bin` rows, a row apart. */
static void add_row(const tq_cone_scan *c, tq_range rows, int64_t row, double z,
                    const float *values, tq_matrix result) {
    const tq_geometry *g = &c->whole;
    double *sum = result.data, bin = (double)c->bin, slope = z / g->source_to_axis;
    double rise = slope * g->source_to_detector / g->helix.row_spacing * bin,
           level = tq_level_row(c) - (bin - 1) / 2;
    for (int64_t k = 0; k < result.cols; k++) {
        double square = c->fan_cosine[k] * c->fan_cosine[k], weight = 0;
        for (int64_t part = 0; part < c->bin; part++) {
            double place = fmin((double)(rows.end - 1),
                                fmax((double)rows.first, level + rise / square + (double)part));
            weight += fmax(0, 1 - fabs(place - (double)row));
        }
        sum[k] += values[k] * weight / (bin * sqrt(1 + slope * slope / square));
    }
}

tq_status tq_rebin_cone_view(const tq_cone_scan *c, const tq_float_store *prepared, int64_t offset,
                             tq_range rows, int64_t slice, tq_matrix result, float *work) {
    double z = tq_slice_position(&c->whole, slice);
    tq_range near = tq_cone_rows_between(&c->whole, z, z);
    int64_t first = tq_clamp(near.first * c->bin, rows.first, rows.end - 1),
            end = tq_clamp(near.end * c->bin, first + 1, rows.end);
    tq_matrix_zero(result);
    for (int64_t row = first; row < end; row++) {
        TQ_TRY(
            tq_floats_read(prepared, offset + (row - rows.first) * result.cols, result.cols, work));
        add_row(c, rows, row, z, work, result);
    }
    return TQ_OK;
}
