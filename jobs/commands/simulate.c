#include "formats/input.h"
#include "formats/writer.h"
#include "jobs/context/job.h"
#include "jobs/scan/helical_scan.h"
#include "matgen/complete_geometry.h"
#include "matgen/cone.h"
#include "matgen/phantom.h"
#include "matgen/projector.h"
#include "solvers/volume/volume_operator.h"

#include <math.h>
#include <string.h>

/* Each ray is traced once for this many images, which lie side by side. */
enum { MOST_LANES = 32, RAYS_PER_TASK = 2048 };

typedef struct simulation {
    tq_call *call;
    tq_simulate_options options;
    tq_geometry geometry;
    tq_phantom phantom;
    tq_reader *images;
    tq_writer *sinograms, *truth;
    int64_t slices, lanes;
    _Atomic int64_t starved;
    tq_type type;
    double *image, *packed, *projected; /* one image; [pixel][lane]; [lane][ray] */
    tq_float_store views;               /* [view][row][column], from a user's volume */
} simulation;

static tq_phantom phantom_at(const simulation *s, int64_t slice) {
    const tq_geometry *g = &s->geometry;
    if (g->helix.rows)
        return tq_phantom_at(&s->phantom,
                             2 * tq_slice_position(g, slice) / ((double)g->size * g->pixel_size));
    return s->options.slices ? tq_phantom_slice(&s->phantom, slice, s->slices) : s->phantom;
}

TQ_VECTORISED static void add_weighted(int64_t count, const int32_t *pixel, const double *weight,
                                       const double *packed, int64_t lanes, double *restrict sum) {
    for (int64_t k = 0; k < count; k++)
        for (int64_t lane = 0; lane < lanes; lane++)
            sum[lane] += weight[k] * packed[pixel[k] * lanes + lane];
}

static void run_project(const tq_task *task, const tq_worker *worker) {
    const simulation *s = task->context;
    const tq_geometry *g = &s->geometry;
    int64_t rays = tq_ray_count(g), end = tq_min(task->index[0] + RAYS_PER_TASK, rays);
    double *weight = worker->workspace;
    int32_t *pixel = (int32_t *)(weight + tq_most_weights(g));
    for (int64_t lane = 0; s->options.analytic && lane < task->index[2]; lane++) {
        tq_phantom phantom = phantom_at(s, task->index[1] + lane);
        for (int64_t ray = task->index[0]; ray < end; ray++)
            s->projected[lane * rays + ray] =
                s->options.scale * tq_phantom_integral(&phantom, g, ray);
    }
    for (int64_t ray = task->index[0]; !s->options.analytic && ray < end; ray++) {
        double sum[MOST_LANES] = {0};
        add_weighted(tq_trace_ray(g, ray, pixel, weight), pixel, weight, s->packed, s->lanes, sum);
        for (int64_t lane = 0; lane < task->index[2]; lane++)
            s->projected[lane * rays + ray] = sum[lane];
    }
}

/* The image is cut to the support and rounded as it is saved, so that it is exactly the truth. */
static tq_status load_image(simulation *s, int64_t slice, int64_t lane) {
    int64_t n = s->geometry.size;
    tq_box box = {{slice, 0, 0}, {1, n, n}};
    tq_phantom phantom = phantom_at(s, slice);
    if (s->images) {
        TQ_TRY(tq_read(s->images, box, s->image));
        TQ_TRY(tq_require_finite(s->images, box, s->image));
    } else {
        tq_phantom_draw(&phantom, n, s->image);
    }
    for (int64_t row = 0, p = 0; row < n; row++)
        for (int64_t col = 0; col < n; col++, p++) {
            double value = s->options.water > 0 ? s->options.water * fmax(0, 1 + s->image[p] / 1000)
                                                : s->image[p];
            value = tq_in_support(&s->geometry, row, col) ? s->options.scale * value : 0;
            s->packed[p * s->lanes + lane] = s->image[p] =
                s->type == TQ_FLOAT32 ? (float)value : value;
        }
    return s->truth ? tq_write(s->truth, box, s->image) : TQ_OK;
}

