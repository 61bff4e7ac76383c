#include "jobs/problem/slice_io.h"

#include "formats/array/format.h"
#include "formats/input.h"
#include "jobs/problem/sample_range.h"
#include "jobs/problem/stage_costs.h"
#include "jobs/scan/optics.h"
#include "jobs/scan/sinogram_reading.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <xxhash.h>

/* What may stay unexplained: a multiple of the data's roughness, and a share for the penalty. */
#define ROUGHNESS_ALLOWED 1.25
#define SHARE_ALLOWED 0.015
#define SHARE_ALLOWED_IF_SMOOTHED 0.08

enum { REPORT_BYTES_EACH = 96 }; /* a residual in the report, and in its text */

static tq_status read_sinograms(void *self, int64_t row, int64_t col, tq_matrix part) {
    (void)row;
    return tq_sinograms_read(self, col, part);
}

/* Moves the region to the image's start. */
static void crop(const tq_slice_io *io, void *image, int64_t size) {
    const tq_region *r = &io->region;
    int64_t width = tq_length_of(r->columns);
    if (io->solver_crops || !io->writer->spec.whole_side)
        return;
    for (int64_t row = 0; row < tq_length_of(r->rows); row++)
        memmove((char *)image + row * width * size,
                (char *)image + ((r->rows.first + row) * io->side + r->columns.first) * size,
                (size_t)(width * size));
}

static tq_status write_as(const tq_slice_io *io, int64_t slice, tq_type type, void *image) {
    const int64_t *shape = io->writer->spec.shape;
    tq_box box = {{slice, 0, 0}, {1, shape[1], shape[2]}};
    crop(io, image, tq_type_size(type));
    return type == TQ_FLOAT32 ? tq_write_single(io->writer, box, image)
                              : tq_write(io->writer, box, image);
}

typedef struct images {
    const tq_slice_io *io;
    int64_t first;
    tq_matrix all;
} images;

static void write_one_of(void *self, int64_t k) {
    const images *i = self;
    write_as(i->io, i->first + k, i->all.type, tq_cols(i->all, k, 1).data);
}

static tq_status write_images(void *self, int64_t row, int64_t col, tq_matrix part) {
    (void)row;
    const tq_slice_io *io = self;
    tq_split(io->writer->call, part.cols, write_one_of, &(images){io, col, part});
    return io->writer->call->status;
}

static tq_status read_sinogram(void *self, int64_t slice, float *values, void *work) {
    return tq_sinograms_read_slice(self, slice, values, work);
}

static tq_status write_image(void *self, int64_t slice, float *values, void *work) {
    (void)work;
    return write_as(self, slice, TQ_FLOAT32, values);
}

/* A single vector may lie along the last axis. */
static tq_box columns_box(const int64_t shape[3], bool lying, int64_t row, int64_t col,
                          tq_matrix part) {
    return lying && shape[1] == 1 ? (tq_box){{0, 0, row}, {1, 1, part.rows}}
                                  : (tq_box){{0, row, col}, {1, part.rows, part.cols}};
}

static tq_status read_columns(void *self, int64_t row, int64_t col, tq_matrix part) {
    const tq_slice_io *io = self;
    return tq_read(io->columns,
                   columns_box(io->columns->shape, io->columns->shape[1] == 1 && io->b.rows > 1,
                               row, col, part),
                   part.data);
}

static tq_status write_columns(void *self, int64_t row, int64_t col, tq_matrix part) {
    tq_writer *writer = ((const tq_slice_io *)self)->writer;
    return tq_write(writer, columns_box(writer->spec.shape, writer->spec.axes == 1, row, col, part),
                    part.data);
}

tq_status tq_slice_io_of_scan(tq_context *context, const tq_data *scan,
                              const tq_scan_options *options, const tq_geometry *expected,
                              tq_slice_io *io) {
    *io = (tq_slice_io){.context = context,
                        .method = "auto",
                        .likest_filter = TQ_FILTER_HANN,
                        .compress = options->compress};
    return tq_sinograms_open(&context->call, scan, options, expected, &io->sinograms);
}

void tq_slice_io_keep_calibration(tq_slice_io *io, const tq_data *x) {
    if (x && tq_is_file(x))
        io->sinograms.calibration_file =
            tq_hidden_path(&io->context->call, tq_locate(x->name.text).file.text, "calibration");
}

