#include "jobs/scan/helical_scan.h"

#include "imaging/correct.h"
#include "imaging/rebin.h"
#include "jobs/scan/focal_spot.h"
#include "jobs/scan/slant.h"
#include "matgen/angles.h"

#include <string.h>
#include <xxhash.h>

static void fill(double *value, double known) {
    *value = isnan(*value) ? known : *value;
}

/* Borrows the lists of its sources. */
static tq_geometry merged(const tq_scan *scan, const tq_geometry *described) {
    tq_geometry g = described ? *described : tq_geometry_blank(scan->projections.reader->name.text);
    g.beam = TQ_HELICAL;
    g.helix.rows = g.helix.rows ? g.helix.rows : tq_frames_extent(&scan->projections, TQ_SLICE);
    if (!scan->helix.position)
        return g;
    fill(&g.spacing, scan->spacing);
    fill(&g.center, scan->helix.center);
    fill(&g.source_to_axis, scan->source_to_axis);
    fill(&g.source_to_detector, scan->source_to_detector);
    fill(&g.helix.row_spacing, scan->helix.row_spacing);
    fill(&g.helix.center_row, scan->helix.center_row);
    g.detector_shape = scan->helix.curved ? TQ_CURVED : TQ_FLAT;
    g.views = g.views ? g.views : scan->angles;
    if (isnan(g.helix.feed) && !g.helix.position && g.views == scan->angles)
        g.helix.position = scan->helix.position;
    return g;
}

tq_status tq_helical_open(tq_call *call, const tq_scan *scan, const tq_geometry *described,
                          const tq_scan_options *options, tq_helical **result) {
    tq_helical *h = *result = tq_alloc(call, 1, sizeof *h);
    if (!h)
        return call->status;
    const tq_frames *p = &scan->projections;
    tq_scan_facts facts = {p->reader->name.text, p->count, tq_frames_extent(p, TQ_DETECTOR),
                           .angle = scan->angle};
    tq_geometry g = merged(scan, described);
    h->call = call;
    h->scan = scan;
    if (g.helix.rows != tq_frames_extent(p, TQ_SLICE))
        return tq_fail(call, TQ_ERR_INPUT,
                       "%s has %" PRId64 " detector rows, but %s describes %" PRId64
                       "; a helical array is [row, view, detector] unless --axes says otherwise",
                       facts.name, tq_frames_extent(p, TQ_SLICE), g.name, g.helix.rows);
    TQ_TRY(tq_helix_complete(call, &g, &facts, options, &h->geometry));
    h->fan = tq_helix_fan(&g, &h->geometry);
    return TQ_OK;
}

void tq_helical_close(tq_helical *h) {
    if (!h)
        return;
    tq_geometry_clear(&h->geometry);
    tq_free(h->call, h->work);
    tq_free(h->call, h->shift);
    tq_free(h->call, h);
}

bool tq_is_fan_of(const tq_helical *h, const tq_geometry *g) {
    const tq_geometry *fan = &h->fan;
    return g->beam == TQ_FAN && g->views == fan->views && g->detectors == fan->detectors &&
           g->spacing == fan->spacing && g->source_to_axis == fan->source_to_axis &&
           g->source_to_detector == fan->source_to_detector;
}

/* A far pixel is seen from twice as far as the axis, and a wedge spans the fan twice over. */
tq_range tq_helical_views(tq_helical *h, int64_t first, int64_t last) {
    const tq_geometry *g = &h->geometry;
    double low, high,
        fan = 2 * fmax(-tq_fan_angle(g, -1), tq_fan_angle(g, (double)g->detectors)) / TQ_DEGREE;
    h->z_first = tq_slice_position(g, first);
    h->z_last = tq_slice_position(g, last);
    tq_angles_between(g, h->z_first - 2 * tq_view_reach(g), h->z_last + 2 * tq_view_reach(g), &low,
                      &high);
    double one = tq_index_in(g->angle, g->views, low - fan),
           other = tq_index_in(g->angle, g->views, high + fan);
    return (tq_range){tq_max(0, (int64_t)fmin(one, other) - 4),
                      tq_min(g->views, (int64_t)fmax(one, other) + 6), 1};
}