static tq_status simulate_batch(simulation *s, tq_runtime *runtime, int64_t first, int64_t count) {
    const tq_geometry *g = &s->geometry;
    int64_t rays = tq_ray_count(g);
    for (int64_t lane = 0; lane < count; lane++)
        TQ_TRY(load_image(s, first + lane, lane));
    for (int64_t ray = 0; ray < rays; ray += RAYS_PER_TASK)
        tq_submit(runtime, &(tq_task){.name = "project",
                                      .kernel = run_project,
                                      .context = s,
                                      .index = {ray, first, count}});
    TQ_TRY(tq_wait(runtime));
    for (int64_t lane = 0; s->options.photons > 0 && lane < count; lane++)
        s->starved += tq_add_photon_noise(s->projected + lane * rays, rays, s->options.photons,
                                          (s->options.seed << 32) + (uint64_t)(first + lane));
    TQ_TRY(tq_advance(s->call, (double)count));
    return tq_write(s->sinograms, (tq_box){{first, 0, 0}, {count, g->views, g->detectors}},
                    s->projected);
}

static tq_status open_source(simulation *s) {
    tq_simulate_options *o = &s->options;
    int64_t n = s->geometry.size;
    s->slices = tq_max(1, tq_max(o->slices, s->geometry.helix.slices));
    s->type = o->precision ? o->precision : TQ_FLOAT32;
    if (!o->images)
        return tq_phantom_named(s->call, o->phantom ? o->phantom : "shepp-logan", &s->phantom);
    TQ_TRY(tq_reader_open(s->call, o->images, &s->images));
    const tq_reader *r = s->images;
    if (r->shape[1] != n || r->shape[2] != n || o->slices > r->shape[0])
        return tq_fail(s->call, TQ_ERR_INPUT,
                       "%s has the shape %s, but %s wants %" PRId64 " or more images of %" PRId64
                       " x %" PRId64 "; change [image] size or --slices",
                       r->name.text, tq_shape_label(r->axes, r->shape).text, s->geometry.name,
                       s->slices, n, n);
    if (tq_is_volume(&s->geometry) && r->shape[0] != s->slices)
        return tq_fail(s->call, TQ_ERR_INPUT,
                       "%s has %" PRId64 " slices, but the volume of %s has %" PRId64
                       "; set [image] slices",
                       r->name.text, r->shape[0], s->geometry.name, s->slices);
    s->slices = o->slices ? o->slices : r->shape[0];
    s->type = o->precision ? o->precision : tq_reader_type(r);
    return r->unit[0] > 1 ? tq_reader_spool(s->images) : TQ_OK;
}

static tq_status open_outputs(simulation *s, const tq_data *sinograms) {
    const tq_geometry *g = &s->geometry;
    bool helical = g->helix.rows > 0; /* or the scan of a volume */
    int axes = helical || (s->images ? s->images->axes == 3 : s->options.slices > 0) ? 3 : 2;
    tq_array_spec spec = {
        axes, {helical ? g->helix.rows : s->slices, g->views, g->detectors}, .type = s->type};
    TQ_TRY(tq_writer_open(s->call, sinograms, &spec, &s->sinograms));
    if (!s->options.truth)
        return TQ_OK;
    spec = (tq_array_spec){axes,
                           {s->slices, g->size, g->size},
                           s->type,
                           .pixel_size = g->pixel_size,
                           .water = s->options.water,
                           .first_slice = helical ? g->helix.first_slice : 0,
                           .slice_spacing = helical ? g->helix.slice_spacing : 0};
    return tq_writer_open(s->call, s->options.truth, &spec, &s->truth);
}

static tq_status run_flat(simulation *s, tq_runtime *runtime) {
    tq_call *call = s->call;
    int64_t pixels = tq_pixel_count(&s->geometry), rays = tq_ray_count(&s->geometry);
    TQ_TRY(tq_phase_begin(runtime, (tq_needs){.workspace = 12 * tq_most_weights(&s->geometry)}));
    s->lanes =
        tq_clamp(tq_available(call) / (10 * (pixels + rays)), 1, tq_min(s->slices, MOST_LANES));
    s->packed = tq_alloc(call, pixels * s->lanes, sizeof(double));
    s->projected = tq_alloc(call, rays * s->lanes, sizeof(double));
    tq_stage(call, "simulate", (double)s->slices);
    TQ_TRY(call->status);
    for (int64_t first = 0; first < s->slices; first += s->lanes)
        TQ_TRY(simulate_batch(s, runtime, first, tq_min(s->lanes, s->slices - first)));
    return TQ_OK;
}

