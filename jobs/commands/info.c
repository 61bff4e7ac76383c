/* Says what a file or a directory holds, and how it will be read. */
#include "formats/input.h"
#include "formats/scans/scan_open.h"
#include "jobs/scan/scan_geometry.h"
#include "jobs/store/factor_directory.h"
#include "jobs/store/factor_files.h"
#include "matgen/complete_geometry.h"
#include "matgen/geometry_file.h"

#include <math.h>

typedef struct inquiry {
    tq_context *context;
    tq_call *call;
    const char *name, *output;
    tq_scan_options scan;
} inquiry;

static void offer_geometry(const inquiry *q, const tq_geometry *g) {
    tq_symmetry symmetry = {0};
    if (!q->call->status && !tq_symmetry_find(q->call, g, TQ_FULL_GROUP, &symmetry)) {
        tq_job_report(q->context, "geometry", tq_json_geometry(g, true));
        tq_job_report(q->context, "field_of_view", json_real(tq_field_of_view(g)));
        if (!json_object_get(q->context->report, "group"))
            tq_job_report(q->context, "group", json_string(tq_group_name(symmetry.group)));
        if (q->output)
            tq_geometry_write(q->call, g, q->output);
    }
    tq_symmetry_free(q->call, &symmetry);
}

static void describe_factor(const inquiry *q) {
    tq_problem problem;
    tq_job_report(q->context, "kind", json_string("factor"));
    if (!tq_factor_describe(q->context, q->name, &problem))
        problem.kind->report(&problem);
    if (problem.is_scanner)
        offer_geometry(q, &problem.geometry);
    tq_problem_free(&problem);
}

static void describe_geometry(const inquiry *q, const tq_geometry *described) {
    tq_geometry g = {0};
    tq_symmetry symmetry = {0};
    tq_job_report(q->context, "kind", json_string("geometry"));
    if (!tq_geometry_complete(q->call, described, NULL, &q->scan, &g) &&
        !tq_symmetry_find(q->call, &g, TQ_FULL_GROUP, &symmetry))
        tq_suggest_symmetry(q->call, &g, symmetry.group);
    offer_geometry(q, &g);
    tq_geometry_clear(&g);
    if (described->beam == TQ_HELICAL && !q->call->status &&
        !tq_helix_complete(q->call, described, NULL, &q->scan, &g))
        tq_job_report(q->context, "helix", tq_json_helix(&g));
    tq_symmetry_free(q->call, &symmetry);
    tq_geometry_clear(&g);
}

static void describe_geometry_file(const inquiry *q) {
    tq_geometry described = {0};
    if (!tq_geometry_read(q->call, q->name, NULL, &described))
        describe_geometry(q, &described);
    tq_geometry_clear(&described);
}

tq_status tq_geometry_info(tq_context *context, const tq_geometry *geometry) {
    tq_call *call = tq_job_begin(context, NULL);
    if (!tq_expect(call, geometry != NULL, "info needs a geometry") && geometry)
        describe_geometry(&(inquiry){context, .call = call}, geometry);
    return tq_job_end(context);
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

static bool describe_sparse(const inquiry *q) {
    tq_location at = tq_locate(q->name);
    const tq_format_table *format = tq_format_to_read(q->call, at.file.text);
    tally t = {0};
    bool sparse = false;
    if (!format || !format->read_sparse ||
        format->read_sparse(q->call, &at, &(tq_entry_sink){begin_entries, add_entry, &t},
                            &sparse) ||
        !sparse)
        return q->call->status != TQ_OK;
    tq_job_report(q->context, "kind", json_string("sparse matrix"));
    tq_job_report(q->context, "format", json_string(format->name));
    tq_job_report(q->context, "shape", tq_json_shape(2, t.shape));
    tq_job_report(q->context, "entries", json_integer(t.count));
    report_tally(q->context, &t);
    return true;
}

/* Its values too, unless there are so many that reading them would take a while. */
static void describe_array(const inquiry *q, const tq_scan *scan) {
    tq_reader *reader = scan->projections.reader;
    tally t = {0};
    tq_job_report(q->context, "kind", json_string(scan->plain && !scan->angle ? "array" : "scan"));
    tq_job_report(q->context, "format", json_string(reader->format));
    tq_job_report(q->context, "shape", tq_json_shape(reader->axes, reader->shape));
    tq_job_report(q->context, "type", json_string(tq_element_label(reader->element).text));
    if (reader->pixel_size > 0)
        tq_job_report(q->context, "pixel_size", tq_json_real(reader->pixel_size));
    if (tq_volume(reader->shape) <= 1 << 26 &&
        !tq_read_all(reader, tq_whole(reader->shape), add_box, &t))
        report_tally(q->context, &t);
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
                  json_string(s->intensities ? "intensities" : "line integrals"));
    tq_job_report(context, "slices", json_integer(s->slices));
    tq_job_report(context, "views", json_integer(s->views));
    tq_job_report(context, "detectors", json_integer(s->facts.detectors));
    const tq_frames *parts[] = {&s->scan.projections, &s->scan.flats, &s->scan.darks};
    const char *const keys[] = {"projections", "flats", "darks"};
    for (int k = 0; k < TQ_COUNT(parts); k++)
        if (parts[k]->reader)
            tq_job_report(context, keys[k], source_of(parts[k]));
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

/* Finding the centre reads the data, so it waits until a geometry is asked for. */
static void describe_data(const inquiry *q) {
    tq_data data = {.name = tq_path_of(q->call, "%s", q->name)};
    tq_scan scan;
    tq_sinograms sinograms = {0};
    tq_geometry g = {0};
    uint64_t hash;
    if (!tq_scan_open(q->call, &data, &q->scan, &scan))
        describe_array(q, &scan);
    bool has_views = !q->call->status && scan.projections.reader->axes > 1 &&
                     !*scan.projections.reader->gap.text;
    tq_scan_close(q->call, &scan);
    if ((has_views || q->output) && !q->call->status &&
        !tq_sinograms_open(q->call, &data, &q->scan, NULL, &sinograms))
        describe_reading(q, &sinograms);
    if (!q->call->status && sinograms.call &&
        (q->output || q->scan.center_choice == TQ_FROM_DATA) &&
        !tq_sinograms_survey(&sinograms, &hash) &&
        !tq_scan_geometry(q->context, &sinograms, NULL, &g))
        offer_geometry(q, &g);
    tq_geometry_clear(&g);
    tq_sinograms_close(&sinograms);
}

tq_status tq_info(tq_context *context, const char *name, const tq_info_options *theirs) {
    tq_call *call = tq_job_begin(context, NULL);
    tq_info_options options;
    inquiry q = {context, call, .name = name};
    if (tq_expect(call, name != NULL, "info needs a name") ||
        tq_take_options(call, theirs, &options, sizeof options) ||
        tq_take_scan_options(call, options.scan, &q.scan))
        return tq_job_end(context);
    q.output = options.geometry;
    if (tq_is_factor(name))
        describe_factor(&q);
    else if (tq_ends_with(name, ".ini"))
        describe_geometry_file(&q);
    else if (!describe_sparse(&q))
        describe_data(&q);
    tq_expect(call, !q.output || json_object_get(context->report, "geometry"),
              "a matrix has no geometry to write; leave out -o");
    return tq_job_end(context);
}