tq_status tq_slice_io_of_columns(tq_context *context, const tq_data *b, int64_t rows, bool compress,
                                 tq_slice_io *io) {
    tq_call *call = &context->call;
    *io = (tq_slice_io){.context = context, .compress = compress};
    TQ_TRY(tq_reader_open(call, b, &io->columns));
    const tq_reader *r = io->columns;
    bool lying = r->shape[1] == 1 && r->shape[2] == rows;
    if (r->axes > 2 || !(lying || (r->axes == 2 && r->shape[1] == rows)))
        return tq_fail(call, TQ_ERR_INPUT,
                       "%s has the shape %s, but the matrix has %" PRId64 " rows; give %" PRId64
                       " values, or %" PRId64 " x k",
                       r->name.text, tq_shape_label(r->axes, r->shape).text, rows, rows, rows);
    io->b = (tq_port){rows, lying ? 1 : r->shape[2], true, io, .move = read_columns};
    return tq_volume(r->unit) > 1 ? tq_reader_spool(io->columns) : TQ_OK;
}

tq_status tq_slice_io_match(tq_slice_io *io, const tq_geometry *g) {
    tq_sinograms *s = &io->sinograms;
    io->b = (tq_port){tq_ray_count(g), tq_slices_wanted(s),        false, s, read_sinograms,
                      read_sinogram,   tq_sinograms_slice_bytes(s)};
    tq_geometry cropped = *g;
    if (tq_asks_for_region(&s->options))
        cropped.region = (tq_region){s->options.region[0], s->options.region[1]};
    io->region = tq_region_of(&cropped);
    io->side = g->size;
    if (s->kept_views == g->views && s->bins == g->detectors)
        return tq_check_region(s->call, &cropped);
    return tq_fail(s->call, TQ_ERR_INPUT,
                   "%s has %" PRId64 " views of %" PRId64 " detectors%s, but %s is for %" PRId64
                   " views of %" PRId64 "; check the data, --bin and --views",
                   s->facts.name, s->views, s->bins, s->options.bin > 1 ? " after binning" : "",
                   g->name, g->views, g->detectors);
}

tq_status tq_slice_io_check(tq_slice_io *io, bool has_geometry) {
    tq_survey survey = {0};
    if (io->columns)
        return tq_check_array(io->columns, &io->hash);
    tq_expect_stages(&io->sinograms, io->method, false);
    TQ_TRY(tq_sinograms_survey(io->context, &io->sinograms, has_geometry, &survey));
    io->hash = survey.hash;
    io->stamp = survey.is_partial ? io->sinograms.file_stamps : 0;
    return TQ_OK;
}

static json_t *range_of(tq_range range) {
    return tq_json_integers((const int64_t[]){range.first, range.end, range.step}, 3);
}

/* Tables are given by their hash: they only have to tell one job from another. */
static json_int_t hash_of(const void *table, int64_t bytes) {
    return table ? (json_int_t)(XXH3_64bits(table, (size_t)bytes) >> 12) : 0;
}

static json_t *corrections_of(const tq_sinograms *s) {
    const tq_corrections *c = &s->corrections;
    const int64_t margins[] = {c->left_margin, c->right_margin};
    return json_pack("{s:b, s:b, s:o, s:I, s:b, s:I, s:b, s:f, s:b, s:b, s:f, s:f, s:f}", "as_is",
                     s->options.as_is, "transmission", s->values == TQ_VALUES_TRANSMISSION,
                     "margins", tq_json_integers(margins, 2), "useless_views",
                     hash_of(c->useless, s->views), "flats_interpolated", s->fields.by_group, "air",
                     hash_of(c->air, 8 * s->views), "zingers", c->zingers, "tilt", c->tilt,
                     "slanted", c->slants && c->tilt != 0, "truncated", c->outside != NULL,
                     "uneven_air", c->air_limit, "hardening", s->options.hardening,
                     "paganin_length", s->paganin_length);
}

static json_t *preparation_of(const tq_sinograms *s) {
    static const char *const units[] = {NULL, "um", "mm", "cm", "m"};
    const tq_scan_options *o = &s->options;
    return json_pack(
        "{s:o, s:s, s:b, s:b, s:I, s:f, s:o, s:o, s:s?, s:f, s:o*, s:o*, s:o}", "input",
        tq_json_text(s->facts.name), "axes", tq_axes_label(&s->scan.projections).text,
        "intensities", s->values != TQ_VALUES_INTEGRALS, "rings",
        s->corrections.stripe_search.finds_offsets, "bin", (json_int_t)tq_max(1, o->bin), "shift",
        s->shift, "slices", range_of(s->cone ? s->cone->wanted : o->slices), "views",
        range_of(o->views), "unit", units[o->unit], "water", o->water, "helix",
        s->helical ? tq_json_helix(&s->helical->geometry) : NULL, "cone",
        s->cone ? tq_json_geometry(&s->cone->whole, false) : NULL, "corrections",
        corrections_of(s));
}

