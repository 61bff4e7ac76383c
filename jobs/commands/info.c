/* Says what a file or a directory holds, and how it will be read. */
#include "formats/input.h"
#include "formats/pictures/folder.h"
#include "formats/scans/scan_open.h"
#include "formats/vendors/vendor.h"
#include "jobs/examine/examine.h"
#include "jobs/scan/cone_reading.h"
#include "jobs/scan/sinogram_reading.h"
#include "jobs/store/factor_directory.h"
#include "jobs/store/factor_files.h"
#include "matgen/complete_geometry.h"
#include "matgen/geometry_file.h"

#include <math.h>

/* What is asked, and all that answering it opens. */
typedef struct inquiry {
    tq_context *context;
    tq_call *call;
    const char *name, *output;
    tq_scan_options options;

    tq_problem problem;
    tq_geometry described, geometry, stored, helix;
    tq_symmetry symmetry;
    tq_scan scan;
    tq_sinograms sinograms;
} inquiry;

static tq_status finish(inquiry *q) {
    tq_problem_free(&q->problem);
    tq_geometry_clear(&q->described);
    tq_geometry_clear(&q->geometry);
    tq_geometry_clear(&q->stored);
    tq_geometry_clear(&q->helix);
    tq_symmetry_free(q->call, &q->symmetry);
    tq_scan_close(q->call, &q->scan);
    tq_sinograms_close(&q->sinograms);
    return tq_job_end(q->context);
}

/* ---- Geometries and factors ---------------------------------------------------------------- */

static tq_status offer_geometry(inquiry *q, const tq_geometry *g, const tq_geometry *written) {
    TQ_TRY(tq_symmetry_find(q->call, g, TQ_FULL_GROUP, &q->symmetry));
    tq_job_report(q->context, "geometry", tq_json_geometry(g, true));
    tq_job_report(q->context, "field_of_view", json_real(tq_field_of_view(g)));
    if (!json_object_get(q->context->report, "group"))
        tq_job_report(q->context, "group", json_string(tq_group_name(q->symmetry.group)));
    return q->output ? tq_geometry_write(q->call, written, q->output) : TQ_OK;
}

/* A file describes the data as they are stored, so that it serves with the options that made it,
 * and with others. It leaves the image open where that follows from them. */
static tq_status undo_selection(inquiry *q, const tq_geometry *described,
                                const tq_scan_facts *scan) {
    const tq_geometry *used = &q->geometry;
    tq_geometry *g = &q->stored;
    double bin = (double)tq_max(1, q->options.bin);
    tq_scan_options whole = {
        .center_choice = TQ_GIVEN, .center = used->center * bin + (bin - 1) / 2, .image_size = 1};
    TQ_TRY(tq_geometry_complete(q->call, described, scan, &whole, g));
    bool has_usual_size = !described->size && used->size == used->detectors;
    double usual_pixel = tq_field_of_view(used) / (double)used->size;
    bool has_usual_pixel = isnan(described->pixel_size) && used->pixel_size == usual_pixel;
    g->size = has_usual_size && has_usual_pixel ? 0 : used->size;
    g->pixel_size = has_usual_pixel ? NAN : used->pixel_size;
    if (tq_is_volume(described)) {
        g->beam = described->beam;
        g->helix = described->helix;
    }
    return TQ_OK;
}

static tq_status describe_factor(inquiry *q) {
    tq_problem *p = &q->problem;
    tq_job_report(q->context, "kind", json_string("factor"));
    TQ_TRY(tq_factor_describe(q->context, q->name, p));
    p->kind->report(p);
    return p->is_scanner ? offer_geometry(q, &p->geometry, &p->geometry) : TQ_OK;
}

static tq_status describe_geometry(inquiry *q, const tq_geometry *described) {
    tq_job_report(q->context, "kind", json_string("geometry"));
    TQ_TRY(tq_geometry_complete(q->call, described, NULL, &q->options, &q->geometry));
    TQ_TRY(undo_selection(q, described, NULL));
    tq_geometry whole = q->geometry;
    if (tq_is_volume(described))
        TQ_TRY(tq_cone_complete(q->call, described, &q->geometry, 0, q->options.bin, &whole));
    TQ_TRY(offer_geometry(q, &whole, &q->stored));
    if (tq_is_volume(described))
        return TQ_OK;
    tq_suggest_symmetry(q->call, &q->geometry, q->symmetry.group);
    if (described->beam != TQ_HELICAL)
        return TQ_OK;
    TQ_TRY(tq_helix_complete(q->call, described, NULL, &q->options, &q->helix));
    tq_job_report(q->context, "helix", tq_json_helix(&q->helix));
    return TQ_OK;
}