/* View index[1] of the index[2] that start at index[0], into [row][view][detector]. */
static void run_project_cone(const tq_task *task, const tq_worker *worker) {
    simulation *s = task->context;
    const tq_geometry *g = &s->geometry;
    int64_t view = task->index[0] + task->index[1], n = g->detectors, step = task->index[2] * n;
    double *values = s->projected + task->index[1] * n;
    tq_matrix frame = {values, TQ_FLOAT64, g->helix.rows, n, step, 1};
    if (s->images) {
        tq_floats_read(&s->views, view * frame.rows * n, frame.rows * n, worker->workspace);
        tq_matrix_copy(tq_by_rows(worker->workspace, TQ_FLOAT32, frame.rows, n), frame);
    } else {
        tq_phantom_project_cone(&s->phantom, g, view, frame);
    }
    for (int64_t r = 0; r < g->helix.rows; r++, values += step) {
        for (int64_t d = 0; !s->images && d < n; d++)
            values[d] *= s->options.scale;
        if (s->options.photons > 0)
            s->starved +=
                tq_add_photon_noise(values, n, s->options.photons,
                                    (s->options.seed << 32) + (uint64_t)(view * g->helix.rows + r));
    }
}

static tq_status run_by_views(simulation *s, tq_runtime *runtime) {
    tq_call *call = s->call;
    const tq_geometry *g = &s->geometry;
    int64_t frame = g->helix.rows * g->detectors;
    int64_t at_once =
        tq_clamp(tq_min(tq_available(call) / 2, 32 * TQ_MIB) / (8 * frame), 1, g->views);
    s->projected = tq_alloc(call, at_once * frame, sizeof(double));
    tq_stage(call, "simulate", (double)g->views);
    TQ_TRY(call->status);
    for (int64_t slice = 0; s->truth && !s->images && slice < s->slices; slice++) {
        TQ_TRY(load_image(s, slice, 0));
        TQ_TRY(tq_advance(call, 0));
    }
    for (int64_t first = 0; first < g->views; first += at_once) {
        int64_t count = tq_min(at_once, g->views - first);
        for (int64_t k = 0; k < count; k++)
            tq_submit(runtime, &(tq_task){"project", run_project_cone, .context = s,
                                          .index = {first, k, count}});
        TQ_TRY(tq_wait(runtime));
        TQ_TRY(tq_advance(call, (double)count));
        tq_box box = {{0, first, 0}, {g->helix.rows, count, g->detectors}};
        TQ_TRY(tq_write(s->sinograms, box, s->projected));
    }
    return TQ_OK;
}

static tq_status project_volume(simulation *s, tq_runtime *runtime, tq_float_store *volume,
                                tq_operator *a) {
    const tq_geometry *g = &s->geometry;
    int64_t spare = tq_available(s->call) / 4;
    tq_volume_config config = {tq_grid_of(g, (tq_range){0, s->slices, 1}),
                               .rows = {0, g->helix.rows, 1}};
    tq_stage(s->call, "project", 0);
    TQ_TRY(tq_volume_operator_open(runtime, &config, a));
    TQ_TRY(tq_floats_open(s->call, a->columns, spare, volume));
    TQ_TRY(tq_floats_open(s->call, a->rows, spare, &s->views));
    for (int64_t slice = 0; slice < s->slices; slice++) {
        TQ_TRY(load_image(s, slice, 0));
        tq_vector_put(tq_nth(tq_vector_in(volume), slice, tq_pixel_count(g)), s->image);
    }
    tq_forward(a, tq_vector_in(volume), tq_vector_in(&s->views));
    return s->call->status;
}

/* A helix, or the scan of a volume. */
static tq_status run_in_space(simulation *s, tq_runtime *runtime) {
    const tq_geometry *g = &s->geometry;
    tq_float_store volume = {0};
    tq_operator projector = {0};
    s->lanes = 1;
    s->packed = tq_alloc(s->call, tq_pixel_count(g), sizeof(double));
    if (s->images && s->packed)
        project_volume(s, runtime, &volume, &projector);
    tq_operator_close(&projector);
    tq_floats_close(&volume);
    TQ_TRY(tq_phase_begin(
        runtime, (tq_needs){.workspace = s->images ? 4 * g->helix.rows * g->detectors : 0}));
    return run_by_views(s, runtime);
}