/* Only where they apply, so that other jobs keep their keys, and can be resumed. */
static void add_rare_settings(const tq_slice_io *io, json_t *preparation) {
    const tq_sinograms *s = &io->sinograms;
    const tq_pose *pose = s->cone ? s->cone->whole.pose : NULL;
    if (tq_length_of(io->region.rows) * tq_length_of(io->region.columns) < io->side * io->side)
        json_object_set_new(preparation, "region", json_string(tq_region_label(io->region).text));
    if (s->corrections.stripe_search.insists)
        json_object_set_new(preparation, "rings_insisted", json_true());
    if (s->fields.patterns.count > 0)
        json_object_set_new(preparation, "flat_patterns",
                            json_integer(hash_of(s->corrections.flat_share,
                                                 8 * s->views * s->corrections.flat_fields)));
    if (s->corrections.shift)
        json_object_set_new(preparation, "shifts",
                            json_integer(hash_of(s->corrections.shift, 16 * s->views)));
    if (s->helical && s->helical->shift)
        json_object_set_new(
            preparation, "shifts",
            json_integer(hash_of(s->helical->shift, 16 * s->helical->geometry.views)));
    if (pose)
        json_object_set_new(preparation, "poses",
                            json_integer(hash_of(pose, s->kept_views * (int64_t)sizeof *pose)));
}

/* Returns its hash, without what a job with another budget may lack. */
static uint64_t write_history(tq_slice_io *io, const tq_problem *p, json_t *method, uint64_t seed) {
    json_t *history = json_pack("{s:s, s:o, s:o, s:o}", "version", tq_version(), "problem",
                                tq_problem_description(p, true), "method", method, "preparation",
                                p->is_scanner ? preparation_of(&io->sinograms) : json_null());
    add_rare_settings(io, json_object_get(history, "preparation"));
    char *settings = json_dumps(history, 0);
    uint64_t hash = settings ? XXH3_64bits_withSeed(settings, strlen(settings), seed) : 0;
    free(settings);
    json_object_set(history, "quality", json_object_get(io->context->report, "quality"));
    io->history = json_dumps(history, 0);
    json_decref(history);
    if (!hash || !io->history)
        tq_fail(&io->context->call, TQ_ERR_MEMORY, "out of memory");
    return hash;
}

/* Without a third axis in the geometry, each slice is a row of the detector. */
static void place_slices(const tq_sinograms *s, tq_array_spec *spec) {
    const tq_geometry *volume = s->cone      ? &s->cone->whole
                                : s->helical ? &s->helical->geometry
                                             : NULL;
    spec->slices = s->cone ? s->cone->wanted : s->options.slices;
    double spacing = volume ? volume->helix.slice_spacing : spec->scale.row_height;
    spec->first_slice =
        (volume ? volume->helix.first_slice : 0) + spacing * (double)spec->slices.first;
    spec->slice_spacing = spacing * (double)tq_max(1, spec->slices.step);
    spec->axes = volume ? 3 : spec->axes;
}

static void report_scale(tq_context *context, const tq_array_spec *spec) {
    tq_job_report(context, "voxel_size",
                  json_pack("{s:o, s:o, s:o, s:s}", "z", tq_json_real(tq_voxel_size(spec, 0)), "y",
                            tq_json_real(tq_voxel_size(spec, 1)), "x",
                            tq_json_real(tq_voxel_size(spec, 2)), "unit",
                            tq_length_unit_name(spec->scale)));
    tq_job_report(context, "origin",
                  json_pack("{s:o, s:o, s:o}", "z", tq_json_real(tq_origin_of(spec, 0)), "y",
                            tq_json_real(-tq_origin_of(spec, 1)), "x",
                            tq_json_real(tq_origin_of(spec, 2))));
    tq_job_report(context, "value_unit", json_string(tq_value_unit_name(spec->scale).text));
}