static void exchange(double *a, double *b) {
    double held = *a;
    *a = *b;
    *b = held;
}

static tq_status read_rows(tq_helical *h, int64_t view, int64_t views, int64_t row, int64_t rows,
                           double *values) {
    int64_t n = h->geometry.detectors, plane = views * n;
    int64_t first = h->reversed_rows ? h->geometry.helix.rows - row - rows : row;
    TQ_TRY(tq_frames_read(&h->scan->projections, view, views, first, rows, h->work, values, plane));
    for (int64_t k = 0; k < rows * views; k++) {
        double *line = values + k * n;
        int64_t at = (first + k / views) * n;
        if (h->intensities) {
            tq_take_log(line, h->scan->flats.reader ? h->flat + at : NULL, h->dark + at, n,
                        TQ_FLOAT64);
            *h->repaired += tq_bridge_gaps(line, n);
        }
        for (int64_t d = 0; d < n; d++)
            line[d] *= h->cosine[at + d];
        for (int64_t d = 0; h->reversed_columns && d < n / 2; d++)
            exchange(line + d, line + n - 1 - d);
    }
    for (int64_t r = 0; h->reversed_rows && r < rows / 2; r++)
        for (int64_t k = 0; k < plane; k++)
            exchange(values + r * plane + k, values + (rows - 1 - r) * plane + k);
    return TQ_OK;
}

/* The whole view, by a shift along the columns and rows as they are stored. */
static void move_back(const tq_helical *h, const double shift[2]) {
    int64_t n = h->geometry.detectors, rows = h->geometry.helix.rows;
    tq_detector_rows moved = {h->work, 0, rows, .step = n};
    for (int64_t r = 0; r < rows; r++)
        tq_shift_row(h->whole_view + r * n, n, h->reversed_columns ? -shift[0] : shift[0], n,
                     h->work + r * n);
    for (int64_t r = 0; r < rows; r++)
        tq_slanted_row(&(tq_corrections){0}, moved,
                       (double)r + (h->reversed_rows ? -shift[1] : shift[1]), n,
                       h->whole_view + r * n);
}

static tq_status read_views(void *self, int64_t view, int64_t views, int64_t row, int64_t rows,
                            double *values) {
    tq_helical *h = self;
    const tq_geometry *g = &h->geometry;
    int64_t n = g->detectors;
    if (!h->scan->helix.spot && !h->shift)
        return read_rows(h, view, views, row, rows, values);
    for (int64_t v = 0; v < views; v++) {
        TQ_TRY(read_rows(h, view + v, 1, 0, g->helix.rows, h->whole_view));
        if (h->shift)
            move_back(h, h->shift[view + v]);
        if (h->scan->helix.spot)
            tq_undo_focal_spot(g, h->scan->helix.spot[view + v], h->whole_view, n, h->work);
        for (int64_t r = 0; r < rows; r++)
            memcpy(values + (r * views + v) * n, h->whole_view + (row + r) * n,
                   (size_t)n * sizeof *values);
    }
    return TQ_OK;
}

static void reverse(tq_helical *h, bool rows, bool columns) {
    tq_geometry *g = &h->geometry;
    if (rows != h->reversed_rows)
        g->helix.center_row = (double)(g->helix.rows - 1) - g->helix.center_row;
    if (columns != h->reversed_columns)
        h->fan.center = g->center = (double)(g->detectors - 1) - g->center;
    h->reversed_rows = rows;
    h->reversed_columns = columns;
}

/* A file's tags do not say which way its rows and columns run, and a wrong guess gives a plausible
 * but wrong image. The data say: only the right way do opposite rays agree. */