static void run(simulation *s, tq_runtime *runtime) {
    tq_call *call = s->call;
    s->image = tq_alloc(call, tq_pixel_count(&s->geometry), sizeof(double));
    (s->geometry.helix.rows ? run_in_space : run_flat)(s, runtime);
    tq_phase_end(runtime);
    tq_floats_close(&s->views);
    tq_free(call, s->image);
    tq_free(call, s->packed);
    tq_free(call, s->projected);
    if (s->starved)
        tq_note(call,
                "%" PRId64
                " rays counted no photon; raise --photons, or lower the attenuation with --scale",
                (int64_t)s->starved);
}

static tq_status take_cone(tq_context *context, simulation *s, const tq_geometry *described) {
    TQ_TRY(tq_expect(s->call, !s->options.slices,
                     "a cone takes its slices from the geometry; leave out --slices"));
    TQ_TRY(tq_expect(s->call, !s->options.images || described->helix.tilt == 0,
                     "only a phantom is projected onto a tilted detector; remove the tilt"));
    TQ_TRY(tq_geometry_complete(s->call, described, NULL, &(tq_scan_options){0}, &s->geometry));
    tq_geometry fan = s->geometry;
    TQ_TRY(tq_cone_complete(s->call, described, &fan, 0, 1, &s->geometry));
    tq_job_report(context, "geometry", tq_json_geometry(&s->geometry, false));
    return TQ_OK;
}

static tq_status take_geometry(tq_context *context, simulation *s, const tq_geometry *described) {
    const tq_scan_options whole = {0};
    if (tq_is_volume(described))
        return take_cone(context, s, described);
    if (described->beam != TQ_HELICAL)
        return tq_geometry_complete(s->call, described, NULL, &whole, &s->geometry);
    TQ_TRY(tq_expect(s->call, !s->options.images && !s->options.slices,
                     "a helical scan is of a phantom, and takes its slices from the geometry; "
                     "leave out --images and --slices"));
    TQ_TRY(tq_helix_complete(s->call, described, NULL, &whole, &s->geometry));
    tq_job_report(context, "helix", tq_json_helix(&s->geometry));
    return TQ_OK;
}

static tq_status check_options(tq_call *call, tq_simulate_options *o, const tq_data *sinograms) {
    bool in_range =
        o->slices >= 0 && o->photons >= 0 && o->photons <= 1e12 && o->precision <= TQ_FLOAT64;
    bool one_name =
        o->truth && tq_is_file(o->truth) && strcmp(o->truth->name.text, sinograms->name.text) == 0;
    TQ_TRY(tq_expect(call, in_range, "--slices must be positive, and --photons from 0 to 1e12"));
    TQ_TRY(tq_expect(call, !o->images || !(o->phantom || o->analytic),
                     "--images excludes --phantom and --analytic"));
    TQ_TRY(tq_expect(call, !one_name, "--truth and -o must name different files"));
    TQ_TRY(tq_expect(call, o->water == 0 || (o->water > 0 && o->images),
                     "--water needs --images in Hounsfield units"));
    o->scale = o->scale != 0 ? o->scale : 1;
    return TQ_OK;
}

static tq_status simulate(simulation *s, tq_context *context, const tq_geometry *geometry,
                          const tq_data *sinograms, const tq_simulate_options *options) {
    if (!geometry || !sinograms)
        return tq_fail(s->call, TQ_ERR_USAGE, "simulating needs a geometry and an output");
    TQ_TRY(tq_take_options(s->call, options, &s->options, sizeof s->options));
    TQ_TRY(check_options(s->call, &s->options, sinograms));
    TQ_TRY(tq_claim_geometry(s->call, geometry));
    TQ_TRY(take_geometry(context, s, geometry));
    TQ_TRY(open_source(s));
    TQ_TRY(open_outputs(s, sinograms));
    TQ_TRY(tq_job_start_runtime(context));
    run(s, context->runtime);
    tq_job_report(context, "output", tq_json_text(sinograms->name.text));
    tq_job_report(context, "shape",
                  tq_json_shape(s->sinograms->spec.axes, s->sinograms->spec.shape));
    return s->call->status;
}

tq_status tq_simulate(tq_context *context, const tq_geometry *geometry, const tq_data *sinograms,
                      const tq_simulate_options *options) {
    simulation s = {.call = tq_job_begin_for(context, sinograms)};
    simulate(&s, context, geometry, sinograms, options);
    tq_writer_finish(s.truth);
    tq_writer_finish(s.sinograms);
    tq_reader_close(s.images);
    tq_geometry_clear(&s.geometry);
    return tq_job_end(context);
}