static tq_array_spec images_of(tq_slice_io *io, const tq_geometry *g) {
    tq_sinograms *s = &io->sinograms;
    const tq_reader *input = s->scan.projections.reader;
    int64_t rows = tq_length_of(io->region.rows), columns = tq_length_of(io->region.columns);
    io->x = (tq_port){io->solver_crops ? rows * columns : tq_pixel_count(g),
                      tq_slices_wanted(s),
                      false,
                      NULL,
                      write_images,
                      write_image,
                      0};
    io->b.work = tq_sinograms_slice_bytes(s); /* the method may have asked for marks */
    tq_array_spec spec = {
        input->axes,   {tq_slices_wanted(s), rows, columns},  tq_reader_type(input),
        g->pixel_size, tq_scale_of(&s->scan, g, &s->options), .water = s->options.water};
    spec.whole_side = rows * columns < tq_pixel_count(g) ? g->size : 0;
    spec.first_row = io->region.rows.first;
    spec.first_column = io->region.columns.first;
    spec.bits = (int)s->options.bits;
    spec.range = memcpy(io->range, s->options.range, sizeof io->range);
    spec.clipped = &io->clipped;
    spec.may_bypass_cache = io->context->options.io != TQ_IO_BUFFERED;

    if (spec.bits == 8 && !(io->range[0] < io->range[1]))
        tq_sample_range(io->context, s, g, io->likest_filter, io->nonnegative, io->range);
    place_slices(s, &spec);
    report_scale(io->context, &spec);
    if (s->helical)
        tq_job_report(io->context, "helix", tq_json_helix(&s->helical->geometry));
    return spec;
}

static tq_array_spec columns_of(tq_slice_io *io, int64_t length) {
    bool vector = io->columns->axes == 1;
    io->x = (tq_port){length, io->b.cols, true, NULL, .move = write_columns};
    return (tq_array_spec){vector ? 1 : 2,
                           {1, vector ? 1 : length, vector ? length : io->b.cols},
                           .type = tq_reader_type(io->columns)};
}

tq_status tq_slice_io_output(tq_slice_io *io, const tq_data *x, const tq_problem *p, json_t *method,
                             bool resumable) {
    tq_call *call = &io->context->call;
    tq_array_spec spec =
        p->is_scanner ? images_of(io, &p->geometry) : columns_of(io, p->matrix.cols);
    spec.compress = io->compress;
    io->smoothed = p->options.lambda > 4 * TQ_DEFAULT_LAMBDA;
    tq_slice_partition *partition = &io->partition;
    partition->call = call;
    partition->all = (tq_results){tq_alloc(call, io->b.cols, sizeof(double)),
                                  tq_alloc(call, io->b.cols, sizeof(double))};
    spec.notes = partition->all.residual;
    if (tq_charge(call, tq_product(io->b.cols, REPORT_BYTES_EACH)) != TQ_OK) {
        json_decref(method);
        return call->status;
    }
    const uint64_t facts[] = {io->hash,
                              spec.type,
                              (uint64_t)spec.axes,
                              (uint64_t)io->b.cols,
                              (uint64_t)spec.bits,
                              spec.compress,
                              XXH3_64bits(io->range, sizeof io->range),
                              XXH3_64bits(&spec.scale.length, sizeof spec.scale.length),
                              XXH3_64bits(x->name.text, strlen(x->name.text))};
    uint64_t key = write_history(io, p, method, XXH3_64bits(facts, sizeof facts));
    spec.history = io->history;
    spec.stamp = io->stamp;
    spec.note_count = io->b.cols;
    spec.key = resumable ? key | 1 : 0;
    TQ_TRY(tq_writer_open_together(call, x, &spec, &io->writer));
    if (io->writer->committed) {
        tq_note(call, "resuming %s: %" PRId64 " of %" PRId64 " slices are done", x->name.text,
                io->writer->committed, io->b.cols);
        tq_job_report(io->context, "resumed_slices", json_integer(io->writer->committed));
    }
    tq_expect_stages(&io->sinograms, io->method, io->writer->format && io->writer->format->encode);
    partition->writer = io->writer;
    io->x.self = io;
    partition->b = io->b;
    partition->x = io->x;
    return tq_partition_open(partition, &io->b, &io->x);
}

static json_t *counts_of(const double *values, int64_t count) {
    json_t *list = json_array();
    for (int64_t k = 0; k < count; k++)
        json_array_append_new(list, json_integer((json_int_t)values[k]));
    return list;
}

