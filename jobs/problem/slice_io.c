#include "jobs/problem/slice_io.h"

#include "jobs/store/manifest.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

/* Noise and model error leave a few percent of a measured scan unexplained. */
#define SUSPICIOUS_RESIDUAL 0.08

enum { REPORT_BYTES_EACH = 96 }; /* a residual in the report, and in its text */

static tq_status read_sinograms(void *self, int64_t row, int64_t col, tq_view part) {
    (void)row;
    return tq_sinograms_read(self, col, part.cols, part.data);
}

static tq_status write_images(void *self, int64_t row, int64_t col, tq_view part) {
    (void)row;
    tq_writer *writer = self;
    return tq_write(
        writer, (tq_box){{col, 0, 0}, {part.cols, writer->spec.shape[1], writer->spec.shape[2]}},
        part.data);
}

/* A single vector may lie along the last axis. */
static tq_box columns_box(const int64_t shape[3], bool lying, int64_t row, int64_t col,
                          tq_view part) {
    return lying && shape[1] == 1 ? (tq_box){{0, 0, row}, {1, 1, part.rows}}
                                  : (tq_box){{0, row, col}, {1, part.rows, part.cols}};
}

static tq_status read_columns(void *self, int64_t row, int64_t col, tq_view part) {
    const tq_study *study = self;
    return tq_read(study->columns,
                   columns_box(study->columns->shape,
                               study->columns->shape[1] == 1 && study->b.rows > 1, row, col, part),
                   part.data);
}

static tq_status write_columns(void *self, int64_t row, int64_t col, tq_view part) {
    tq_writer *writer = self;
    return tq_write(writer, columns_box(writer->spec.shape, writer->spec.axes == 1, row, col, part),
                    part.data);
}

tq_status tq_study_of_scan(tq_context *context, const tq_data *scan, const tq_scan_options *options,
                           const tq_geometry *expected, tq_study *study) {
    *study = (tq_study){.context = context};
    return tq_sinograms_open(&context->call, scan, options, expected, &study->sinograms);
}

tq_status tq_study_of_columns(tq_context *context, const tq_data *b, int64_t rows,
                              tq_study *study) {
    tq_call *call = &context->call;
    *study = (tq_study){.context = context};
    if (tq_reader_open(call, b, &study->columns))
        return call->status;
    const tq_reader *r = study->columns;
    bool lying = r->shape[1] == 1 && r->shape[2] == rows;
    if (r->axes > 2 || !(lying || (r->axes == 2 && r->shape[1] == rows)))
        return tq_fail(call, TQ_ERR_INPUT,
                       "%s has the shape %s, but the matrix has %" PRId64 " rows; give %" PRId64
                       " values, or %" PRId64 " x k",
                       r->name.text, tq_shape_label(r->axes, r->shape).text, rows, rows, rows);
    study->b = (tq_port){rows, lying ? 1 : r->shape[2], true, study, read_columns};
    return tq_volume(r->unit) > 1 ? tq_reader_spool(study->columns) : TQ_OK;
}

tq_status tq_study_match(tq_study *study, const tq_geometry *g) {
    tq_sinograms *s = &study->sinograms;
    study->b = (tq_port){tq_ray_count(g), s->slices, false, s, read_sinograms};
    if (s->views == g->views && s->bins == g->detectors)
        return TQ_OK;
    return tq_fail(s->call, TQ_ERR_INPUT,
                   "%s has %" PRId64 " views of %" PRId64 " detectors%s, but %s is for %" PRId64
                   " views of %" PRId64 "; check the data, --bin and --views",
                   s->facts.name, s->views, s->bins, s->options.bin > 1 ? " after binning" : "",
                   g->name, g->views, g->detectors);
}

tq_status tq_study_check(tq_study *study) {
    return study->columns ? tq_check_array(study->columns, &study->hash)
                          : tq_sinograms_survey(&study->sinograms, &study->hash);
}

static json_t *range_of(tq_range range) {
    return tq_json_integers((const int64_t[]){range.first, range.end, range.step}, 3);
}

static json_t *preparation_of(const tq_sinograms *s) {
    static const char *const units[] = {NULL, "um", "mm", "cm", "m"};
    const tq_scan_options *o = &s->options;
    return json_pack("{s:o, s:s, s:b, s:b, s:I, s:f, s:o, s:o, s:s?, s:f, s:o*}", "input",
                     tq_json_text(s->facts.name), "axes", tq_axes_label(&s->scan.projections).text,
                     "intensities", s->intensities, "rings", o->rings, "bin",
                     (json_int_t)tq_max(1, o->bin), "shift", s->shift, "slices",
                     range_of(o->slices), "views", range_of(o->views), "unit", units[o->unit],
                     "water", o->water, "helix",
                     s->helical ? tq_json_helix(&s->helical->geometry) : NULL);
}

static void write_history(tq_study *study, const tq_problem *p, json_t *method) {
    json_t *history = json_pack("{s:s, s:o, s:o, s:o}", "version", tq_version(), "problem",
                                tq_problem_description(p, true), "method", method, "preparation",
                                p->is_scanner ? preparation_of(&study->sinograms) : json_null());
    study->history = json_dumps(history, 0);
    json_decref(history);
    if (!study->history)
        tq_fail(&study->context->call, TQ_ERR_MEMORY, "out of memory");
}