static tq_status describe_geometry_file(inquiry *q) {
    TQ_TRY(tq_geometry_read(q->call, q->name, NULL, &q->described));
    return describe_geometry(q, &q->described);
}

static tq_status describe_vendor(inquiry *q, const char *path) {
    TQ_TRY(tq_vendor_read(q->call, path, &q->scan.vendor));
    const tq_vendor_scan *vendor = q->scan.vendor;
    tq_geometry described = tq_cone_of_vendor(vendor, &q->options);
    described.views = vendor->views;
    described.angle = vendor->angle;
    TQ_TRY(describe_geometry(q, &described));
    tq_job_report(q->context, "vendor", json_string(vendor->name));
    tq_job_report(q->context, "unit", json_string("mm"));
    if (vendor->white > 0)
        tq_job_report(q->context, "white_level", json_real(vendor->white));
    return TQ_OK;
}

tq_status tq_geometry_info(tq_context *context, const tq_geometry *geometry) {
    inquiry q = {context, .call = tq_job_begin(context, NULL)};
    if (geometry)
        describe_geometry(&q, geometry);
    else
        tq_fail(q.call, TQ_ERR_USAGE, "info needs a geometry");
    return finish(&q);
}

/* ---- Matrices and arrays ------------------------------------------------------------------- */

typedef struct tally {
    int64_t shape[3], count, bad;
    double low, high, sum;
} tally;

static void add_value(tally *t, double value) {
    t->bad += !isfinite(value);
    if (!isfinite(value))
        return;
    t->low = t->count && t->low < value ? t->low : value;
    t->high = t->count && t->high > value ? t->high : value;
    t->sum += value;
    t->count++;
}

static tq_status begin_entries(void *self, int64_t rows, int64_t cols) {
    *(tally *)self = (tally){.shape = {1, rows, cols}};
    return TQ_OK;
}

static void add_entry(void *self, int64_t row, int64_t col, double value) {
    (void)row, (void)col;
    add_value(self, value);
}

static void add_box(void *self, tq_box box, const double *values) {
    for (int64_t k = 0, count = tq_volume(box.count); k < count; k++)
        add_value(self, values[k]);
}

static void report_tally(tq_context *context, const tally *t) {
    tq_job_report(context, "min", tq_json_real(t->low));
    tq_job_report(context, "max", tq_json_real(t->high));
    tq_job_report(context, "sum", tq_json_real(t->sum));
    tq_job_report(context, "not_finite", json_integer(t->bad));
}

static tq_status describe_if_sparse(const inquiry *q, bool *sparse) {
    tq_location at = tq_locate(q->name);
    const tq_format_table *format = tq_format_to_read(q->call, at.file.text);
    tally t = {0};
    if (!format || !format->read_sparse)
        return q->call->status;
    tq_entry_sink sink = {begin_entries, add_entry, &t};
    TQ_TRY(format->read_sparse(q->call, &at, &sink, sparse));
    if (!*sparse)
        return TQ_OK;
    tq_job_report(q->context, "kind", json_string("sparse matrix"));
    tq_job_report(q->context, "format", json_string(format->name));
    tq_job_report(q->context, "shape", tq_json_shape(2, t.shape));
    tq_job_report(q->context, "entries", json_integer(t.count));
    report_tally(q->context, &t);
    return TQ_OK;
}

/* Its values too, unless there are so many that reading them would take a while. */
static tq_status describe_array(const inquiry *q, const tq_scan *scan) {
    tq_reader *reader = scan->projections.reader;
    tally t = {0};
    tq_job_report(q->context, "kind", json_string(scan->plain && !scan->angle ? "array" : "scan"));
    tq_job_report(q->context, "format", json_string(reader->format));
    tq_job_report(q->context, "shape", tq_json_shape(reader->axes, reader->shape));
    tq_job_report(q->context, "type", json_string(tq_element_label(reader->element).text));
    if (reader->pixel_size > 0)
        tq_job_report(q->context, "pixel_size", tq_json_real(reader->pixel_size));
    if (tq_volume(reader->shape) > 1 << 26)
        return TQ_OK;
    TQ_TRY(tq_read_all(reader, tq_whole(reader->shape), add_box, &t));
    report_tally(q->context, &t);
    return TQ_OK;
}

/* ---- Scans --------------------------------------------------------------------------------- */

static json_t *source_of(const tq_frames *frames) {
    return frames->reader
               ? json_pack("{s:o, s:I}", "source", tq_json_text(frames->reader->name.text),
                           "frames", (json_int_t)frames->count)
               : json_null();
}

