#include "jobs/study.h"

#include "jobs/matrix.h"

#include <math.h>
#include <stdlib.h>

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
                   columns_box(study->columns->shape, study->b.cols == 1, row, col, part),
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

tq_status tq_study_output(tq_study *study, const tq_data *x, const tq_geometry *g, int64_t length) {
    tq_call *call = &study->context->call;
    tq_sinograms *s = &study->sinograms;
    tq_array_spec spec;
    if (g) {
        if (s->facts.views != g->views || s->bins != g->detectors)
            return tq_fail(
                call, TQ_ERR_INPUT,
                "%s has %" PRId64 " views of %" PRId64 " detectors%s, but %s is for %" PRId64
                " views of %" PRId64 "; check the data, and --bin",
                s->facts.name, s->facts.views, s->bins, s->options.bin > 1 ? " after binning" : "",
                g->name, g->views, g->detectors);
        study->b = (tq_port){tq_ray_count(g), s->slices, false, s, read_sinograms};
        spec = (tq_array_spec){s->scan.stack ? 3 : 2,
                               {s->slices, g->size, g->size},
                               tq_reader_type(s->scan.projections.reader),
                               .pixel_size = g->pixel_size};
    } else {
        bool vector = study->columns->axes == 1;
        spec = (tq_array_spec){vector ? 1 : 2,
                               {1, vector ? 1 : length, vector ? length : study->b.cols},
                               .type = tq_reader_type(study->columns)};
    }
    study->residual = tq_alloc(call, study->b.cols, sizeof *study->residual);
    if (!call->status && !tq_charge(call, tq_product(study->b.cols, REPORT_BYTES_EACH)))
        tq_writer_open(call, x, &spec, &study->writer);
    study->x = (tq_port){g ? tq_pixel_count(g) : length, study->b.cols, !g, study->writer,
                         g ? write_images : write_columns};
    return call->status;
}

tq_status tq_study_check(tq_study *study) {
    uint64_t hash;
    if (study->columns)
        return tq_check_array(study->columns, &hash);
    const tq_scan *scan = &study->sinograms.scan;
    const tq_frames *all[] = {&scan->projections, &scan->flats, &scan->darks};
    for (int k = 0; k < TQ_COUNT(all); k++)
        if (all[k]->reader && all[k]->reader->element.kind == 'f' && !study->context->call.status)
            tq_check_array(all[k]->reader, &hash);
    return study->context->call.status;
}

static void report(tq_study *study) {
    tq_call *call = &study->context->call;
    int64_t count = study->b.cols, worst = 0, suspicious = 0;
    for (int64_t k = 0; k < count; k++) {
        worst = study->residual[k] > study->residual[worst] ? k : worst;
        suspicious += study->residual[k] > SUSPICIOUS_RESIDUAL;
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
                "sense of rotation, the angles, and that the object is inside the image",
                suspicious, count, worst, 100 * study->residual[worst]);
    const tq_array_spec *spec = &study->writer->spec;
    tq_job_report(study->context, "output", tq_json_text(study->writer->name.text));
    tq_job_report(study->context, "shape", tq_json_shape(spec->axes, spec->shape));
    tq_job_report(study->context, "slices", json_integer(count));
    tq_job_report(study->context, "residuals", tq_json_reals(study->residual, count));
}

tq_status tq_study_finish(tq_study *study) {
    if (!study->context)
        return TQ_OK;
    tq_call *call = &study->context->call;
    if (!call->status)
        report(study);
    tq_writer_finish(study->writer);
    tq_sinograms_close(&study->sinograms);
    tq_reader_close(study->columns);
    tq_free(call, study->residual);
    return call->status;
}
