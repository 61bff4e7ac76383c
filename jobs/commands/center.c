/* One slice for each candidate centre. */
#include "jobs/look/sweep.h"
#include "jobs/scan/optics.h"

#include <math.h>

enum { STEPS_EACH_WAY = 20 };

typedef struct job {
    tq_context *context;
    const tq_data *images;
    tq_center_options options;
    tq_look look;
    tq_sweep sweep;
    tq_writer *writer;
} job;

static tq_status list_centers(job *j) {
    const double *range = j->options.range;
    double step = range[2] != 0 ? range[2] : 0.5 * (double)tq_max(1, j->look.scan.options.bin);
    double middle = step * round(tq_look_center(&j->look) / step);
    if (range[0] != 0 || range[1] != 0)
        return tq_sweep_open(&j->look, range[0], range[1], step, &j->sweep);
    return tq_sweep_open(&j->look, middle - STEPS_EACH_WAY * step,
                         middle + (STEPS_EACH_WAY + 1) * step, step, &j->sweep);
}

static tq_status open_output(job *j) {
    const tq_geometry *g = &j->look.geometry;
    tq_array_spec spec = {3,
                          {j->sweep.count, g->size, g->size},
                          TQ_FLOAT32,
                          g->pixel_size,
                          tq_scale_of(&j->look.scan.scan, g, &j->look.scan.options),
                          .labels = j->sweep.center};
    tq_job_report(j->context, "output", tq_json_text(j->images->name.text));
    tq_job_report(j->context, "shape", tq_json_shape(3, spec.shape));
    return tq_writer_open(&j->context->call, j->images, &spec, &j->writer);
}

static void report(const job *j) {
    const tq_sweep *s = &j->sweep;
    tq_job_report(j->context, "slice", json_integer(tq_row_of_slice(&j->look.scan, s->slice)));
    tq_job_report(j->context, "centers", tq_json_reals(s->center, s->count));
    tq_job_report(j->context, "scores", tq_json_reals(s->score, s->count));
    tq_job_report(j->context, "sharpest", json_real(s->center[s->sharpest]));
    if (s->count > 2 && (s->sharpest == 0 || s->sharpest == s->count - 1))
        tq_warn(&j->context->call, "center",
                "the sharpest slice is at an end of the sweep, so the centre may lie beyond; move "
                "or widen --range");
}

static tq_status run(job *j, const tq_geometry *geometry, const tq_data *scan,
                     const tq_center_options *options) {
    tq_call *call = &j->context->call;
    TQ_TRY(tq_take_options(call, options, &j->options, sizeof j->options));
    if (j->images)
        TQ_TRY(tq_writer_check_format(call, j->images, NULL));
    TQ_TRY(tq_look_open(j->context, geometry, scan, j->options.scan, &j->look));
    TQ_TRY(tq_expect(call, tq_has_sinograms(&j->look.scan),
                     "a sweep needs a row that is a slice's sinogram, and laminography and poses "
                     "have none; `tomoqr check` gives the centre that is found"));
    if (j->images)
        TQ_TRY(tq_writer_check(call, j->images));
    TQ_TRY(tq_look_examine(&j->look, geometry, false));

    TQ_TRY(list_centers(j));
    if (j->images)
        TQ_TRY(open_output(j));
    TQ_TRY(tq_sweep_run(&j->look, &j->sweep, j->writer));
    report(j);
    return tq_save_shifts(&j->look.scan);
}

tq_status tq_center_sweep(tq_context *context, const tq_geometry *geometry, const tq_data *scan,
                          const tq_data *images, const tq_center_options *options) {
    job j = {context, .images = images};
    tq_call *call = tq_job_begin_for(context, images);
    tq_job_report_findings(context);
    run(&j, geometry, scan, options);
    tq_writer_finish(j.writer);
    tq_free(call, j.sweep.center);
    tq_look_close(&j.look);
    return tq_job_end(context);
}