static tq_array_spec images_of(tq_study *study, const tq_geometry *g) {
    tq_sinograms *s = &study->sinograms;
    const tq_reader *input = s->scan.projections.reader;
    study->x = (tq_port){tq_pixel_count(g), s->slices, false, NULL, write_images};
    tq_array_spec spec = {input->axes,           {s->slices, g->size, g->size},
                          tq_reader_type(input), g->pixel_size,
                          s->options.unit,       .water = s->options.water};
    if (s->helical) {
        const tq_geometry *helical = &s->helical->geometry;
        spec.axes = 3;
        spec.first_slice = tq_slice_position(helical, s->options.slices.first);
        spec.slice_spacing =
            helical->helix.slice_spacing * (double)tq_max(1, s->options.slices.step);
        tq_job_report(study->context, "helix", tq_json_helix(helical));
    }
    return spec;
}

static tq_array_spec columns_of(tq_study *study, int64_t length) {
    bool vector = study->columns->axes == 1;
    study->x = (tq_port){length, study->b.cols, true, NULL, write_columns};
    return (tq_array_spec){vector ? 1 : 2,
                           {1, vector ? 1 : length, vector ? length : study->b.cols},
                           .type = tq_reader_type(study->columns)};
}

tq_status tq_study_output(tq_study *study, const tq_data *x, const tq_problem *p, json_t *method,
                          bool resumable) {
    tq_call *call = &study->context->call;
    tq_array_spec spec =
        p->is_scanner ? images_of(study, &p->geometry) : columns_of(study, p->matrix.cols);
    write_history(study, p, method);
    tq_share *share = &study->share;
    share->call = call;
    share->all = (tq_results){tq_alloc(call, study->b.cols, sizeof(double)),
                              tq_alloc(call, study->b.cols, sizeof(double))};
    spec.notes = share->all.residual;
    if (call->status || tq_charge(call, tq_product(study->b.cols, REPORT_BYTES_EACH)))
        return call->status;
    const uint64_t facts[] = {study->hash, spec.type, (uint64_t)spec.axes, (uint64_t)study->b.cols,
                              XXH3_64bits(x->name.text, strlen(x->name.text))};
    spec.history = study->history;
    spec.note_count = study->b.cols;
    spec.key = resumable ? XXH3_64bits_withSeed(spec.history, strlen(spec.history),
                                                XXH3_64bits(facts, sizeof facts)) |
                               1
                         : 0;
    if (tq_writer_open_together(call, x, &spec, &study->writer))
        return call->status;
    if (study->writer->committed) {
        tq_note(call, "resuming %s: %" PRId64 " of %" PRId64 " slices are done", x->name.text,
                study->writer->committed, study->b.cols);
        tq_job_report(study->context, "resumed_slices", json_integer(study->writer->committed));
    }
    share->writer = study->x.self = study->writer;
    share->b = study->b;
    share->x = study->x;
    return tq_share_open(share, &study->b, &study->x);
}

static json_t *counts_of(const double *values, int64_t count) {
    json_t *list = json_array();
    for (int64_t k = 0; k < count; k++)
        json_array_append_new(list, json_integer((json_int_t)values[k]));
    return list;
}

static void report(tq_study *study) {
    tq_call *call = &study->context->call;
    const double *residual = study->share.all.residual;
    int64_t count = study->share.b.cols, worst = 0, suspicious = 0;
    for (int64_t k = 0; k < count; k++) {
        worst = residual[k] > residual[worst] ? k : worst;
        suspicious += residual[k] > SUSPICIOUS_RESIDUAL;
    }
    if (study->sinograms.repaired)
        tq_note(call,
                "%" PRId64 " values of %s had no logarithm (dead pixels, or counts at the dark "
                "level) and were interpolated",
                study->sinograms.repaired, study->sinograms.facts.name);
    if (suspicious && !study->columns)
        tq_note(call,
                "%" PRId64 " of %" PRId64 " slices fit their data badly (slice %" PRId64
                " leaves %.0f%% unexplained); unless they hold only noise, check the centre, the "
                "sense of rotation, the angles, and that the object is inside the image%s",
                suspicious, count, worst, 100 * residual[worst],
                study->unconverged ? "; or iterate longer" : "");
    const tq_array_spec *spec = &study->writer->spec;
    tq_job_report(study->context, "output", tq_json_text(study->writer->name.text));
    tq_job_report(study->context, "shape", tq_json_shape(spec->axes, spec->shape));
    tq_job_report(study->context, "slices", json_integer(count));
    tq_job_report(study->context, "repaired", json_integer(study->sinograms.repaired));
    if (!study->unmeasured)
        tq_job_report(study->context, "residuals", tq_json_reals(residual, count));
    if (study->iterated)
        tq_job_report(study->context, "iterations", counts_of(study->share.all.iterations, count));
}

tq_status tq_study_finish(tq_study *study) {
    if (!study->context)
        return TQ_OK;
    tq_call *call = &study->context->call;
    if (!call->status && !tq_share_collect(&study->share))
        report(study);
    tq_writer_finish(study->writer);
    tq_sinograms_close(&study->sinograms);
    tq_reader_close(study->columns);
    tq_share_close(&study->share);
    free(study->history);
    return call->status;
}