static void find_directions(tq_helical *h) {
    enum { WAYS = 4, SLICES = 3 };
    const tq_geometry *g = &h->geometry;
    int64_t views = h->fan.views / 4, rays = views * g->detectors;
    double *sinogram = tq_alloc(h->call, rays + tq_rebin_work(g, 1, views), sizeof *sinogram);
    double mismatch[WAYS] = {0};
    int best = 0;
    for (int way = 0; sinogram && way < WAYS; way++) {
        reverse(h, way & 1, way & 2);
        for (int64_t k = 0; k < SLICES; k++) {
            double z = h->z_first + (h->z_last - h->z_first) * ((double)k + 0.5) / SLICES;
            tq_rebin_to_fans(g, &h->port, &z, 1, views, sinogram + rays, sinogram);
            mismatch[way] += tq_opposite_mismatch(g, views, sinogram);
        }
        best = mismatch[way] < 0.98 * mismatch[best] ? way : best;
    }
    reverse(h, best & 1, best & 2);
    if (best && !h->call->status)
        tq_note(h->call,
                "%s: opposite rays agree best with the detector's %s reversed; reading it that way",
                g->name,
                best == 1   ? "rows"
                : best == 2 ? "columns"
                            : "rows and columns");
    tq_free(h->call, sinogram);
}

void tq_helical_in(tq_lane *lane, const tq_helical *h, tq_helical *own) {
    int64_t view = h->geometry.helix.rows * h->geometry.detectors;
    *own = *h;
    own->port.self = own;
    own->work = tq_lane_take(lane, TQ_VIEWS_AT_ONCE * view, sizeof *own->work);
    own->whole_view = tq_lane_take(lane, view, sizeof *own->whole_view);
}

tq_status tq_helical_prepare(tq_helical *h, bool intensities, _Atomic int64_t *repaired) {
    const tq_geometry *g = &h->geometry;
    int64_t rows = g->helix.rows, n = g->detectors;
    h->intensities = intensities;
    h->repaired = repaired;
    h->port = (tq_cone_port){h, read_views};
    h->work = tq_alloc(h->call, (TQ_VIEWS_AT_ONCE + 4) * rows * n, sizeof *h->work);
    if (!h->work)
        return h->call->status;
    h->cosine = h->work + TQ_VIEWS_AT_ONCE * rows * n;
    h->flat = h->cosine + rows * n;
    h->dark = h->flat + rows * n;
    h->whole_view = h->dark + rows * n;
    tq_frames_average(&h->scan->flats, 0, rows, h->work, h->cosine, h->flat);
    tq_frames_average(&h->scan->darks, 0, rows, h->work, h->cosine, h->dark);
    for (int64_t d = 0; d < n; d++) {
        double distance = tq_detector_distance(g, (double)d);
        for (int64_t r = 0; r < rows; r++)
            h->cosine[r * n + d] = distance / hypot(distance, ((double)r - g->helix.center_row) *
                                                                  g->helix.row_spacing);
    }
    if (h->scan->helix.position)
        find_directions(h);
    return h->call->status;
}

void tq_helical_warn_of_cone(const tq_helical *h) {
    const double widest = 4; /* degrees; docs/helical.md has the errors */
    double cone = tq_cone_angle(&h->geometry) / TQ_DEGREE;
    if (cone > widest)
        tq_note(h->call,
                "%s: its rays tilt by up to %.1f degrees, and beyond %g rebinning shades and blurs "
                "the slices; --method fft-ml follows the cone",
                h->geometry.name, cone, widest);
}

json_t *tq_json_helix(const tq_geometry *g) {
    const tq_helix *h = &g->helix;
    size_t bytes = (size_t)g->views * sizeof(double);
    return json_pack(
        "{s:I, s:I, s:f, s:f, s:f, s:f, s:f, s:I, s:f, s:f, s:o}", "views", (json_int_t)g->views,
        "rows", (json_int_t)h->rows, "row_spacing", h->row_spacing, "center_row", h->center_row,
        "table_feed", h->feed, "pitch", tq_pitch(g), "cone_angle", tq_cone_angle(g) / TQ_DEGREE,
        "slices", (json_int_t)h->slices, "first_slice", h->first_slice, "slice_spacing",
        h->slice_spacing, "path_hash",
        tq_json_hash(XXH3_64bits_withSeed(h->position, bytes, XXH3_64bits(g->angle, bytes))));
}
