#include "solvers/cone/cone_iteration.h"

#include "solvers/cone/store_algebra.h"

#include <math.h>

tq_status tq_cone_apply(tq_cone_iteration *it, const tq_float_store *volume,
                        const tq_cone_views *views) {
    tq_fill_store(&views->store, 0);
    return tq_cone_project(&it->projector, volume, views);
}

tq_status tq_cone_residual(tq_cone_iteration *it, const tq_float_store *volume,
                           const tq_cone_views *views) {
    TQ_TRY(tq_cone_apply(it, volume, views));
    tq_combine_stores(1, &it->data.store, -1, &views->store);
    return it->call->status;
}

bool tq_cone_goes_on(tq_cone_iteration *it, double change) {
    it->iterations++;
    return !tq_advance(it->call, 1) && change > it->options.tolerance &&
           it->iterations < it->options.iterations;
}

/* ---- The start ----------------------------------------------------------------------------- */

typedef struct start {
    tq_cone_iteration *it;
    const tq_port *rows;
} start;

/* FDK reads each row once, so the data are kept on their way to it. */
static tq_status keep_row(void *self, int64_t row, float *values, void *work) {
    const start *s = self;
    const tq_cone_views *data = &s->it->data;
    TQ_TRY(tq_move_slice(s->rows, row, values, work));
    for (int64_t view = 0; view < s->it->g->views; view++)
        TQ_TRY(tq_floats_write(&data->store, tq_view_offset(data, view, data->rows.first + row),
                               data->width, values + view * data->width));
    return TQ_OK;
}

static tq_status keep_image(void *self, int64_t slice, float *values, void *work) {
    (void)work;
    const tq_cone_iteration *it = self;
    return tq_floats_write(&it->x, slice * tq_pixel_count(it->g), tq_pixel_count(it->g), values);
}

/* A ray that leaves the wanted slices still crosses the object, so all that it meets is solved for.
 */
static tq_status open_vectors(tq_cone_iteration *it, const tq_cone_method *method,
                              const tq_fdk *fdk) {
    tq_call *call = it->call;
    it->slices = tq_cone_slices_for(it->g, fdk->rows);
    it->slices.first = tq_min(it->slices.first, fdk->slices.first);
    it->slices.end = tq_max(it->slices.end, fdk->slices.end);
    int64_t voxels = (it->slices.end - it->slices.first) * tq_pixel_count(it->g);
    int64_t rays = (fdk->rows.end - fdk->rows.first) * tq_ray_count(it->g);
    int64_t bytes =
        4 * ((1 + method->views) * rays + (1 + method->volumes + method->duals) * voxels);
    int64_t spare = 2 * bytes <= tq_available(call) ? bytes : 0;
    if (!spare)
        TQ_TRY(
            tq_require_disk(call, call->scratch, bytes, "the iterations' vectors (see --scratch)"));
    it->images = tq_alloc(
        call, tq_max(tq_ray_count(it->g), tq_max(1, method->images) * tq_pixel_count(it->g)),
        sizeof(float));
    tq_cone_views_open(call, it->g, fdk->rows, spare, &it->data);
    tq_floats_open(call, voxels, spare, &it->x);
    tq_floats_open(call, method->duals * voxels, spare, &it->dual);
    for (int k = 0; k < method->views; k++)
        tq_cone_views_open(call, it->g, fdk->rows, spare, &it->views[k]);
    for (int k = 0; k < method->volumes; k++)
        tq_floats_open(call, voxels, spare, &it->volume[k]);
    return call->status;
}

static tq_status start_from_fdk(tq_cone_iteration *it, tq_fdk fdk) {
    start s = {it, fdk.job.b};
    tq_port b = {s.rows->rows, s.rows->cols, false, &s, NULL, keep_row, s.rows->work};
    tq_port x = {tq_pixel_count(it->g), it->slices.end - it->slices.first, false, it,
                 .move_slice = keep_image};
    fdk.slices = it->slices;
    fdk.job = (tq_solve_job){.b = &b, .x = &x};
    return tq_fdk_run(it->runtime, &fdk);
}

/* ---- The whole ----------------------------------------------------------------------------- */

static tq_status write_slices(tq_cone_iteration *it, const tq_fdk *fdk) {
    const tq_port *x = fdk->job.x;
    for (int64_t k = 0; k < x->cols; k++) {
        int64_t slice = fdk->slices.first + k * tq_max(1, fdk->slices.step) - it->slices.first;
        TQ_TRY(tq_floats_read(&it->x, slice * x->rows, x->rows, it->images));
        TQ_TRY(x->move(x->self, 0, k, tq_by_columns(it->images, TQ_FLOAT32, x->rows, 1)));
    }
    return TQ_OK;
}

static tq_status iterate(tq_cone_iteration *it, const tq_cone_method *method, const tq_fdk *fdk) {
    tq_iteration_options *o = &it->options;
    o->tolerance = o->tolerance > 0 || o->iterations ? o->tolerance : method->tolerance;
    o->iterations = o->iterations ? o->iterations : method->iterations;
    TQ_TRY(open_vectors(it, method, fdk));
    TQ_TRY(start_from_fdk(it, *fdk));
    double data = tq_store_squares(&it->data.store);
    if (data == 0)
        return write_slices(it, fdk);
    TQ_TRY(tq_cone_projector_open(it->runtime, it->g, it->slices, &it->projector));
    tq_stage(it->call, "iterate", (double)o->iterations);
    TQ_TRY(method->run(it));
    TQ_TRY(tq_cone_residual(it, &it->x, &it->views[0]));
    it->residual = sqrt(tq_store_squares(&it->views[0].store) / data);
    return write_slices(it, fdk);
}

tq_status tq_cone_iterate(tq_cone_iteration *it, const tq_cone_method *method, const tq_fdk *fdk) {
    iterate(it, method, fdk);
    tq_cone_projector_close(&it->projector);
    tq_floats_close(&it->data.store);
    tq_floats_close(&it->x);
    tq_floats_close(&it->dual);
    for (int k = 0; k < TQ_MOST_CONE_VECTORS; k++) {
        tq_floats_close(&it->views[k].store);
        tq_floats_close(&it->volume[k]);
    }
    tq_free(it->call, it->images);
    return it->call->status;
}
