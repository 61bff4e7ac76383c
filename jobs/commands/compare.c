#include "formats/input.h"
#include "formats/writer.h"
#include "imaging/metrics.h"
#include "jobs/context/job.h"

#include <math.h>
#include <string.h>

typedef struct comparison {
    tq_call *call;
    tq_compare_options options;
    tq_reader *reader[2]; /* the images, and the reference */
    double *slice[2];
    tq_writer *difference;
    double range, mean;
    tq_moments all, signal, background;
    double *psnr, *ssim; /* of each slice */
} comparison;

static tq_matrix whole(const comparison *c, int which) {
    return tq_by_rows(c->slice[which], TQ_FLOAT64, c->reader[0]->shape[1], c->reader[0]->shape[2]);
}

static tq_matrix cropped(const comparison *c, int which) {
    const int64_t *crop = c->options.crop;
    tq_matrix a = whole(c, which);
    return tq_part(a, crop[0], crop[2], a.rows - crop[0] - crop[1], a.cols - crop[2] - crop[3]);
}

static tq_matrix region(const comparison *c, int which, const int64_t box[4]) {
    return tq_part(whole(c, which), box[0], box[1], box[2], box[3]);
}

static tq_status load(comparison *c, int which, int64_t z) {
    tq_reader *reader = c->reader[which];
    tq_box box = {{z, 0, 0}, {1, reader->shape[1], reader->shape[2]}};
    TQ_TRY(tq_advance(c->call, 1));
    TQ_TRY(tq_read(reader, box, c->slice[which]));
    return tq_require_finite(reader, box, c->slice[which]);
}

static tq_status survey_reference(comparison *c) {
    int64_t slices = c->reader[1]->shape[0];
    double low = INFINITY, high = -INFINITY, sum = 0;
    tq_matrix y = cropped(c, 1);
    for (int64_t z = 0; z < slices; z++) {
        TQ_TRY(load(c, 1, z));
        for (int64_t i = 0; i < y.rows; i++)
            for (int64_t j = 0; j < y.cols; j++) {
                double value = tq_get(y, i, j);
                low = value < low ? value : low;
                high = value > high ? value : high;
                sum += value;
            }
    }
    c->range = c->options.range > 0 ? c->options.range : high > low ? high - low : fabs(high);
    c->mean = sum / (double)(slices * y.rows * y.cols);
    return TQ_OK;
}

/* Without regions, the signal is where the reference exceeds its mean. */
static void measure_contrast(comparison *c) {
    const tq_compare_options *o = &c->options;
    tq_matrix x = cropped(c, 0), y = cropped(c, 1);
    if (o->signal[2]) {
        tq_moments_add_all(&c->signal, region(c, 0, o->signal), region(c, 1, o->signal));
        tq_moments_add_all(&c->background, region(c, 0, o->background),
                           region(c, 1, o->background));
        return;
    }
    for (int64_t i = 0; i < y.rows; i++)
        for (int64_t j = 0; j < y.cols; j++)
            tq_moments_add(tq_get(y, i, j) > c->mean ? &c->signal : &c->background, tq_get(x, i, j),
                           tq_get(y, i, j));
}

static tq_status measure(comparison *c, tq_context *context) {
    int64_t slices = c->reader[0]->shape[0];
    double ssim = 0;
    tq_stage(c->call, "compare", 3 * (double)slices);
    TQ_TRY(survey_reference(c));
    for (int64_t z = 0; z < slices; z++) {
        TQ_TRY(load(c, 0, z));
        TQ_TRY(load(c, 1, z));
        tq_moments slice = {0};
        tq_moments_add_all(&slice, cropped(c, 0), cropped(c, 1));
        tq_moments_merge(&c->all, &slice);
        measure_contrast(c);
        c->psnr[z] = tq_psnr(&slice, c->range);
        c->ssim[z] = tq_ssim(cropped(c, 0), cropped(c, 1), c->range);
        ssim += c->ssim[z] / (double)slices;
        if (c->difference) {
            tq_matrix_add(-1, whole(c, 1), whole(c, 0));
            tq_box box = {{z, 0, 0}, {1, whole(c, 0).rows, whole(c, 0).cols}};
            TQ_TRY(tq_write(c->difference, box, c->slice[0]));
        }
    }
    tq_job_report(context, "shape", tq_json_shape(c->reader[0]->axes, c->reader[0]->shape));
    tq_job_report(context, "range", tq_json_real(c->range));
    tq_job_report(context, "identical", json_boolean(c->all.error == 0));
    tq_job_report(context, "mse", tq_json_real(tq_mse(&c->all)));
    tq_job_report(context, "snr", tq_json_real(tq_snr(&c->all)));
    tq_job_report(context, "psnr", tq_json_real(tq_psnr(&c->all, c->range)));
    tq_job_report(context, "ssim", tq_json_real(ssim));
    tq_job_report(context, "cnr", tq_json_real(tq_cnr(&c->signal, &c->background)));
    tq_job_report(context, "correlation", tq_json_real(tq_correlation(&c->all)));
    tq_job_report(context, "slice_psnr", tq_json_reals(c->psnr, slices));
    tq_job_report(context, "slice_ssim", tq_json_reals(c->ssim, slices));
    return TQ_OK;
}