static void describe_reading(const inquiry *q, tq_sinograms *s) {
    tq_context *context = q->context;
    tq_job_report(context, "layout", json_string(s->scan.layout));
    tq_job_report(context, "axes", json_string(tq_axes_label(&s->scan.projections).text));
    tq_job_report(context, "values",
                  json_string(s->values == TQ_VALUES_INTEGRALS ? "line integrals" : "intensities"));
    tq_job_report(context, "slices", json_integer(tq_slices_wanted(s)));
    tq_job_report(context, "views", json_integer(s->views));
    tq_job_report(context, "detectors", json_integer(s->facts.detectors));
    const tq_frames *parts[] = {&s->scan.projections, &s->scan.flats, &s->scan.darks};
    const char *const keys[] = {"projections", "flats", "darks"};
    for (int k = 0; k < TQ_COUNT(parts); k++)
        if (parts[k]->reader)
            tq_job_report(context, keys[k], source_of(parts[k]));
    if (s->cone)
        tq_job_report(context, "geometry", tq_json_geometry(&s->cone->whole, false));
    if (s->helical)
        tq_job_report(context, "helix", tq_json_helix(&s->helical->geometry));
    if (s->facts.angle)
        tq_job_report(context, "angles",
                      json_pack("{s:o, s:f, s:f}", "source",
                                tq_json_text(*s->scan.angle_name.text ? s->scan.angle_name.text
                                                                      : "the format's default"),
                                "first", s->facts.angle[0], "last",
                                s->facts.angle[s->facts.views - 1]));
}

static tq_status offer_cone(inquiry *q) {
    const tq_cone_scan *cone = q->sinograms.cone;
    TQ_TRY(undo_selection(q, &cone->described, &q->sinograms.facts));
    TQ_TRY(tq_finish_cone(&q->sinograms, &q->geometry));
    q->stored.helix.tilt = cone->whole.helix.tilt;
    return offer_geometry(q, &cone->whole, &q->stored);
}

/* Finding the centre reads the data, so it waits until a geometry is asked for. */
static tq_status describe_data(inquiry *q) {
    tq_data data = {.name = tq_path_of(q->call, "%s", q->name)};
    tq_survey survey;
    TQ_TRY(tq_scan_open(q->call, &data, &q->options, &q->scan));
    TQ_TRY(describe_array(q, &q->scan));
    const tq_reader *reader = q->scan.projections.reader;
    bool has_views = reader->axes > 1 && !*reader->gap.text;
    tq_scan_close(q->call, &q->scan);
    if (!has_views && !q->output)
        return TQ_OK;
    TQ_TRY(tq_sinograms_open(q->call, &data, &q->options, NULL, &q->sinograms));
    describe_reading(q, &q->sinograms);
    if (!q->output && q->options.center_choice != TQ_FROM_DATA)
        return TQ_OK;
    TQ_TRY(tq_sinograms_survey(q->context, &q->sinograms, false, &survey));
    TQ_TRY(tq_examine_scan(q->context, &q->sinograms, NULL, false, &q->geometry));
    if (q->sinograms.cone)
        return offer_cone(q);
    const tq_helical *helical = q->sinograms.helical;
    q->described = tq_geometry_of_scan(&q->sinograms.facts);
    TQ_TRY(undo_selection(q, helical ? &helical->fan : &q->described, &q->sinograms.facts));
    return offer_geometry(q, &q->geometry, &q->stored);
}

static tq_status describe(inquiry *q, const tq_info_options *theirs) {
    tq_info_options options;
    bool sparse = false;
    TQ_TRY(tq_expect(q->call, q->name != NULL, "info needs a name"));
    TQ_TRY(tq_take_options(q->call, theirs, &options, sizeof options));
    TQ_TRY(tq_take_scan_options(q->call, options.scan, &q->options));
    q->output = options.geometry;
    if (tq_is_factor(q->name))
        return describe_factor(q);
    tq_path description = tq_find_vendor_file(q->call, q->name);
    if (*description.text && tq_count_pictures(q->name).of_role[TQ_PICTURES] == 0)
        return describe_vendor(q, description.text);
    if (tq_ends_with(q->name, ".ini"))
        return describe_geometry_file(q);
    TQ_TRY(describe_if_sparse(q, &sparse));
    return sparse ? TQ_OK : describe_data(q);
}

tq_status tq_info(tq_context *context, const char *name, const tq_info_options *options) {
    inquiry q = {context, tq_job_begin(context, NULL), .name = name};
    describe(&q, options);
    tq_expect(q.call, !q.output || json_object_get(context->report, "geometry"),
              "a matrix has no geometry to write; leave out -o");
    return finish(&q);
}