/* Only slices that this process has read have a roughness. Those without an object may be unlit. */
static void judge_residuals(const tq_slice_io *io) {
    const double *residual = io->partition.all.residual;
    const _Atomic double *roughness = io->sinograms.roughness;
    double share = io->unconverged || io->smoothed ? SHARE_ALLOWED_IF_SMOOTHED : SHARE_ALLOWED;
    int64_t worst = -1, judged = 0, suspicious = 0;
    tq_range filled = io->sinograms.filled;
    int64_t end = filled.end ? filled.end : io->partition.b.cols;
    for (int64_t k = filled.first; roughness && k < end; k++) {
        judged += roughness[k] > 0;
        if (roughness[k] == 0 || residual[k] <= share + ROUGHNESS_ALLOWED * roughness[k])
            continue;
        suspicious++;
        worst = worst < 0 || residual[k] > residual[worst] ? k : worst;
    }
    if (suspicious)
        tq_warn(
            &io->context->call, "misfit",
            "%" PRId64 " of %" PRId64 " slices fit their data badly (slice %" PRId64
            " leaves %.1f%% unexplained, and its noise is %.1f%%); check the centre, the sense of "
            "rotation, the angles, and that the object is inside the image%s",
            suspicious, judged, worst, 100 * residual[worst], 100 * roughness[worst],
            io->unconverged ? "; or iterate longer" : "");
}

/* Its slices share one residual. The model of voxels is coarser than that of a slice's pixels. */
static void judge_volume(const tq_slice_io *io) {
    double residual = io->partition.all.residual[io->partition.b.cols - 1];
    if (residual > SHARE_ALLOWED_IF_SMOOTHED + ROUGHNESS_ALLOWED * io->volume_noise)
        tq_warn(&io->context->call, "misfit",
                "the volume fits its data badly (it leaves %.1f%% unexplained, and the noise is "
                "%.1f%%); check the centre, the sense of rotation, the angles, and that the object "
                "is inside the volume%s",
                100 * residual, 100 * io->volume_noise,
                io->unconverged ? "; or iterate longer" : "");
}

static void report(tq_slice_io *io) {
    tq_call *call = &io->context->call;
    const double *residual = io->partition.all.residual;
    int64_t count = io->partition.b.cols;
    if (io->sinograms.repaired)
        tq_note(call,
                "%" PRId64 " values of %s had no logarithm (dead pixels, or counts at the dark "
                "level) and were interpolated",
                io->sinograms.repaired, io->sinograms.facts.name);
    tq_sinograms_report(&io->sinograms);
    const tq_cone_scan *cone = io->sinograms.cone;
    if (cone)
        tq_job_report(io->context, "geometry", tq_json_geometry(&cone->whole, false));
    bool is_explained = tq_job_has_warned_of(io->context, "lean");
    if (!is_explained && (!cone || cone->fan_cosine))
        judge_residuals(io);
    else if (!is_explained && io->volume_noise > 0)
        judge_volume(io);
    const tq_array_spec *spec = &io->writer->spec;
    tq_job_report(io->context, "output", tq_json_text(io->writer->name.text));
    tq_job_report(io->context, "shape", tq_json_shape(spec->axes, spec->shape));
    tq_job_report(io->context, "slices", json_integer(count));
    tq_job_report(io->context, "repaired", json_integer(io->sinograms.repaired));
    if (!io->unmeasured)
        tq_job_report(io->context, "residuals", tq_json_reals(residual, count));
    if (io->iterated)
        tq_job_report(io->context, "iterations", counts_of(io->partition.all.iterations, count));
}

static void report_range(tq_slice_io *io) {
    const double noticeable = 1e-3;
    tq_call *call = &io->context->call;
    if (call->status || !(io->range[0] < io->range[1]))
        return;
    tq_job_report(io->context, "range", tq_json_reals(io->range, 2));
    if (io->sinograms.options.bits)
        tq_job_report(io->context, "clipped", json_real(io->clipped));
    if (io->clipped >= noticeable)
        tq_note(
            call,
            "%.2g%% of the values lie outside %.4g to %.4g, and were clipped; --range sets that",
            100 * io->clipped, io->range[0], io->range[1]);
}

tq_status tq_slice_io_finish(tq_slice_io *io) {
    if (!io->context)
        return TQ_OK;
    tq_call *call = &io->context->call;
    io->partition.call = call;
    if (tq_partition_collect(&io->partition) == TQ_OK)
        report(io);
    if (io->sinograms.options.strict)
        tq_job_refuse_warnings(io->context);
    tq_save_shifts(&io->sinograms);
    if (*io->sinograms.calibration_file.text && !tq_writer_keeps_work(io->writer))
        unlink(io->sinograms.calibration_file.text);
    tq_writer_finish(io->writer);
    report_range(io);
    tq_sinograms_close(&io->sinograms);
    tq_reader_close(io->columns);
    tq_partition_close(&io->partition);
    free(io->history);
    return call->status;
}

tq_solve_job tq_slice_io_job(tq_slice_io *io, int64_t refine) {
    return (tq_solve_job){&io->b,
                          &io->x,
                          refine,
                          io->partition.own.residual,
                          tq_partition_commit,
                          .self = &io->partition};
}