static tq_status open_difference(comparison *c) {
    const tq_reader *x = c->reader[0];
    const tq_data *output = c->options.difference;
    tq_array_spec spec = {x->axes,
                          {x->shape[0], x->shape[1], x->shape[2]},
                          tq_reader_type(x),
                          x->pixel_size,
                          .is_difference = true};
    return tq_writer_open(c->call, output, &spec, &c->difference);
}

static bool is_inside(const int64_t box[4], const int64_t shape[3]) {
    return box[0] >= 0 && box[1] >= 0 && box[2] > 0 && box[3] > 0 && box[2] <= shape[1] - box[0] &&
           box[3] <= shape[2] - box[1];
}

static tq_status check_shapes(comparison *c) {
    const tq_compare_options *o = &c->options;
    const tq_reader *x = c->reader[0], *y = c->reader[1];
    if (memcmp(x->shape, y->shape, sizeof x->shape) != 0)
        return tq_fail(c->call, TQ_ERR_INPUT, "%s is %s but %s is %s; compare arrays of one shape",
                       x->name.text, tq_shape_label(x->axes, x->shape).text, y->name.text,
                       tq_shape_label(y->axes, y->shape).text);
    for (int k = 0; k < 4; k++)
        TQ_TRY(tq_expect(c->call,
                         o->crop[k] >= 0 &&
                             o->crop[k] < x->shape[1 + k / 2] - tq_max(0, o->crop[k ^ 1]),
                         "--crop leaves nothing of the images; crop less"));
    return tq_expect(c->call,
                     (!o->signal[2] && !o->background[2]) ||
                         (is_inside(o->signal, x->shape) && is_inside(o->background, x->shape)),
                     "--signal and --background go together, and must lie inside the images");
}

static tq_status make_buffers(comparison *c) {
    const int64_t *shape = c->reader[0]->shape;
    for (int k = 0; k < 2; k++) {
        if (c->reader[k]->unit[0] > 1)
            TQ_TRY(tq_reader_spool(c->reader[k]));
        c->slice[k] = tq_alloc(c->call, shape[1] * shape[2], sizeof(double));
    }
    c->psnr = tq_alloc(c->call, shape[0], sizeof(double));
    c->ssim = tq_alloc(c->call, shape[0], sizeof(double));
    return c->call->status;
}

static tq_status compare(comparison *c, tq_context *context, const tq_data *images,
                         const tq_data *reference, const tq_compare_options *options) {
    TQ_TRY(tq_expect(c->call, images && reference, "comparing needs two arrays"));
    TQ_TRY(tq_take_options(c->call, options, &c->options, sizeof c->options));
    TQ_TRY(tq_reader_open(c->call, images, &c->reader[0]));
    TQ_TRY(tq_reader_open(c->call, reference, &c->reader[1]));
    TQ_TRY(check_shapes(c));
    TQ_TRY(make_buffers(c));
    if (c->options.difference)
        TQ_TRY(open_difference(c));
    return measure(c, context);
}

tq_status tq_compare(tq_context *context, const tq_data *images, const tq_data *reference,
                     const tq_compare_options *options) {
    tq_call *call = tq_job_begin(context, NULL);
    comparison c = {.call = call};
    compare(&c, context, images, reference, options);
    tq_writer_finish(c.difference);
    for (int k = 0; k < 2; k++) {
        tq_reader_close(c.reader[k]);
        tq_free(call, c.slice[k]);
    }
    tq_free(call, c.psnr);
    tq_free(call, c.ssim);
    return tq_job_end(context);
}
