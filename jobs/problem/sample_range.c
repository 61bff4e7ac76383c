#include "jobs/problem/sample_range.h"

#include "formats/array/window.h"
#include "jobs/scan/sinogram_reading.h"
#include "solvers/fourier/gridded_fbp.h"

enum { SLICES = 8, VALUES_EACH = 1 << 15 };

#define CLIPPED 1e-4 /* of the sample, at each end */
#define MARGIN 0.05  /* of the range at each end, for the slices between and a sharper method */

typedef struct sample {
    tq_sinograms *scan;
    int64_t pixels;
    double *values;
} sample;

static tq_status read_slice(void *self, int64_t k, float *values, void *work) {
    tq_sinograms *s = ((const sample *)self)->scan;
    return tq_sinograms_read_slice(s, tq_sample_slice(s, k, SLICES), values, work);
}

/* The golden ratio spreads the pixels without beating against the image's width. */
static tq_status keep_values(void *self, int64_t k, float *image, void *work) {
    (void)work;
    const sample *all = self;
    for (int64_t v = 0; v < VALUES_EACH; v++)
        all->values[k * VALUES_EACH + v] =
            image[(int64_t)(fmod(0.6180339887 * (double)v, 1) * (double)all->pixels)];
    return TQ_OK;
}

/* Back-projection takes no marks and models nothing outside, and a sample's repairs do not count.
 */
static tq_status reconstruct(tq_runtime *runtime, sample *all, const tq_geometry *g,
                             tq_filter filter, bool nonnegative) {
    tq_sinograms *s = all->scan;
    bool marks = s->marks_bad_rays, models_outside = s->corrections.models_outside;
    int64_t repaired = s->repaired;
    s->marks_bad_rays = s->corrections.models_outside = false;
    tq_port b = {
        tq_ray_count(g), SLICES, false, all, NULL, read_slice, tq_sinograms_slice_bytes(s)};
    tq_port x = {all->pixels, SLICES, false, all, .move_slice = keep_values};
    tq_gridded_fbp(runtime, g, (tq_ramp_window){.filter = filter}, nonnegative,
                   &(tq_solve_job){.b = &b, .x = &x});
    s->marks_bad_rays = marks;
    s->corrections.models_outside = models_outside;
    s->repaired = repaired;
    return s->call->status;
}

tq_status tq_sample_range(tq_context *context, tq_sinograms *s, const tq_geometry *g,
                          tq_filter filter, bool nonnegative, double range[2]) {
    tq_call *call = s->call;
    if (tq_slices_wanted(s) < 2 * (int64_t)SLICES || !tq_suits_gridded_fbp(call, g))
        return call->status;
    int64_t count = (int64_t)SLICES * VALUES_EACH;
    sample all = {s, tq_pixel_count(g), tq_alloc(call, count, sizeof(double))};
    tq_stage(call, "range", SLICES);
    if (all.values && reconstruct(context->runtime, &all, g, filter, nonnegative) == TQ_OK) {
        tq_window window = tq_window_of_values(all.values, count, CLIPPED);
        double margin = MARGIN * (window.high - window.low);
        range[0] = nonnegative ? window.low : window.low - margin;
        range[1] = window.high + margin;
    }
    tq_free(call, all.values);
    return call->status;
}
